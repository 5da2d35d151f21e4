//! Where records came from.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::error::Error;

/// How the values lay in their file: what errors point at, and what only the expected length can settle.
#[derive(Debug, Default)]
pub(crate) struct RecordSource {
    pub file: Option<PathBuf>,
    /// Every line of a text file; empty for other sources.
    pub lines: Vec<Line>,
    /// The cells of the last line of the header.
    pub header: Vec<String>,
    /// For each column that has one, its first cell that is no number.
    pub faults: BTreeMap<usize, Error>,
    /// The same for numbers that are not outcomes. With no header, all count as of the first column.
    pub not_outcomes: BTreeMap<usize, Error>,
    /// Whether negative whole numbers were kept as they were given, so that they can be real values.
    pub keeps_negatives: bool,
    /// The same text as one column, if its commas may be decimal marks.
    pub as_one_column: Option<Vec<f64>>,
    /// Whether every row ends in an empty cell, which may be nothing but a trailing separator.
    pub ends_empty: bool,
    /// Present if short rows were padded: the error to give unless the longest is a whole record.
    pub unequal_rows: Option<Error>,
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
