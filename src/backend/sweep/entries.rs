//! The entries of a sweep's matrix, real or complex, dense or sparse; and the algebra that makes one from others.

use std::borrow::Cow;
use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Mul};
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::banded::Banded;
use crate::program::{Coordinates, MatrixSize};
use crate::tensor::C64;

/// `f64` or [`C64`].
pub(crate) trait Number:
    faer::traits::ComplexField
    + Pod
    + Add<Output = Self>
    + AddAssign
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
    + From<f64>
{
    const COORDINATES: Coordinates;

    /// A real number takes the real part.
    fn of(value: C64) -> Self;
}

impl Number for f64 {
    const COORDINATES: Coordinates = Coordinates::Real;

    fn of(value: C64) -> Self {
        value.re
    }
}

impl Number for C64 {
    const COORDINATES: Coordinates = Coordinates::Amplitudes;

    fn of(value: C64) -> Self {
        value
    }
}

#[derive(Clone)]
pub(crate) enum Entries<E> {
    Dense(Dense<E>),
    Sparse(Compressed<E>),
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; 8]);

/// Column after column, each padded with zeros to whole cache lines.
#[derive(Clone)]
pub(crate) struct Dense<E> {
    pub rows: usize,
    pub columns: usize,
    /// The length of a padded column.
    pub stride: usize,
    lines: Vec<CacheLine>,
    number: PhantomData<E>,
}

/// Row after row, in compressed form.
#[derive(Clone)]
pub(crate) struct Compressed<E> {
    pub columns: usize,
    /// The first entry of each row, and the end of the last.
    pub starts: Vec<u32>,
    pub indices: Vec<u32>,
    pub values: Vec<E>,
    /// Made when it first multiplies a vector.
    banded: OnceLock<Option<Banded<E>>>,
}

impl<E: Number> Dense<E> {
    fn zeros(rows: usize, columns: usize) -> Self {
        let per_line = size_of::<CacheLine>() / size_of::<E>();
        let lines = vec![CacheLine::zeroed(); rows.div_ceil(per_line) * columns];
        Self { rows, columns, stride: rows.next_multiple_of(per_line), lines, number: PhantomData }
    }

    pub fn padded(&self) -> &[E] {
        bytemuck::cast_slice(&self.lines)
    }

    pub fn view(&self) -> MatRef<'_, E> {
        MatRef::from_column_major_slice_with_stride(self.padded(), self.rows, self.columns, self.stride)
    }

    fn view_mut(&mut self) -> MatMut<'_, E> {
        let padded =
            MatMut::from_column_major_slice_mut(bytemuck::cast_slice_mut(&mut self.lines), self.stride, self.columns);
        padded.subrows_mut(0, self.rows)
    }
}

impl<E: Number> Compressed<E> {
    pub fn empty(columns: usize) -> Self {
        Self { columns, starts: vec![0], indices: Vec::new(), values: Vec::new(), banded: OnceLock::new() }
    }

    pub fn banded(&self) -> Option<&Banded<E>> {
        self.banded.get_or_init(|| Banded::of(self.rows(), self.values.len(), |row| self.row(row))).as_ref()
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, E)> + Clone {
        let stored = self.starts[row] as usize..self.starts[row + 1] as usize;
        self.indices[stored.clone()].iter().map(|&column| column as usize).zip(self.values[stored].iter().copied())
    }

    /// Appends a row whose columns are distinct, without its zeros.
    pub fn push_row(&mut self, entries: impl Iterator<Item = (usize, E)>) {
        for (column, value) in entries.filter(|entry| entry.1 != E::zeroed()) {
            self.indices.push(column as u32);
            self.values.push(value);
        }
        self.starts.push(self.values.len() as u32);
    }

    /// The matrix whose row `r` is the sum of the terms that `fill(r, …)` adds.
    pub fn summed(rows: usize, columns: usize, mut fill: impl FnMut(usize, &mut RowSum<E>)) -> Self {
        let mut matrix = Self::empty(columns);
        let mut sum = RowSum { totals: vec![E::zeroed(); columns], met: vec![false; columns], order: Vec::new() };
        for row in 0..rows {
            fill(row, &mut sum);
            let RowSum { totals, met, order } = &mut sum;
            matrix.push_row(order.drain(..).map(|column| {
                met[column] = false;
                (column, std::mem::replace(&mut totals[column], E::zeroed()))
            }));
        }
        matrix
    }
}

/// One row on its way into a [`Compressed`] matrix.
pub(crate) struct RowSum<E> {
    totals: Vec<E>,
    met: Vec<bool>,
    order: Vec<usize>,
}

impl<E: Number> RowSum<E> {
    #[inline]
    pub fn add(&mut self, column: usize, value: E) {
        if !std::mem::replace(&mut self.met[column], true) {
            self.order.push(column);
        }
        self.totals[column] += value;
    }
}

impl<E: Number> Entries<E> {
    pub fn shape(&self) -> [usize; 2] {
        match self {
            Self::Dense(dense) => [dense.rows, dense.columns],
            Self::Sparse(sparse) => [sparse.rows(), sparse.columns],
        }
    }

    pub fn size(&self) -> MatrixSize {
        let non_zeros = match self {
            Self::Dense(dense) => {
                pulp::Arch::new().dispatch(|| dense.padded().iter().filter(|&&entry| entry != E::zeroed()).count())
            }
            Self::Sparse(sparse) => sparse.values.len(),
        };
        let [rows, columns] = self.shape();
        MatrixSize { rows, columns, non_zeros, coordinates: E::COORDINATES }
    }

    /// All stored real and imaginary parts.
    pub fn reals_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Dense(dense) => bytemuck::cast_slice_mut(&mut dense.lines),
            Self::Sparse(sparse) => {
                sparse.banded.take();
                bytemuck::cast_slice_mut(&mut sparse.values)
            }
        }
    }

    pub fn dense(&self) -> Cow<'_, Dense<E>> {
        let sparse = match self {
            Self::Dense(dense) => return Cow::Borrowed(dense),
            Self::Sparse(sparse) => sparse,
        };
        let mut dense = Dense::zeros(sparse.rows(), sparse.columns);
        let mut view = dense.view_mut();
        for row in 0..sparse.rows() {
            sparse.row(row).for_each(|(column, value)| view[(row, column)] = value);
        }
        Cow::Owned(dense)
    }

    pub fn compressed(&self) -> Cow<'_, Compressed<E>> {
        let dense = match self {
            Self::Dense(dense) => dense,
            Self::Sparse(sparse) => return Cow::Borrowed(sparse),
        };
        let mut sparse = Compressed::empty(dense.columns);
        for row in 0..dense.rows {
            sparse.push_row(dense.padded()[row..].iter().step_by(dense.stride).copied().enumerate());
        }
        Cow::Owned(sparse)
    }

    /// In whichever form multiplies a vector sooner.
    pub fn in_best_form(self, size: MatrixSize) -> Self {
        match (&self, size.is_better_dense()) {
            (Self::Sparse(_), true) => Self::Dense(self.dense().into_owned()),
            (Self::Dense(_), false) => Self::Sparse(self.compressed().into_owned()),
            _ => self,
        }
    }

    pub fn dense_product(&self, earlier: &Self) -> Self {
        /// Fewer multiply-adds are over before another thread has woken.
        const SHARED: usize = 1 << 21;
        let (left, right) = (self.dense(), earlier.dense());
        let mut product = Dense::zeros(left.rows, right.columns);
        let threads = if left.rows * left.columns * right.columns < SHARED { Par::Seq } else { Par::rayon(0) };
        matmul(product.view_mut(), Accum::Replace, left.view(), right.view(), E::from(1.0), threads);
        Self::Dense(product)
    }

    pub fn sparse_product(&self, earlier: &Self) -> Self {
        let (left, right) = (self.compressed(), earlier.compressed());
        Self::Sparse(Compressed::summed(left.rows(), right.columns, |row, sum| {
            for (inner, a) in left.row(row) {
                right.row(inner).for_each(|(column, b)| sum.add(column, a * b));
            }
        }))
    }

    pub fn transposed(&self) -> Self {
        let sparse = match self {
            Self::Dense(dense) => {
                let mut transposed = Dense::zeros(dense.columns, dense.rows);
                transposed.view_mut().copy_from(dense.view().transpose());
                return Self::Dense(transposed);
            }
            Self::Sparse(sparse) => sparse,
        };
        let mut starts = vec![0; sparse.columns + 1];
        sparse.indices.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..sparse.columns).for_each(|column| starts[column + 1] += starts[column]);
        let mut next = starts.clone();
        let mut transposed = Compressed {
            starts,
            indices: sparse.indices.clone(),
            values: sparse.values.clone(),
            ..Compressed::empty(sparse.rows())
        };
        for row in 0..sparse.rows() {
            for (column, value) in sparse.row(row) {
                transposed.indices[next[column] as usize] = row as u32;
                transposed.values[next[column] as usize] = value;
                next[column] += 1;
            }
        }
        Self::Sparse(transposed)
    }
}
