//! Where records came from.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::bit_strings::BitStrings;
use crate::error::Error;

/// How the values lay in their file: what errors point at, and what only the expected length can settle.
#[derive(Debug, Default)]
pub(crate) struct RecordSource {
    pub file: Option<PathBuf>,
    /// Every line of a text file; empty for other sources.
    pub lines: Vec<Line>,
    /// The cells of the last line of the header.
    pub header: Vec<String>,
    /// The lines above that, nearest first. One of them has the names if the last has units.
    pub titles: Vec<Vec<String>>,
    /// For each column that has one, its first cell that is no number.
    pub faults: BTreeMap<usize, Error>,
    /// The same for numbers that are not outcomes. With no header, all count as of the first column.
    pub not_outcomes: BTreeMap<usize, Error>,
    /// Whether negative whole numbers were kept as they were given, so that they can be real values.
    pub keeps_negatives: bool,
    /// The same text as one column, if its commas may be decimal marks.
    pub as_one_column: Option<Vec<f64>>,
    pub as_bit_strings: Option<BitStrings>,
    /// Whether every row ends in an empty cell, which may be nothing but a trailing separator.
    pub ends_empty: bool,
    /// Present if short rows were padded: the error to give unless the longest is a whole record.
    pub unequal_rows: Option<Error>,
}

impl RecordSource {
    /// The one of so many columns that has this name: exactly, or else in any letter case and before any unit.
    pub fn column_named(&self, name: &str, columns: usize) -> Option<usize> {
        let loosely = |cell: &str| {
            cell.split(['(', '[', '/']).next().is_some_and(|own| own.trim().to_lowercase() == name.to_lowercase())
        };
        let only = |is_named: &dyn Fn(&str) -> bool| {
            std::iter::once(&self.header).chain(&self.titles).filter(|line| line.len() == columns).find_map(|line| {
                let mut named = (0..columns).filter(|&column| is_named(&line[column]));
                named.next().filter(|_| named.next().is_none())
            })
        };
        only(&|cell| cell == name).or_else(|| only(&loosely))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Line {
    Values,
    /// Not among the values, but in a single column it may stand for an unknown.
    Blank,
    Skipped,
}

/// Of a cell, counting from 1.
pub(crate) fn place(row: usize, column: usize) -> String {
    format!("row {row}, column {column}")
}
