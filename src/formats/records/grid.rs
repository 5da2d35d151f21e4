//! The values of a text file, collected row by row.

use std::ops::Range;

use super::cell::Cell;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::records::{BitStrings, not_an_outcome, padded, place};
use crate::model::{RecordSource, Records, UNKNOWN};

#[derive(Default)]
pub(super) struct Grid {
    pub rows: usize,
    /// The length of the first row.
    pub columns: usize,
    values: Vec<i32>,
    /// Empty while the outcomes say all.
    reals: Vec<f64>,
    pub source: RecordSource,
    open_row_start: usize,
    /// The length of each row; empty while all are equal.
    lengths: Vec<usize>,
}

impl Grid {
    /// What a text gives as numbers, together with what it gives as strings of bits. If it has only the second reading,
    /// the first one's error waits until that turns out not to fit.
    pub fn with_bit_strings(numbers: Result<Self>, strings: Option<BitStrings>, source: RecordSource) -> Result<Self> {
        let mut grid = match (numbers, &strings) {
            (Err(error), Some(strings)) => {
                let columns = strings.columns.len();
                let faults = (0..columns).map(|column| (column, error.clone())).collect();
                Self {
                    rows: 1,
                    columns,
                    values: vec![UNKNOWN; columns],
                    source: RecordSource { faults, ..source },
                    ..Self::default()
                }
            }
            (numbers, _) => numbers?,
        };
        grid.source.as_bit_strings = strings;
        Ok(grid)
    }

    /// `text` is the cell as it was written, in the row that the user sees as number `shown`.
    #[inline]
    pub fn push(&mut self, cell: Cell, text: &[u8], shown: usize) -> Result<()> {
        if self.values.len() == self.values.capacity() {
            ensure_fits("the records", 2.0 * (size_of_val(&self.values[..]) + size_of_val(&self.reals[..])) as f64)?;
        }
        if cell.outcome.is_none() || cell.number < 0.0 || !self.reals.is_empty() {
            self.push_real(cell, text, shown);
        }
        self.values.push(cell.outcome.unwrap_or(UNKNOWN));
        Ok(())
    }

    fn push_real(&mut self, cell: Cell, text: &[u8], shown: usize) {
        let earlier = &self.values[self.reals.len()..];
        self.reals.extend(earlier.iter().map(|&value| if value < 0 { f64::NAN } else { value.into() }));
        self.reals.push(cell.number);
        if cell.outcome.is_none() {
            let column = self.in_open_row();
            let fault = || not_an_outcome(&String::from_utf8_lossy(text)).at(place(shown, column + 1));
            self.source
                .not_outcomes
                .entry(if column < self.source.header.len() { column } else { 0 })
                .or_insert_with(fault);
        }
    }

    /// All must have one length.
    pub fn keep_rows(&mut self, rows: Range<usize>) {
        let kept = rows.start * self.columns..rows.end * self.columns;
        self.values.truncate(kept.end);
        self.values.drain(..kept.start);
        self.reals.truncate(kept.end);
        self.reals.drain(..kept.start.min(self.reals.len()));
        self.rows = rows.len();
    }

    /// Of a text that has just one column.
    pub fn numbers(&self) -> Vec<f64> {
        let of_outcome = |&value: &i32| if value < 0 { f64::NAN } else { value.into() };
        if self.reals.is_empty() { self.values.iter().map(of_outcome).collect() } else { self.reals.clone() }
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
        let (mut columns, mut values, mut reals) = (self.columns, self.values, self.reals);
        if let Some(&longest) = self.lengths.iter().max() {
            ensure_fits("the padded records", 13.0 * self.rows as f64 * longest as f64)?;
            (columns, values) = (longest, padded(&self.lengths, &values, UNKNOWN));
            if !reals.is_empty() {
                reals = padded(&self.lengths, &reals, f64::NAN);
            }
        }
        Ok(Records::from_table(self.rows, columns, values.into(), self.source)
            .with_reals((!reals.is_empty()).then(|| reals.into())))
    }
}
