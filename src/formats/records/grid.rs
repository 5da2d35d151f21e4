//! The values of a text file, collected row by row.

use super::cell::place;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::{RecordSource, Records};

#[derive(Default)]
pub(super) struct Grid {
    pub rows: usize,
    /// The length of the first row.
    pub columns: usize,
    pub values: Vec<i32>,
    pub source: RecordSource,
    open_row_start: usize,
    /// The length of each row; empty while all are equal.
    lengths: Vec<usize>,
}

impl Grid {
    #[inline]
    pub fn push(&mut self, value: i32) -> Result<()> {
        if self.values.len() == self.values.capacity() {
            ensure_fits("the records", 2.0 * size_of_val(&self.values[..]) as f64)?;
        }
        self.values.push(value);
        Ok(())
    }

    /// How many values have come since the last row was closed.
    pub fn in_open_row(&self) -> usize {
        self.values.len() - self.open_row_start
    }

    /// Closes a row, which the user sees as row number `shown`.
    pub fn end_row(&mut self, shown: usize) {
        let found = self.in_open_row();
        if self.rows == 0 {
            self.columns = found;
        }
        if found != self.columns && self.lengths.is_empty() {
            let cause = format!("this row has {found} values, and the rows above have {}", self.columns);
            let error = Error::new(ErrorKind::Shape, cause).at(place(shown, found.min(self.columns) + 1));
            self.source.unequal_rows = Some(error);
            self.lengths = vec![self.columns; self.rows];
        }
        if !self.lengths.is_empty() {
            self.lengths.push(found);
        }
        self.rows += 1;
        self.open_row_start = self.values.len();
    }

    pub fn into_records(self) -> Result<Records> {
        let Some(&longest) = self.lengths.iter().max() else {
            return Ok(Records::from_table(self.rows, self.columns, self.values.into(), self.source));
        };
        ensure_fits("the padded records", 5.0 * self.rows as f64 * longest as f64)?;
        Ok(Records::from_unequal_rows(&self.lengths, &self.values, self.source))
    }
}
