//! Sparse matrices on the device, in slabs that each fit one binding and one loop.

use std::collections::hash_map::Entry;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::context::Context;
use super::pool::Page;
use super::shaders::Variant;
use super::words::Words;
use crate::error::Result;
use crate::tensor::{C64, Pattern, Tensor};

pub(super) struct SparseMatrix {
    /// Keeps its storage's identity from being reused.
    _tensor: Tensor,
    pub is_complex: bool,
    /// What the stored values are still to be multiplied by.
    pub scale: f64,
    /// Those that begin rows come first, and cover each row once.
    pub slabs: Vec<Slab>,
}

/// Consecutive rows, or a part of each if they are long: `matrix` in `series.wgsl`.
pub(super) struct Slab {
    pub page: Page,
    pub rows: Range<usize>,
    pub begins_rows: bool,
    pub entries: usize,
    /// How far right of its block's diagonal an entry may be.
    pub reach: RangeInclusive<isize>,
}

/// The same part of every row: at most `length` entries after the first `skipped`.
#[derive(Clone, Copy)]
struct Layer<'a> {
    pattern: &'a Pattern,
    skipped: usize,
    length: usize,
}

impl Layer<'_> {
    fn row(self, row: usize) -> Range<usize> {
        let whole = self.pattern.row(row);
        (whole.start + self.skipped).min(whole.end)..(whole.start + self.skipped + self.length).min(whole.end)
    }

    /// Runs of rows of at most `most_words` words. Only the first layer keeps empty rows at their ends.
    fn slabs(self, words_per_entry: usize, most_words: usize) -> Vec<Range<usize>> {
        let mut slabs: Vec<Range<usize>> = vec![];
        let mut words = 0;
        for row in (0..self.pattern.starts.len() - 1).filter(|&row| self.skipped == 0 || !self.row(row).is_empty()) {
            let own = words_per_entry * self.row(row).len();
            match slabs.last_mut() {
                Some(slab) if words + (row + 1 - slab.end) + own <= most_words => {
                    words += row + 1 - slab.end + own;
                    slab.end = row + 1;
                }
                _ => {
                    words = 2 + own;
                    slabs.push(row..row + 1);
                }
            }
        }
        slabs
    }
}

/// The matrices on the device, by their storage.
#[derive(Default)]
pub(super) struct SparseMatrices {
    known: FxHashMap<usize, Arc<SparseMatrix>>,
    zero: Option<Arc<SparseMatrix>>,
}

impl SparseMatrices {
    /// Uploaded on first use.
    pub fn get(&mut self, context: &mut Context, tensor: &Tensor) -> Result<Arc<SparseMatrix>> {
        Ok(Arc::clone(match self.known.entry(tensor.storage_id()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Arc::new(write_sparse(context, tensor)?)),
        }))
    }

    /// Of one row.
    pub fn zero(&mut self, context: &mut Context) -> Result<Arc<SparseMatrix>> {
        let zero = match self.zero.take() {
            Some(zero) => zero,
            None => Arc::new(write_sparse(context, &Tensor::sparse([1, 1], [])?)?),
        };
        Ok(Arc::clone(self.zero.insert(zero)))
    }

    #[cfg(test)]
    pub fn count(&self) -> usize {
        self.known.len()
    }
}

fn write_sparse(context: &mut Context, tensor: &Tensor) -> Result<SparseMatrix> {
    let scale = tensor.magnitudes().scale();
    let pattern = tensor.pattern().expect("the matrices of a series are sparse");
    let is_complex = tensor.entries().iter().any(|entry| entry.im != 0.0);
    let (words_per_entry, word_bytes) = (2 + usize::from(is_complex), context.bytes(1) / 2);
    context
        .stream
        .ensure_room((words_per_entry * tensor.entries().len() + pattern.starts.len()) as u64 * word_bytes)?;
    // A slab is one transfer, so that the host never holds a second copy of the matrix.
    let most_words = (context.stream.staging_bytes() / word_bytes) as usize;
    let length = Variant::DIRECT.most_terms().min(most_words / 4);
    let longest_row = pattern.starts.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
    let mut slabs = vec![];
    for skipped in (0..longest_row.max(1)).step_by(length) {
        let layer = Layer { pattern, skipped, length };
        for rows in layer.slabs(words_per_entry, most_words) {
            slabs.push(write_slab(context, tensor, scale, layer, rows, words_per_entry)?);
        }
    }
    Ok(SparseMatrix { _tensor: tensor.clone(), is_complex, scale, slabs })
}

fn write_slab(
    context: &mut Context,
    tensor: &Tensor,
    divisor: f64,
    layer: Layer<'_>,
    rows: Range<usize>,
    words_per_entry: usize,
) -> Result<Slab> {
    let mut words = Words::new(context.precision);
    let mut entries = 0;
    words.push_index(rows.len() + 1);
    for row in rows.clone() {
        entries += layer.row(row).len();
        words.push_index(rows.len() + 1 + words_per_entry * entries);
    }
    let (values, size, mut least, mut most) = (tensor.entries(), tensor.matrix_shape()[1], 0, 0);
    for row in rows.clone() {
        let diagonal = (row % size) as isize;
        for at in layer.row(row) {
            let (column, C64 { re, im }) = (layer.pattern.columns[at] as usize, values[at] / divisor);
            (least, most) = (least.min(column as isize - diagonal), most.max(column as isize - diagonal));
            words.push_index(column);
            [re, im][..words_per_entry - 1].iter().for_each(|&part| words.push_real(part));
        }
    }
    let page = context.page_with(words.bytes.len(), &words.bytes)?;
    Ok(Slab { page, rows, begins_rows: layer.skipped == 0, entries, reach: least..=most })
}
