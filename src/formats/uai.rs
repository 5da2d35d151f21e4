//! The UAI competitions' files: Markov and Bayesian networks, and their evidence.

use std::path::Path;
use std::str::FromStr;

use super::text::read_text;
use super::{excerpt, malformed};
use crate::error::{Error, Result};
use crate::model::{Factor, Model};
use crate::tensor::{Tensor, entry_count};

/// The words of a file, each with its line. A `#` starts a comment.
struct Words<'a> {
    words: Box<dyn Iterator<Item = (usize, &'a str)> + 'a>,
    line: usize,
}

impl<'a> Words<'a> {
    fn new(text: &'a str) -> Self {
        let lines = text.lines().map(|line| line.split('#').next().unwrap_or(line)).zip(1..);
        let words = lines.flat_map(|(line, number)| line.split_whitespace().map(move |word| (number, word)));
        Self { words: Box::new(words), line: 1 }
    }

    fn next(&mut self) -> Option<&'a str> {
        let (line, word) = self.words.next()?;
        self.line = line;
        Some(word)
    }

    fn error(&self, cause: String) -> Error {
        malformed(cause).at(format!("line {}", self.line))
    }

    fn parse<T: FromStr>(&self, word: &str, what: &str, valid: impl Fn(&T) -> bool) -> Result<T> {
        word.parse().ok().filter(valid).ok_or_else(|| self.error(format!("expected {what}, found `{}`", excerpt(word))))
    }

    fn read<T: FromStr>(&mut self, what: &str, valid: impl Fn(&T) -> bool) -> Result<T> {
        let word = self.next().ok_or_else(|| self.error(format!("the file ends where {what} should be")))?;
        self.parse(word, what, valid)
    }

    /// A count and then that many items. The list grows as it is read, so a wild count allocates nothing.
    fn list<T>(&mut self, what: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.read::<usize>(what, |_| true)?).map(|_| item(self)).collect()
    }
}

pub(super) fn is_uai(text: &str) -> bool {
    Words::new(text).next().is_some_and(is_network_type)
}

fn is_network_type(word: &str) -> bool {
    word.eq_ignore_ascii_case("MARKOV") || word.eq_ignore_ascii_case("BAYES")
}

/// In both kinds of network, the last variable of a scope runs fastest in its table.
pub(super) fn model_from(text: &str) -> Result<Model> {
    let mut words = Words::new(text);
    words.read("MARKOV or BAYES", |word: &String| is_network_type(word))?;
    let sizes =
        words.list("the number of variables", |words| words.read("an alphabet size", |&size: &usize| size > 0))?;
    let a_variable = format!("the number of a variable, below {}", sizes.len());
    let scopes = words.list("the number of factors", |words| {
        words.list("the size of a scope", |words| words.read(&a_variable, |&index: &usize| index < sizes.len()))
    })?;
    let mut builder = Model::builder();
    for (index, &size) in sizes.iter().enumerate() {
        builder = builder.variable(name(index), size);
    }
    for (index, scope) in scopes.into_iter().enumerate() {
        let tables = tables(&mut words, scope.iter().map(|&variable| sizes[variable]).collect());
        for table in tables.map_err(|error| error.at(format!("factor {}", index + 1)))? {
            builder = builder.factor(Factor::table(table, scope.iter().copied().map(name)));
        }
    }
    match words.next() {
        Some(word) => Err(words.error(format!("`{}` follows the last table", excerpt(word)))),
        None => builder.build(),
    }
}

fn name(index: usize) -> String {
    format!("x{index}")
}

/// A number and a power of ten, which is 0 unless their product is out of the range of `f64`.
#[derive(Clone, Copy)]
struct Entry(f64, i32);

impl Entry {
    const LARGEST_POWER: i32 = 5000;
    const POWER_OF_ONE_TABLE: i32 = 250;
}

impl FromStr for Entry {
    type Err = ();

    fn from_str(text: &str) -> std::result::Result<Self, ()> {
        let plain: f64 = text.parse().map_err(drop)?;
        let (digits, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        if plain.is_normal() || digits.bytes().all(|byte| b"+-.0".contains(&byte)) {
            return Ok(Self(plain, 0));
        }
        // The digits alone may be out of range too, so the point is moved to just before the first that is not 0.
        let (sign, digits) = digits.split_at(usize::from(digits.starts_with(['+', '-'])));
        let (whole, part) = digits.split_once('.').unwrap_or((digits, ""));
        let all = [whole, part].concat();
        let significant = all.trim_start_matches('0');
        let power = power.parse::<i64>().map_err(drop)?.saturating_add(significant.len() as i64 - part.len() as i64);
        let power =
            i32::try_from(power).ok().filter(|power| (-Self::LARGEST_POWER..=Self::LARGEST_POWER).contains(power));
        Ok(Self(format!("{sign}0.{significant}").parse().map_err(drop)?, power.ok_or(())?))
    }
}

/// Their product is the factor. There are several if one could not hold the powers of ten.
fn tables(words: &mut Words, shape: Vec<usize>) -> Result<Vec<Tensor>> {
    let count: usize = words.read("the size of a table", |_| true)?;
    if entry_count(&shape) != Some(count) {
        return Err(words.error(format!("the table has {count} entries, but its variables have sizes {shape:?}")));
    }
    let what = format!("0, or a number of a size from 1e-{0} to 1e{0}", Entry::LARGEST_POWER);
    let mut entries: Vec<Entry> = (0..count).map(|_| words.read(&what, |_| true)).collect::<Result<_>>()?;
    let mut tables = Vec::new();
    while tables.is_empty() || entries.iter().any(|entry| entry.1 != 0) {
        let share = |entry: &mut Entry| {
            let power = entry.1.clamp(-Entry::POWER_OF_ONE_TABLE, Entry::POWER_OF_ONE_TABLE);
            std::mem::replace(entry, Entry(1.0, entry.1 - power)).0 * 10f64.powi(power)
        };
        tables.push(Tensor::real(shape.clone(), entries.iter_mut().map(share))?);
    }
    Ok(tables)
}

/// Reads a UAI evidence file as pairs of a variable's name (`x0`, `x1`, …) and its value.
///
/// The file holds a count and that many pairs. The older form, which starts with the number of samples, is read too if
/// there is one sample.
pub(crate) fn read_uai_evidence(path: impl AsRef<Path>) -> Result<Vec<(String, usize)>> {
    let path = path.as_ref();
    evidence_from(&read_text(path)?).map_err(|error| error.in_file(path))
}

fn evidence_from(text: &str) -> Result<Vec<(String, usize)>> {
    let (mut words, mut numbers) = (Words::new(text), Vec::<usize>::new());
    while let Some(word) = words.next() {
        numbers.push(words.parse(word, "a whole number", |_| true)?);
    }
    let are_pairs = |count: usize, rest: &[usize]| count.checked_mul(2) == Some(rest.len());
    // Several old-form samples can have the length of one new-form list, but then each has a line of its own.
    let lines: Vec<usize> =
        text.lines().map(|line| line.split_whitespace().count()).filter(|&words| words > 0).collect();
    let is_batch = matches!(lines[..], [1, ref rest @ ..] if rest.len() > 1 && numbers.first() == Some(&rest.len()) && rest.iter().all(|words| words % 2 == 1));
    let pairs = match numbers[..] {
        [samples, ..] if is_batch => {
            return Err(malformed(format!("the file holds {samples} samples of evidence, and only one can be used")));
        }
        [] => &[][..],
        [count, ref rest @ ..] | [1, count, ref rest @ ..] if are_pairs(count, rest) => rest,
        [count, ref rest @ ..] => {
            return Err(malformed(format!("the file announces {count} pairs, and {} numbers follow", rest.len())));
        }
    };
    Ok(pairs.chunks_exact(2).map(|pair| (name(pair[0]), pair[1])).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Constraint;

    const NETWORK: &str = "BAYES\n2\n2 3\n2\n1 0 # a prior\n2 1 0\n\n2\n.5 .5\n6\n.1 .2 .3 .3 .6 5e-1\n";

    #[test]
    fn a_table_follows_the_order_of_its_scope() {
        let model = model_from(NETWORK).unwrap();
        let Constraint::Table { table, on, .. } = &model.factors[1] else { panic!("not a table") };
        assert_eq!((table.shape(), table.entries()[4].re), (&[3, 2][..], 0.6));
        assert_eq!(model.variable_name(on[0]), "x1");
    }

    #[test]
    fn entries_keep_a_range_beyond_f64() {
        let total = |text: &str| {
            let query = crate::Query::exterior_function([""; 0]);
            crate::Engine::new()
                .run(&model_from(text).unwrap(), &query, &crate::Evidence::new())
                .unwrap()
                .log10_evidence
        };
        for (first, second, log10) in [
            ("1e-400 3e-400", "1e300 1e300", 4f64.log10() - 100.0),
            ("1 0.02e-998", "0 5E+2000", 1001.0),
            ("1.234567e-320 0e-999", "1 1", 1.234567f64.log10() - 320.0),
        ] {
            approx::assert_abs_diff_eq!(
                total(&format!("MARKOV 1 2 2 1 0 1 0 2 {first} 2 {second}")),
                log10,
                epsilon = 1e-11
            );
        }
        assert!(
            ["1e-9999", "inf", "nan"].iter().all(|entry| model_from(&format!("MARKOV 1 1 1 1 0 1 {entry}")).is_err())
        );
    }

    #[test]
    fn errors_name_the_line() {
        for (old, new, place) in
            [("2 1 0", "2 1 2", "line 6"), ("\n6\n", "\n5\n", "factor 2, line 10"), ("5e-1", "5e-1 1", "line 11")]
        {
            assert_eq!(model_from(&NETWORK.replace(old, new)).unwrap_err().place(), Some(place));
        }
        assert!(model_from("MARKOV 99999999999999 2").is_err());
    }

    #[test]
    fn evidence_has_an_old_and_a_new_form() {
        for text in ["2 4 1 0 2", "1\n2 4 1 0 2\n", "2\n4 1\n0 2\n"] {
            assert_eq!(evidence_from(text).unwrap(), [("x4".to_owned(), 1), ("x0".to_owned(), 2)]);
        }
        assert!(["", "0", "1\n0"].iter().all(|text| evidence_from(text).unwrap().is_empty()));
        assert!(["2 4 1", "2\n1 4 1\n0\n", "1 x 0"].iter().all(|text| evidence_from(text).is_err()));
    }
}
