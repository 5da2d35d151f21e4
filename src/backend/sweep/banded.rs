//! A sparse matrix as runs along its diagonals, which vector instructions multiply without gathering. Ladders, hopping
//! and small blocks all have this form.

use std::ops::Range;

use bytemuck::Pod;

use crate::tensor::stretches;

/// So many rows of the result stay in the nearest cache while each of their runs is added.
pub(crate) const ROWS_PER_BAND: usize = 256;

/// The matrix's rows, [`ROWS_PER_BAND`] to a band.
#[derive(Clone)]
pub(crate) struct Banded<E> {
    pub bands: Vec<Vec<Run>>,
    pub values: Vec<E>,
}

/// Entries that follow one another down a diagonal, with the zeros between them.
#[derive(Clone)]
pub(crate) struct Run {
    /// Counted from the first of the band.
    pub first_row: usize,
    pub first_column: usize,
    pub values: Range<usize>,
}

impl<E: Pod> Banded<E> {
    /// `None` if the matrix is small, or its entries are too scattered.
    pub fn of<R: Iterator<Item = (usize, E)>>(
        row_count: usize,
        non_zeros: usize,
        entries_of: impl Fn(usize) -> R,
    ) -> Option<Self> {
        const MOST_RUNS_PER_BAND: usize = 48;
        /// Stored numbers for each non-zero.
        const MOST_PADDING: f64 = 2.5;
        (row_count >= ROWS_PER_BAND).then_some(())?;
        let mut banded = Self { bands: Vec::new(), values: Vec::new() };
        for rows in stretches(0..row_count, ROWS_PER_BAND) {
            let entries =
                || rows.clone().flat_map(|row| entries_of(row).map(move |(column, value)| (row, column, value)));
            // For each diagonal: its column less its row, and the rows that it has.
            let mut diagonals: Vec<(usize, Range<usize>)> = Vec::new();
            for (row, column, _) in entries() {
                match diagonals.iter_mut().find(|diagonal| diagonal.0 == column.wrapping_sub(row)) {
                    Some(diagonal) => diagonal.1.end = row + 1,
                    None => diagonals.push((column.wrapping_sub(row), row..row + 1)),
                }
                (diagonals.len() <= MOST_RUNS_PER_BAND).then_some(())?;
            }
            let mut runs = Vec::new();
            for (offset, own) in &diagonals {
                let values = banded.values.len()..banded.values.len() + own.len();
                (values.end as f64 <= MOST_PADDING * non_zeros as f64).then_some(())?;
                banded.values.resize(values.end, E::zeroed());
                runs.push(Run {
                    first_row: own.start - rows.start,
                    first_column: own.start.wrapping_add(*offset),
                    values,
                });
            }
            for (row, column, value) in entries() {
                let at = diagonals.iter().position(|diagonal| diagonal.0 == column.wrapping_sub(row))?;
                banded.values[runs[at].values.start + column - runs[at].first_column] = value;
            }
            banded.bands.push(runs);
        }
        Some(banded)
    }
}
