//! The matrices of sweeps on the device.

use std::ops::Range;
use std::sync::Arc;

use crate::backend::gpu::context::Context;
use crate::backend::gpu::pool::Page;
use crate::backend::gpu::shaders::MOST_ITERATIONS;
use crate::backend::gpu::words::Words;
use crate::backend::sweep::Matrix;
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::tensor::binary_exponent;

/// Some consecutive matrices, as `table` in `matrices.wgsl`.
pub(super) struct TablePage {
    pub page: Page,
    pub symbols: Range<usize>,
}

pub(super) struct Table {
    /// Those of its first and last matrix. A list of matrices only grows, so they tell it from any other.
    serials: [u64; 2],
    pub pages: Vec<TablePage>,
    /// The most terms in one row, and in one matrix.
    pub longest_row: usize,
    pub most_terms: usize,
    pub has_series: bool,
}

/// The tables that were used last, the latest at the end.
#[derive(Default)]
pub(in crate::backend::gpu) struct Tables(Vec<Arc<Table>>);

impl Tables {
    /// `matrices` is not empty.
    pub(super) fn of(&mut self, context: &mut Context, matrices: &[Matrix]) -> Result<Arc<Table>> {
        /// A walk alternates between a segment's matrices and their transposes.
        const MOST_KEPT: usize = 2;
        let serials = [matrices[0].serial, matrices[matrices.len() - 1].serial];
        let known = self.0.iter().position(|table| table.serials[0] == serials[0]).map(|at| self.0.remove(at));
        let known = known.filter(|table| table.serials == serials);
        self.0.drain(..self.0.len().saturating_sub(MOST_KEPT - 1));
        let table = known.map_or_else(|| Table::upload(context, matrices, serials).map(Arc::new), Ok)?;
        self.0.push(Arc::clone(&table));
        Ok(table)
    }
}

/// A matrix on its way into a table.
struct Packing<'a> {
    matrix: &'a Matrix,
    is_dense: bool,
    longest_row: usize,
    words: usize,
}

impl<'a> Packing<'a> {
    fn of(matrix: &'a Matrix) -> Self {
        const HEADER: usize = 5;
        let (entries, [rows, columns]) = (matrix.in_reals(), matrix.real_shape());
        let sparse_words = rows + 1 + 2 * entries.values.len();
        let is_dense = rows.saturating_mul(columns) <= sparse_words;
        let longest = entries.starts.windows(2).map(|ends| (ends[1] - ends[0]) as usize).max().unwrap_or(0);
        let (longest_row, words) = if is_dense { (columns, rows * columns) } else { (longest, sparse_words) };
        Self { matrix, is_dense, longest_row, words: HEADER + words }
    }

    fn write(&self, words: &mut Words) {
        /// Past the range of any precision.
        const OF_A_LOST_ENTRY: usize = 4096;
        let (entries, [rows, columns]) = (self.matrix.in_reals(), self.matrix.real_shape());
        let smallest = self.matrix.smallest;
        let depth = if smallest == 0.0 { OF_A_LOST_ENTRY } else { (-binary_exponent(smallest)).max(0) as usize };
        [rows, if self.is_dense { columns } else { 0 }, depth].into_iter().for_each(|number| words.push_index(number));
        words.push_exponent(self.matrix.exponent);
        if self.is_dense {
            let mut by_columns = vec![0.0; rows * columns];
            (0..rows)
                .for_each(|row| entries.row(row).for_each(|(column, value)| by_columns[column * rows + row] = value));
            return by_columns.into_iter().for_each(|value| words.push_real(value));
        }
        let first_entry = self.words - 2 * entries.values.len();
        entries.starts.iter().for_each(|&start| words.push_index(first_entry + 2 * start as usize));
        for (&column, &value) in entries.indices.iter().zip(&entries.values) {
            words.push_index(column as usize);
            words.push_real(value);
        }
    }
}

impl Table {
    fn upload(context: &mut Context, matrices: &[Matrix], serials: [u64; 2]) -> Result<Self> {
        let packings: Vec<Packing<'_>> = matrices.iter().map(Packing::of).collect();
        let most_words = context.stream.device.page_bytes() as usize / Words::size(context.precision);
        let longest_row = packings.iter().map(|packing| packing.longest_row).max().unwrap_or(0);
        let most_terms = packings.iter().map(|packing| packing.words).max().unwrap_or(0);
        if most_terms >= most_words || longest_row >= MOST_ITERATIONS {
            return Err(too_large_for_a_sweep("a matrix"));
        }
        let (mut pages, mut first) = (Vec::new(), 0);
        while first < packings.len() {
            let sizes = packings[first..].iter().scan(0, |used, packing| {
                *used += 1 + packing.words;
                Some(*used)
            });
            let own = &packings[first..][..sizes.take_while(|&used| used <= most_words).count()];
            let (mut words, mut start) = (Words::new(context.precision), own.len());
            for packing in own {
                words.push_index(start);
                start += packing.words;
            }
            own.iter().for_each(|packing| packing.write(&mut words));
            pages.push(TablePage {
                page: context.page_with(words.bytes.len(), &words.bytes)?,
                symbols: first..first + own.len(),
            });
            first += own.len();
        }
        let has_series = matrices.iter().any(|matrix| !matrix.series.is_empty());
        Ok(Self { serials, pages, longest_row, most_terms, has_series })
    }

    /// Its page, if it has only one.
    pub fn whole(&self) -> Option<&Page> {
        if let [only] = &self.pages[..] { Some(&only.page) } else { None }
    }

    /// Of one step of one vector, in the units of the tuning's `dispatch_work`.
    pub fn step_work(&self, width: usize) -> usize {
        4 * (self.most_terms + 8 * width)
    }
}

pub(super) fn too_large_for_a_sweep(what: &str) -> Error {
    let error = Error::new(ErrorKind::TooLarge, format!("{what} of this sweep is larger than this GPU takes"));
    error.advise("use the cpu backend").remedy(Remedy::CpuBackend)
}
