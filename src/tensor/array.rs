//! The array type: its shape, its entries in memory or mapped from a file, and its scale.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{C64, Magnitudes, binary_exponent, times_power_of_two};
use crate::error::{Error, ErrorKind, Result};

/// A complex array: dense in row-major order, or a [sparse](Self::sparse) matrix or [stack](Self::stack) of
/// them. Clones share their entries.
///
/// ```
/// let flip = qfg::Tensor::real([2, 2], [0.0, 1.0, 1.0, 0.0])?;
/// assert_eq!(flip.shape(), [2, 2]);
/// assert_eq!(flip.entries()[1].re, 1.0);
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone)]
pub struct Tensor {
    shape: Vec<usize>,
    storage: Arc<Storage>,
    pattern: Option<Arc<Pattern>>,
    exponent: i64,
}

/// Where a sparse tensor's stored entries stand. Its columns are the last axis, and its rows all the others. Columns
/// need not be sorted within a row, and repeated ones add up.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Pattern {
    /// The first entry of each row, and the end of the last.
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
}

impl Pattern {
    #[inline]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// Appends a row of `(column, value)` entries: in order, added up where they meet, and without zeros.
    pub fn push_row(&mut self, entries: &mut [(usize, C64)], values: &mut Vec<C64>) {
        // Stable, so that repeated entries add up in the order of `to_dense`, with the same rounding.
        entries.sort_by_key(|&(column, _)| column);
        for repeated in entries.chunk_by(|a, b| a.0 == b.0) {
            let sum = repeated.iter().fold(C64::ZERO, |sum, (_, value)| sum + value);
            if sum != C64::ZERO {
                self.columns.push(repeated[0].0 as u32);
                values.push(sum);
            }
        }
        self.starts.push(values.len());
    }
}

struct Storage {
    entries: Box<dyn AsRef<[C64]> + Send + Sync>,
    magnitudes: OnceLock<Magnitudes>,
}

/// The product of `shape`, unless it overflows.
pub(crate) fn entry_count(shape: &[usize]) -> Option<usize> {
    shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length))
}

pub(crate) fn row_major_strides(shape: &[usize]) -> Vec<usize> {
    let mut strides = vec![1usize; shape.len()];
    for axis in (1..shape.len()).rev() {
        strides[axis - 1] = strides[axis].saturating_mul(shape[axis]);
    }
    strides
}

/// The offset of every position of the `(length, stride)` axes, in row-major order.
pub(crate) fn offsets(axes: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    axes.fold(vec![0], |outer, (length, stride)| {
        outer.iter().flat_map(|base| (0..length).map(move |position| base + position * stride)).collect()
    })
}

/// `range` in consecutive parts of at most `length`.
pub(crate) fn stretches(range: Range<usize>, length: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    range.clone().step_by(length).map(move |start| start..range.end.min(start.saturating_add(length)))
}

/// The index along each axis of a row-major position.
pub(crate) fn unravel(position: usize, shape: &[usize]) -> Vec<usize> {
    row_major_strides(shape).iter().zip(shape).map(|(stride, length)| position / stride % length).collect()
}

/// The product of `shape`, which may be past any integer.
pub(crate) fn volume(shape: &[usize]) -> f64 {
    shape.iter().map(|&length| length as f64).product()
}

impl Tensor {
    /// A tensor from its row-major entries. Fails unless they fill the shape exactly.
    pub fn new(shape: impl Into<Vec<usize>>, entries: impl Into<Vec<C64>>) -> Result<Self> {
        let (shape, entries) = (shape.into(), entries.into());
        if entry_count(&shape) != Some(entries.len()) {
            return Err(Error::new(ErrorKind::Shape, format!("{} entries do not fill shape {shape:?}", entries.len())));
        }
        Ok(Self::from_parts(shape, entries))
    }

    /// A tensor from real row-major entries. Fails unless they fill the shape exactly.
    pub fn real(shape: impl Into<Vec<usize>>, entries: impl IntoIterator<Item = f64>) -> Result<Self> {
        Self::new(shape, entries.into_iter().map(C64::from).collect::<Vec<_>>())
    }

    /// Wraps entries, such as a vector or a mapped file, that the caller knows to fill the shape.
    pub(crate) fn from_parts(shape: impl Into<Vec<usize>>, entries: impl AsRef<[C64]> + Send + Sync + 'static) -> Self {
        let shape = shape.into();
        debug_assert_eq!(entry_count(&shape), Some(entries.as_ref().len()));
        let storage = Arc::new(Storage { entries: Box::new(entries), magnitudes: OnceLock::new() });
        Self { shape, storage, pattern: None, exponent: 0 }
    }

    /// A sparse tensor of two or more axes, whose pattern the caller knows to fit the shape and the values.
    pub(crate) fn from_pattern(shape: impl Into<Vec<usize>>, pattern: Pattern, values: Vec<C64>) -> Self {
        Self { shape: shape.into(), pattern: Some(Arc::new(pattern)), ..Self::from_parts([values.len()], values) }
    }

    /// The same tensor with `map` applied to each stored entry.
    pub(crate) fn mapped(&self, map: impl FnMut(C64) -> C64) -> Self {
        let entries: Vec<C64> = self.entries().iter().copied().map(map).collect();
        Self { storage: Self::from_parts([entries.len()], entries).storage, ..self.clone() }
    }

    /// Whether only some entries are stored. No answer is sparse.
    pub fn is_sparse(&self) -> bool {
        self.pattern.is_some()
    }

    pub(crate) fn pattern(&self) -> Option<&Pattern> {
        self.pattern.as_deref()
    }

    pub(crate) fn identity(size: usize) -> Self {
        let entries: Vec<C64> = (0..size * size).map(|at| C64::from(f64::from(at % (size + 1) == 0))).collect();
        Self::from_parts([size, size], entries)
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// As a matrix whose columns are the last axis, and whose rows are all the others.
    pub(crate) fn matrix_shape(&self) -> [usize; 2] {
        self.shape.split_last().map_or([1, 1], |(&columns, others)| [others.iter().product(), columns])
    }

    /// The entries in row-major order, to be multiplied by ten to the power [`log10_scale`](Self::log10_scale). Of
    /// a sparse matrix, only those that are stored: see [`sparse_entries`](Self::sparse_entries) and
    /// [`to_dense`](Self::to_dense).
    pub fn entries(&self) -> &[C64] {
        (*self.storage.entries).as_ref()
    }

    /// Zero, except in results too large or too small for `f64`.
    pub fn log10_scale(&self) -> f64 {
        self.exponent as f64 * std::f64::consts::LOG10_2
    }

    /// The entries are to be multiplied by two to this power.
    pub(crate) fn exponent(&self) -> i64 {
        self.exponent
    }

    pub(crate) fn with_exponent(self, exponent: i64) -> Self {
        Self { exponent, ..self }
    }

    /// The same values with exponent 0, which may overflow or underflow.
    pub(crate) fn unscaled(&self) -> Self {
        if self.exponent == 0 {
            return self.clone();
        }
        self.mapped(|entry| times_power_of_two(entry, self.exponent)).with_exponent(0)
    }

    /// The same values with exponent 0 if they fit comfortably in `f64`, and else with the largest near 1.
    pub(crate) fn plain_if_possible(&self) -> Self {
        const COMFORTABLE: u64 = 400;
        let largest = self.magnitudes().largest;
        let scale = self.exponent.saturating_add(binary_exponent(largest));
        let exponent = if largest == 0.0 || scale.unsigned_abs() <= COMFORTABLE { 0 } else { scale };
        self.clone().with_exponent(self.exponent.saturating_sub(exponent)).unscaled().with_exponent(exponent)
    }

    /// A sparse tensor must keep its last axis.
    pub(crate) fn reshaped(&self, shape: impl Into<Vec<usize>>) -> Self {
        let reshaped = Self { shape: shape.into(), ..self.clone() };
        debug_assert!(match self.is_sparse() {
            true => reshaped.matrix_shape() == self.matrix_shape(),
            false => entry_count(&reshaped.shape) == Some(self.entries().len()),
        });
        reshaped
    }

    /// Found in one pass on first use, and shared by all clones.
    pub(crate) fn magnitudes(&self) -> Magnitudes {
        // Not `get_or_init`: a worker that steals a job while it holds the cell could wait for itself.
        if let Some(&known) = self.storage.magnitudes.get() {
            return known;
        }
        let found = Magnitudes::of(self.entries());
        *self.storage.magnitudes.get_or_init(|| found)
    }

    /// Equal for tensors that share their entries, for as long as one of them lives.
    pub(crate) fn storage_id(&self) -> usize {
        Arc::as_ptr(&self.storage) as usize
    }
}

impl PartialEq for Tensor {
    fn eq(&self, other: &Self) -> bool {
        let same_entries = || self.storage_id() == other.storage_id() || self.entries() == other.entries();
        self.shape == other.shape && self.exponent == other.exponent && self.pattern == other.pattern && same_entries()
    }
}

impl fmt::Debug for Tensor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let first = &self.entries()[..self.entries().len().min(16)];
        let mut fields = out.debug_struct("Tensor");
        fields.field("shape", &self.shape).field("exponent", &self.exponent).field("first_entries", &first).finish()
    }
}
