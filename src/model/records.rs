//! Observed values for all the writes to a name, and how a table of them fits a model.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};

/// Stands for a value that was not observed.
pub(crate) const UNKNOWN: i32 = -1;

/// One record or a batch of them. A record has a value, or an unknown, for each write to a name. Clones share their
/// values.
///
/// One row or one column is one record, and a table is one record in each row. For a name that is written once, a
/// column is a batch.
///
/// ```
/// let one = qfg::Records::new([Some(1), None, Some(0)]);
/// let two = qfg::Records::batch([[Some(0), Some(1)], [Some(1), None]])?;
/// assert_eq!((one.shape(), two.shape()), ([1, 3], [2, 2]));
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Records {
    rows: usize,
    columns: usize,
    values: Arc<Vec<i32>>,
    layout: Arc<Layout>,
}

/// How the values lay in their file: what errors point at, and what only the expected length can settle.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub file: Option<PathBuf>,
    /// Every line of a text file; empty for other sources.
    pub lines: Vec<Line>,
    /// The cells of the last line of the header.
    pub header: Vec<String>,
    /// For each column that has one, its first cell that is not an outcome.
    pub faults: BTreeMap<usize, Error>,
    /// Whether every row ends in an empty cell, which may be nothing but a trailing separator.
    pub ends_empty: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Line {
    Values,
    /// Not among the values, but in a single column it may stand for an unknown.
    Blank,
    Skipped,
}

/// Records that fit a name.
#[derive(Clone, Debug)]
pub(crate) struct RecordTable {
    pub rows: usize,
    /// The number of writes to the name.
    pub length: usize,
    /// Row-major. Each is within its write's alphabet, or [`UNKNOWN`].
    pub values: Arc<Vec<i32>>,
}

fn packed(value: Option<usize>) -> i32 {
    value.map_or(UNKNOWN, |value| i32::try_from(value).unwrap_or(i32::MAX))
}

impl Records {
    /// One record; `None` is unknown. Values must be below 2³¹ − 1.
    pub fn new(values: impl IntoIterator<Item = Option<usize>>) -> Self {
        let values: Vec<i32> = values.into_iter().map(packed).collect();
        Self::from_table(1, values.len(), values, Layout::default())
    }

    /// Several records. Fails unless they have one length.
    pub fn batch(records: impl IntoIterator<Item = impl IntoIterator<Item = Option<usize>>>) -> Result<Self> {
        let (mut values, mut rows, mut length) = (Vec::new(), 0, None);
        for record in records {
            let before = values.len();
            values.extend(record.into_iter().map(packed));
            rows += 1;
            let (found, first) = (values.len() - before, *length.get_or_insert(values.len()));
            if found != first {
                let cause = format!("record {rows} has {found} values, and the first has {first}");
                return Err(Error::new(ErrorKind::Shape, cause));
            }
        }
        Ok(Self::from_table(rows, length.unwrap_or(0), values, Layout::default()))
    }

    pub(crate) fn from_table(rows: usize, columns: usize, values: Vec<i32>, layout: Layout) -> Self {
        Self { rows, columns, values: Arc::new(values), layout: Arc::new(layout) }
    }

    /// The rows and columns of values as they were given, without headers and blank lines.
    pub fn shape(&self) -> [usize; 2] {
        [self.rows, self.columns]
    }

    /// Arranges the values as records for `name`, and checks each against the alphabet size of its write.
    ///
    /// The values are shared, unless blank lines are filled in or columns left out. `alphabet` is called once for
    /// each value, so a constant closure is the fastest; see `Model::common_alphabet`.
    pub(crate) fn fit(&self, name: &str, writes: usize, alphabet: impl Fn(usize) -> usize) -> Result<RecordTable> {
        let fitted = self.arrange(name, writes).and_then(|arranged| arranged.check(name, alphabet));
        fitted.map_err(|error| self.layout.file.iter().fold(error, |error, file| error.in_file(file)))
    }

    fn arrange(&self, name: &str, length: usize) -> Result<Arranged<'_>> {
        let mut named = self.layout.header.iter().enumerate().filter(|cell| cell.1 == name).map(|cell| cell.0);
        let columns = match (named.next(), named.next()) {
            (Some(column), None) if self.layout.header.len() == self.columns => column..column + 1,
            _ if self.layout.ends_empty && self.columns > 1 && self.columns != length => 0..self.columns - 1,
            _ => 0..self.columns,
        };
        if let Some((_, fault)) = self.layout.faults.range(columns.clone()).next() {
            return Err(fault.clone());
        }
        let values = match columns.len() == self.columns {
            true => Arc::clone(&self.values),
            false => {
                Arc::new(self.values.chunks(self.columns).flat_map(|row| &row[columns.clone()]).copied().collect())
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
    values: Arc<Vec<i32>>,
    length: usize,
}

impl Arranged<'_> {
    /// In one column, a blank line is padding if the values alone have the right length, and an unknown if the
    /// length needs it. Blank lines at the end may be padding either way.
    fn settle_blank_lines(&mut self, name: &str) -> Result<()> {
        let lines = || self.records.layout.lines.iter().filter(|&&line| line != Line::Skipped);
        let is_blank = |line: &&Line| **line == Line::Blank;
        let (leading, trailing) = (lines().take_while(is_blank).count(), lines().rev().take_while(is_blank).count());
        let (present, blank) = (self.values.len(), lines().filter(is_blank).count());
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
        let mut values = self.values.iter().copied();
        let filled = lines().map(|line| if is_blank(&line) { UNKNOWN } else { values.next().unwrap_or(UNKNOWN) });
        self.values = Arc::new(filled.take(self.length).collect());
        self.filled = true;
        Ok(())
    }

    fn wrong_length(&self, name: &str) -> Error {
        let (rows, width) = (self.records.rows, self.columns.len());
        let blank = self.records.layout.lines.iter().filter(|&&line| line == Line::Blank).count();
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
            () if width == 1 && rows == self.length + 1 && self.records.layout.header.is_empty() => {
                error.advise("a header that is a number counts as a value")
            }
            () if width == 1 && rows + 1 == self.length && !self.records.layout.header.is_empty() => {
                error.advise(format!("`{:.40}` is read as a header", self.records.layout.header.join(" ")))
            }
            () if width == 1 && blank > 0 => error.advise("write -1 for an unknown, and remove blank lines"),
            () => error,
        }
    }

    fn check(self, name: &str, alphabet: impl Fn(usize) -> usize) -> Result<RecordTable> {
        for (row, record) in self.values.chunks(self.length).enumerate() {
            let size = |write| alphabet(write).min(i32::MAX as usize) as i32;
            if let Some((write, value)) = record.iter().enumerate().find(|&(write, &value)| value >= size(write)) {
                let variable = if self.length == 1 { name.to_owned() } else { format!("{name}@{write}") };
                let more = if *value == i32::MAX { " or more" } else { "" };
                let cause = format!("the value is {value}{more}, but `{variable}` takes 0 to {}", size(write) - 1);
                return Err(Error::new(ErrorKind::InvalidQuery, cause).at(self.place(row * self.length + write)));
            }
        }
        Ok(RecordTable { rows: self.values.len() / self.length, length: self.length, values: self.values })
    }

    /// Where a value stands as an editor or a spreadsheet shows it, counting from 1.
    fn place(&self, at: usize) -> String {
        let (row, column) = (at / self.columns.len(), self.columns.start + at % self.columns.len());
        let holds_value = |line: &Line| *line == Line::Values || (self.filled && *line == Line::Blank);
        let line = self.records.layout.lines.iter().enumerate().filter(|line| holds_value(line.1)).nth(row);
        format!("row {}, column {}", line.map_or(row, |line| line.0) + 1, column + 1)
    }
}
