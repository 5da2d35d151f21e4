//! Finding a name's records in a table, and checking their values.

use super::given::Records;
use super::outcomes::{RecordRow, UNKNOWN};
use super::reals::{RealTable, Reals};
use super::source::{Line, place};
use super::table::RecordTable;
use crate::error::{Error, ErrorKind, Result};

impl Records {
    /// Arranges the values as records for `name`, and checks each against the alphabet size of its write.
    ///
    /// The values are shared, unless blank lines are filled in or columns left out. `alphabet` is called for
    /// each write, so for a long record a constant closure is the fastest; see `Model::common_alphabet`.
    pub(crate) fn fit(&self, name: &str, writes: usize, alphabet: impl Fn(usize) -> usize) -> Result<RecordTable> {
        let as_numbers = self.arrange(name, writes, false).and_then(|arranged| arranged.check(name, &alphabet));
        let strings =
            self.source.as_bit_strings.as_ref().filter(|_| writes > 1 && (0..writes).all(|write| alphabet(write) > 1));
        let Some((strings, columns)) = strings.and_then(|own| Some((own, own.picked(self.columns_of(name, writes))?)))
        else {
            return as_numbers.map_err(|error| self.in_file(error));
        };
        let are_surely_strings = columns.iter().any(|column| column.has_leading_zero);
        let fitted = match (as_numbers, strings.fit(&columns, name, writes)) {
            (Ok(_), Ok(table)) if are_surely_strings => Ok(table),
            (Ok(table), _) | (_, Ok(table)) => Ok(table),
            (_, Err(error)) if are_surely_strings || columns.iter().any(|column| column.length > 3) => Err(error),
            (Err(error), _) => Err(error),
        };
        fitted.map_err(|error| self.in_file(error))
    }

    /// As opposed to other ways of saying "unknown".
    pub(crate) fn has_minus_one(&self) -> bool {
        self.reals().all().values().any(|value| value == -1.0)
    }

    /// The same for a real variable.
    pub(crate) fn fit_real(&self, name: &str, writes: usize) -> Result<RealTable> {
        let fitted = match &self.source.as_one_column {
            Some(_) if writes == 2 && self.source.header.is_empty() => {
                let error = Error::new(ErrorKind::Format, "its commas could be separators or decimal marks");
                Err(error.advise("write decimal points, or put semicolons between the values"))
            }
            Some(column) => {
                let one_column = Self { columns: 1, reals: Some(column.clone().into()), ..self.clone() };
                one_column.arrange(name, writes, true).and_then(Arranged::into_reals)
            }
            None => self.arrange(name, writes, true).and_then(Arranged::into_reals),
        };
        fitted.map_err(|error| self.in_file(error))
    }

    /// All cells as weights for `name`: one row for each write, and one column for each value. An unknown weighs 1.
    pub(crate) fn fit_weights(&self, name: &str, shape: [usize; 2]) -> Result<Vec<f64>> {
        let width = self.width_without_a_trailing_separator(shape[1]);
        let (arranged, all) =
            (Arranged { records: self, columns: 0..width, filled: false, length: width }, self.reals());
        let cells = arranged.picked(|at| all.all().at(at), f64::NAN).unwrap_or_else(|| all.all().values().collect());
        let weights: Vec<f64> = cells.into_iter().map(|weight| if weight.is_nan() { 1.0 } else { weight }).collect();
        let error = if let Some(fault) = self.source.faults.values().next().or(self.source.unequal_rows.as_ref()) {
            fault.clone()
        } else if [self.rows, width] != shape {
            let cause = format!("the weights have shape {:?}, and `{name}` needs {shape:?}", [self.rows, width]);
            Error::new(ErrorKind::Shape, cause).advise("give a row for each write, and a column for each value")
        } else if let Some(at) = weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight)) {
            let cause = format!("the weight is {}, and must be a finite number from 0", weights[at]);
            Error::new(ErrorKind::InvalidQuery, cause).at(arranged.place(at))
        } else {
            return Ok(weights);
        };
        Err(self.in_file(error))
    }

    fn in_file(&self, error: Error) -> Error {
        self.source.file.iter().fold(error, |error, file| error.in_file(file))
    }

    fn reals(&self) -> Reals {
        let (values, keeps_negatives) = (self.values.all(), self.source.keeps_negatives);
        let real = |at: usize| {
            Some(values.stored(at)).filter(|&value| value >= 0 || keeps_negatives).map_or(f64::NAN, f64::from)
        };
        self.reals.clone().unwrap_or_else(|| (0..values.len()).map(real).collect::<Vec<_>>().into())
    }

    /// Those that hold the records of a name with this many writes.
    fn columns_of(&self, name: &str, length: usize) -> std::ops::Range<usize> {
        match self.source.column_named(name, self.columns) {
            Some(column) => column..column + 1,
            None => 0..self.width_without_a_trailing_separator(length),
        }
    }

    fn width_without_a_trailing_separator(&self, wanted: usize) -> usize {
        self.columns - usize::from(self.source.ends_empty && self.columns > 1 && self.columns != wanted)
    }

    fn arrange(&self, name: &str, length: usize, is_real: bool) -> Result<Arranged<'_>> {
        if let Some(unequal) = self.source.unequal_rows.as_ref().filter(|_| self.columns != length) {
            let advice = format!("short records are padded if the longest has all {length} values of `{name}`");
            return Err(unequal.clone().advise(advice));
        }
        let columns = self.columns_of(name, length);
        let not_outcomes = self.source.not_outcomes.range(columns.clone()).filter(|_| !is_real);
        if let Some((_, fault)) = self.source.faults.range(columns.clone()).chain(not_outcomes).next() {
            return Err(fault.clone());
        }
        let mut arranged = Arranged { records: self, columns, filled: false, length };
        match (self.rows, arranged.columns.len()) {
            (0, _) | (_, 0) => {
                return Err(Error::new(ErrorKind::Shape, format!("there are no values, and `{name}` needs {length}")));
            }
            (_, 1) => arranged.settle_blank_lines(name)?,
            (_, width) if width == length => {}
            _ => return Err(arranged.wrong_length(name)),
        }
        Ok(arranged)
    }
}

/// The part of a table that holds the records.
struct Arranged<'a> {
    records: &'a Records,
    columns: std::ops::Range<usize>,
    /// Whether blank lines have become unknowns.
    filled: bool,
    length: usize,
}

impl Arranged<'_> {
    /// In one column, a blank line is padding if the values alone have the right length, and an unknown if the
    /// length needs it. Blank lines at the end may be padding either way.
    fn settle_blank_lines(&mut self, name: &str) -> Result<()> {
        let lines = || self.records.source.lines.iter().filter(|&&line| line != Line::Skipped);
        let is_blank = |line: &&Line| **line == Line::Blank;
        let (leading, trailing) = (lines().take_while(is_blank).count(), lines().rev().take_while(is_blank).count());
        let (present, blank) = (self.records.rows, lines().filter(is_blank).count());
        if self.length == 1 && blank > leading + trailing {
            let cause = format!("`{name}` is written once, so a blank line could be an unknown or no record at all");
            return Err(Error::new(ErrorKind::Format, cause).advise("write -1 for an unknown, and remove blank lines"));
        }
        if self.length == 1 || self.length == present {
            return Ok(());
        }
        if self.length != present + blank && (leading > 0 || self.length != present + blank - trailing) {
            return Err(self.wrong_length(name));
        }
        self.filled = true;
        Ok(())
    }

    /// The values of the records, from those of all cells. `None` if they are the same.
    fn picked<T: Copy>(&self, cell: impl Fn(usize) -> T, unknown: T) -> Option<Vec<T>> {
        let Records { rows, columns: width, source, .. } = self.records;
        let mut values =
            (0..*rows).flat_map(|row| self.columns.clone().map(move |column| row * width + column)).map(cell);
        if !self.filled {
            return (self.columns.len() < *width).then(|| values.collect());
        }
        let lines = source.lines.iter().filter(|&&line| line != Line::Skipped);
        Some(
            lines
                .map(|&line| if line == Line::Blank { unknown } else { values.next().unwrap_or(unknown) })
                .take(self.length)
                .collect(),
        )
    }

    fn into_reals(self) -> Result<RealTable> {
        let all = self.records.reals();
        let values = self.picked(|at| all.all().at(at), f64::NAN).map_or_else(|| all.clone(), Reals::from);
        match values.all().first_infinite() {
            Some(at) => Err(Error::new(ErrorKind::InvalidQuery, "the value is infinite").at(self.place(at))),
            None => Ok(RealTable { rows: values.all().len() / self.length, length: self.length, values }),
        }
    }

    fn wrong_length(&self, name: &str) -> Error {
        let (rows, width) = (self.records.rows, self.columns.len());
        let blank = self.records.source.lines.iter().filter(|&&line| line == Line::Blank).count();
        let found = match (rows, width) {
            (_, 1) if blank > 0 => format!("the column has {rows} values and {blank} blank lines"),
            (_, 1) => format!("the column has {rows} values"),
            (1, _) => format!("the row has {width} values"),
            _ => format!("each of the {rows} rows has {width} values"),
        };
        let error = Error::new(ErrorKind::Shape, format!("{found}, but `{name}` is written {} times", self.length));
        let error =
            error.at(self.place(if width == 1 { rows.min(self.length + 1) } else { width.min(self.length + 1) } - 1));
        match () {
            () if width > 1 && rows == self.length => {
                error.advise(format!("a record is a row: transpose the table, or head one column with `{name}`"))
            }
            () if width == 1 && rows == self.length + 1 && self.records.source.header.is_empty() => {
                error.advise("a header that is a number counts as a value")
            }
            () if width == 1 && rows + 1 == self.length && !self.records.source.header.is_empty() => {
                error.advise(format!("`{:.40}` is read as a header", self.records.source.header.join(" ")))
            }
            () if width == 1 && blank > 0 => error.advise("write -1 for an unknown, and remove blank lines"),
            () => error,
        }
    }

    fn check(self, name: &str, alphabet: impl Fn(usize) -> usize) -> Result<RecordTable> {
        let size = |write| alphabet(write).min(i32::MAX as usize) as i32;
        let all = &self.records.values;
        let outcomes = self.picked(|at| all.all().stored(at), UNKNOWN).map_or_else(|| all.clone(), Into::into);
        let (extent, values) = (outcomes.extent(), outcomes.all());
        // Nearly always the largest value suits every write, and no second pass is needed.
        if (0..self.length).any(|write| extent.largest >= size(write)) {
            let sizes: Vec<i32> = (0..self.length).map(size).collect();
            let outside = match values {
                RecordRow::Narrow(values) => first_outside(values, &sizes),
                RecordRow::Broad(values) => first_outside(values, &sizes),
            };
            if let Some(at) = outside {
                let write = at % self.length;
                let value = values.value(at).unwrap_or_default();
                let variable = if self.length == 1 { name.to_owned() } else { format!("{name}@{write}") };
                let more = if value == i32::MAX as usize { " or more" } else { "" };
                let cause = format!("the value is {value}{more}, but `{variable}` takes 0 to {}", sizes[write] - 1);
                return Err(Error::new(ErrorKind::InvalidQuery, cause).at(self.place(at)));
            }
        }
        let rows = values.len() / self.length;
        Ok(RecordTable { rows, length: self.length, values: outcomes, may_have_gaps: extent.has_gaps })
    }

    /// Where a value stands as an editor or a spreadsheet shows it, counting from 1.
    fn place(&self, at: usize) -> String {
        let (row, column) = (at / self.columns.len(), self.columns.start + at % self.columns.len());
        let holds_value = |line: &Line| *line == Line::Values || (self.filled && *line == Line::Blank);
        let line = self.records.source.lines.iter().enumerate().filter(|line| holds_value(line.1)).nth(row);
        place(line.map_or(row, |line| line.0) + 1, column + 1)
    }
}

/// The position of the first value that is not below the size of its column.
fn first_outside<T: Copy + Into<i32>>(values: &[T], sizes: &[i32]) -> Option<usize> {
    let is_outside = |(&value, &size): (&T, &i32)| value.into() >= size;
    // Not `any`, whose early exit would keep it from vector instructions.
    let has_one = |record: &[T]| record.iter().zip(sizes).fold(false, |found, cell| found | is_outside(cell));
    let start = values.chunks(sizes.len()).position(has_one)? * sizes.len();
    Some(start + values[start..].iter().zip(sizes).position(is_outside)?)
}
