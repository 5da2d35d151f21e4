//! Recorded real numbers, in the precision in which they were given.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

/// A flat list, NaN where unknown. It is in memory or mapped from a file, and clones share it.
#[derive(Clone)]
pub(crate) enum Reals {
    Single(Arc<dyn AsRef<[f32]> + Send + Sync>),
    Double(Arc<dyn AsRef<[f64]> + Send + Sync>),
}

#[derive(Clone, Copy)]
pub(crate) enum RealRow<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

impl From<Vec<f64>> for Reals {
    fn from(values: Vec<f64>) -> Self {
        Self::Double(Arc::new(values))
    }
}

impl Reals {
    pub fn all(&self) -> RealRow<'_> {
        match self {
            Self::Single(values) => RealRow::Single((**values).as_ref()),
            Self::Double(values) => RealRow::Double((**values).as_ref()),
        }
    }
}

impl fmt::Debug for Reals {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} real numbers", self.all().len())
    }
}

impl RealRow<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Single(values) => values.len(),
            Self::Double(values) => values.len(),
        }
    }

    #[inline]
    pub fn at(self, at: usize) -> f64 {
        match self {
            Self::Single(values) => values[at].into(),
            Self::Double(values) => values[at],
        }
    }

    pub fn values(self) -> impl Iterator<Item = f64> {
        (0..self.len()).map(move |at| self.at(at))
    }

    fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Single(values) => Self::Single(&values[range]),
            Self::Double(values) => Self::Double(&values[range]),
        }
    }

    pub(super) fn first_infinite(self) -> Option<usize> {
        fn has_one<T: Copy + Into<f64> + Sync>(values: &[T]) -> bool {
            // No early exit within a chunk, so that it compiles to vector instructions.
            let of_chunk = |chunk: &[T]| chunk.iter().fold(false, |found, &value| found | value.into().is_infinite());
            if values.len() <= 1 << 16 { of_chunk(values) } else { values.par_chunks(1 << 16).any(of_chunk) }
        }
        let is_there = match self {
            Self::Single(values) => has_one(values),
            Self::Double(values) => has_one(values),
        };
        is_there.then(|| self.values().position(f64::is_infinite)).flatten()
    }
}

/// One record in each row. Each value is finite, or NaN.
#[derive(Clone, Debug)]
pub(crate) struct RealTable {
    pub rows: usize,
    pub length: usize,
    pub(super) values: Reals,
}

impl RealTable {
    /// From row-major values.
    pub fn new(length: usize, values: Vec<f64>) -> Self {
        Self { rows: values.len() / length, length, values: values.into() }
    }

    /// A table of one row serves every row.
    pub fn row(&self, row: usize) -> RealRow<'_> {
        let start = row.min(self.rows - 1) * self.length;
        self.values.all().slice(start..start + self.length)
    }
}
