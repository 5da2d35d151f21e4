//! Tensors written out in a file: nested lists of real and complex numbers, or of expressions.

use super::value::Value;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Expression, Source};
use crate::tensor::{C64, Tensor};

/// Reads `0.5`, `-i`, `1e-3j`, `0.5 - 0.5i` or `(1+2j)`.
pub(super) fn parse_complex(text: &str) -> Option<C64> {
    let text = text.trim();
    let text = text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(text).trim();
    let text = if text.contains('−') { &text.replace('−', "-") } else { text };
    let Some(body) = text.strip_suffix(['i', 'j', 'I', 'J']).or_else(|| text.strip_suffix("im")) else {
        return text.parse::<f64>().ok().map(C64::from);
    };
    let starts_term = |&(at, _): &(usize, &str)| !body[..at].ends_with(['e', 'E']);
    let (real, imaginary) = body.split_at(body.rmatch_indices(['+', '-']).find(starts_term).map_or(0, |sign| sign.0));
    let sign = if imaginary.starts_with('-') { -1.0 } else { 1.0 };
    let part = |text: &str, if_empty| if text.is_empty() { Some(if_empty) } else { text.parse::<f64>().ok() };
    let magnitude = imaginary.strip_prefix(['+', '-']).unwrap_or(imaginary).trim();
    Some(C64::new(part(real.trim(), 0.0)?, sign * part(magnitude, 1.0)?))
}

/// An entry that is no plain number stays text.
enum Entry<'a> {
    Number(C64),
    Text(&'a str),
}

/// Nested lists, or a lone number. A text that `is_parameter` is no imaginary unit.
pub(super) fn from_lists(value: &Value, is_parameter: &dyn Fn(&str) -> bool) -> Result<Expression> {
    let firsts = std::iter::successors(Some(value), |value| value.list().ok()?.first());
    let shape: Vec<usize> =
        firsts.map_while(|value| if let Value::List(items) = value { Some(items.len()) } else { None }).collect();
    let (mut entries, mut position) = (Vec::new(), Vec::new());
    let read = flatten(value, &shape, &mut position, &mut |value| {
        entries.push(match value {
            Value::Text(text) => {
                parse_complex(text).filter(|_| !is_parameter(text)).map_or(Entry::Text(text), Entry::Number)
            }
            _ => Entry::Number(value.real()?.into()),
        });
        Ok(())
    });
    read.map_err(|error| if position.is_empty() { error } else { error.at(format!("entry {position:?}")) })?;
    let number = |entry: &Entry<'_>| if let Entry::Number(number) = *entry { Some(number) } else { None };
    if let Some(numbers) = entries.iter().map(number).collect::<Option<Vec<C64>>>() {
        return Tensor::new(shape, numbers).map(Expression::from);
    }
    let expression = |entry: Entry<'_>| match entry {
        Entry::Number(number) => Expression::from(number),
        Entry::Text(text) => text.into(),
    };
    Ok(Expression(Source::Entries { shape, entries: entries.into_iter().map(expression).collect() }))
}

/// On an error, `position` is left at the item at fault.
fn flatten<'a>(
    value: &'a Value,
    shape: &[usize],
    position: &mut Vec<usize>,
    add: &mut impl FnMut(&'a Value) -> Result<()>,
) -> Result<()> {
    let Some((&length, inner)) = shape.split_first() else { return add(value) };
    let items = value.list()?;
    if items.len() != length {
        let cause = format!("this list has {} items, and the first one at its depth has {length}", items.len());
        return Err(Error::new(ErrorKind::Shape, cause));
    }
    for (index, item) in items.iter().enumerate() {
        position.push(index);
        flatten(item, inner, position, add)?;
        position.pop();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_complex_numbers_as_people_and_programs_write_them() {
        for (text, re, im) in [
            ("0.5-0.5i", 0.5, -0.5),
            ("1j", 0.0, 1.0),
            ("(1+2j)", 1.0, 2.0),
            ("-i", 0.0, -1.0),
            ("1e-3-2E+2j", 1e-3, -200.0),
            ("-1e-3i", 0.0, -1e-3),
            (" 1.0 − 2.0im ", 1.0, -2.0),
            ("2+i", 2.0, 1.0),
            ("-3", -3.0, 0.0),
        ] {
            assert_eq!(parse_complex(text), Some(C64::new(re, im)), "{text}");
        }
        for text in ["", "1+2", "1 2i", "1,5", "ii", "1+2+3i", "(1", "pi"] {
            assert_eq!(parse_complex(text), None, "{text}");
        }
    }

    #[test]
    fn names_the_list_that_is_ragged() {
        let read = |text| crate::Model::default().tensor(text);
        assert_eq!(read("[[1, 2, 3], [4, \"5i\", 6]]").unwrap().shape(), [2, 3]);
        assert!(read("2").unwrap().shape().is_empty());
        assert_eq!(read("[[1, 2], [3]]").unwrap_err().place(), Some("entry [1]"));
        assert_eq!(read("[[1, 2], [3, [4]]]").unwrap_err().place(), Some("entry [1, 1]"));
    }
}
