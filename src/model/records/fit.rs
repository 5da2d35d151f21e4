//! Finding a name's records in a table, and checking their values.

use super::given::Records;
use super::outcomes::{Outcomes, RecordRow, UNKNOWN};
use super::source::Line;
use super::table::RecordTable;
use crate::error::{Error, ErrorKind, Result};

impl Records {
    /// Arranges the values as records for `name`, and checks each against the alphabet size of its write.
    ///
    /// The values are shared, unless blank lines are filled in or columns left out. `alphabet` is called for
    /// each write, so for a long record a constant closure is the fastest; see `Model::common_alphabet`.
    pub(crate) fn fit(&self, name: &str, writes: usize, alphabet: impl Fn(usize) -> usize) -> Result<RecordTable> {
        let fitted = self.arrange(name, writes).and_then(|arranged| arranged.check(name, alphabet));
        fitted.map_err(|error| self.source.file.iter().fold(error, |error, file| error.in_file(file)))
    }

    fn arrange(&self, name: &str, length: usize) -> Result<Arranged<'_>> {
        if let Some(unequal) = self.source.unequal_rows.as_ref().filter(|_| self.columns != length) {
            let advice = format!("short records are padded if the longest has all {length} values of `{name}`");
            return Err(unequal.clone().advise(advice));
        }
        let mut named = self.source.header.iter().enumerate().filter(|cell| cell.1 == name).map(|cell| cell.0);
        let columns = match (named.next(), named.next()) {
            (Some(column), None) if self.source.header.len() == self.columns => column..column + 1,
            _ if self.source.ends_empty && self.columns > 1 && self.columns != length => 0..self.columns - 1,
            _ => 0..self.columns,
        };
        if let Some((_, fault)) = self.source.faults.range(columns.clone()).next() {
            return Err(fault.clone());
        }
        let values = match columns.len() == self.columns {
            true => self.values.clone(),
            false => {
                let mut kept = Vec::with_capacity(self.rows * columns.len());
                self.values.all().chunks(self.columns).for_each(|row| row.slice(columns.clone()).append_to(&mut kept));
                kept.into()
            }
        };
        let mut arranged = Arranged { records: self, columns, filled: false, values, length };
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
    values: Outcomes,
    length: usize,
}

impl Arranged<'_> {
    /// In one column, a blank line is padding if the values alone have the right length, and an unknown if the
    /// length needs it. Blank lines at the end may be padding either way.
    fn settle_blank_lines(&mut self, name: &str) -> Result<()> {
        let lines = || self.records.source.lines.iter().filter(|&&line| line != Line::Skipped);
        let is_blank = |line: &&Line| **line == Line::Blank;
        let (leading, trailing) = (lines().take_while(is_blank).count(), lines().rev().take_while(is_blank).count());
        let (present, blank) = (self.values.all().len(), lines().filter(is_blank).count());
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
        let mut values = self.values.all().to_vec().into_iter();
        let filled = lines().map(|line| if is_blank(&line) { UNKNOWN } else { values.next().unwrap_or(UNKNOWN) });
        self.values = filled.take(self.length).collect::<Vec<i32>>().into();
        self.filled = true;
        Ok(())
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
        let extent = self.values.extent();
        let values = self.values.all();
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
        Ok(RecordTable { rows, length: self.length, values: self.values, may_have_gaps: extent.has_gaps })
    }

    /// Where a value stands as an editor or a spreadsheet shows it, counting from 1.
    fn place(&self, at: usize) -> String {
        let (row, column) = (at / self.columns.len(), self.columns.start + at % self.columns.len());
        let holds_value = |line: &Line| *line == Line::Values || (self.filled && *line == Line::Blank);
        let line = self.records.source.lines.iter().enumerate().filter(|line| holds_value(line.1)).nth(row);
        format!("row {}, column {}", line.map_or(row, |line| line.0) + 1, column + 1)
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
