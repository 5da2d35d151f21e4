//! Sparse matrices and stacks of them in compressed rows, and the little algebra that preparing an evolution needs.

use rayon::prelude::*;

use super::{C64, Pattern, Tensor};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;

pub(super) const BYTES_PER_ENTRY: f64 = (size_of::<C64>() + size_of::<u32>()) as f64;

impl Tensor {
    /// A sparse matrix from `(row, column, value)` entries, which add up where they meet. As an operator, a
    /// Hamiltonian or an observable it stays sparse. A step that takes n matrices takes them as one of shape
    /// `[n · M, M]`, or as a [`stack`](Self::stack).
    ///
    /// ```
    /// let hop = qfg::Complex64::new(0.0, 1.0);
    /// let matrix = qfg::Tensor::sparse([2, 2], [(0, 1, hop), (1, 0, -hop)])?;
    /// assert_eq!(matrix.entries().len(), 2);
    /// assert_eq!(matrix.to_dense()?.entries()[2], -hop);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn sparse(shape: [usize; 2], entries: impl IntoIterator<Item = (usize, usize, C64)>) -> Result<Self> {
        let entries: Vec<(usize, usize, C64)> = entries.into_iter().collect();
        if let Some((row, column, _)) = entries.iter().find(|entry| entry.0 >= shape[0] || entry.1 >= shape[1]) {
            return Err(Error::new(ErrorKind::Shape, format!("entry [{row}, {column}] is outside shape {shape:?}")));
        }
        Self::from_entries(shape, entries.iter().copied())
    }

    /// From entries inside the shape, which are read twice.
    pub(crate) fn from_entries(
        shape: [usize; 2],
        entries: impl Iterator<Item = (usize, usize, C64)> + Clone,
    ) -> Result<Self> {
        if u32::try_from(shape[1]).is_err() {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format!("a sparse matrix has fewer than 2^32 columns, not {}", shape[1]),
            ));
        }
        ensure_fits("a sparse matrix", 16.0 * shape[0] as f64)?;
        let mut starts = vec![0; shape[0] + 1];
        entries.clone().for_each(|(row, ..)| starts[row + 1] += 1);
        (0..shape[0]).for_each(|row| starts[row + 1] += starts[row]);
        ensure_fits("a sparse matrix", BYTES_PER_ENTRY * starts[shape[0]] as f64)?;
        let (mut next, mut columns, mut values) =
            (starts.clone(), vec![0; starts[shape[0]]], vec![C64::ZERO; starts[shape[0]]]);
        entries.for_each(|(row, column, value)| {
            (columns[next[row]], values[next[row]]) = (column as u32, value);
            next[row] += 1;
        });
        Ok(Self::from_pattern(shape, Pattern { starts, columns }, values))
    }

    pub(crate) fn sparse_identity(size: usize) -> Result<Self> {
        Self::from_entries([size, size], (0..size).map(|at| (at, at, C64::ONE)))
    }

    /// The same tensor with every entry stored. Fails if that does not fit in memory.
    pub fn to_dense(&self) -> Result<Self> {
        if !self.is_sparse() {
            return Ok(self.clone());
        }
        let [rows, columns] = self.matrix_shape();
        ensure_fits(&format!("a dense {rows} × {columns} matrix"), 16.0 * rows as f64 * columns as f64)?;
        let mut entries = vec![C64::ZERO; rows * columns];
        self.stored().for_each(|(row, column, value)| entries[row * columns + column] += value);
        Ok(Self::from_parts(self.shape(), entries).with_exponent(self.exponent()))
    }

    /// A sparse matrix whose columns are the last axis, and whose rows are all the others.
    pub(crate) fn to_sparse(&self) -> Result<Self> {
        let [rows, columns] = self.matrix_shape();
        if self.is_sparse() {
            return Ok(self.reshaped([rows, columns]));
        }
        let entries = self.entries().iter().enumerate().filter(|(_, value)| **value != C64::ZERO);
        Self::from_entries([rows, columns], entries.map(|(at, &value)| (at / columns, at % columns, value)))
    }

    /// The same sparse tensor with the columns of each row in order, none of them twice, and no stored zero.
    pub(crate) fn sorted_and_merged(&self) -> Self {
        let mut pattern = Pattern { starts: vec![0], columns: Vec::with_capacity(self.entries().len()) };
        let mut values = Vec::with_capacity(self.entries().len());
        let mut entries = Vec::new();
        for row in 0..self.matrix_shape()[0] {
            entries.clear();
            entries.extend(self.row(row));
            pattern.push_row(&mut entries, &mut values);
        }
        Self::from_pattern(self.shape(), pattern, values).with_exponent(self.exponent())
    }

    /// The `(column, value)` entries of one row of a sparse matrix.
    #[inline]
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, C64)> + Clone {
        let pattern = self.pattern().expect("only sparse matrices are read by row");
        let (columns, values) = (&pattern.columns[pattern.row(row)], &self.entries()[pattern.row(row)]);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// The `(row, column, value)` entries of a sparse matrix, in the order of [`entries`](Self::entries); `None` for a
    /// dense tensor. In a stack, the rows of each matrix follow those of the one before.
    pub fn sparse_entries(&self) -> Option<impl Iterator<Item = (usize, usize, C64)>> {
        self.is_sparse().then(|| self.stored())
    }

    /// The `(row, column, value)` entries of a sparse matrix.
    pub(crate) fn stored(&self) -> impl Iterator<Item = (usize, usize, C64)> + Clone {
        (0..self.matrix_shape()[0]).flat_map(|row| self.row(row).map(move |(column, value)| (row, column, value)))
    }

    pub(crate) fn transposed(&self) -> Result<Self> {
        let [rows, columns] = self.matrix_shape();
        Self::from_entries([columns, rows], self.stored().map(|(row, column, value)| (column, row, value)))
    }

    /// Of a sparse stack of square blocks: each block transposed, with `map` applied to its entries.
    pub(crate) fn blocks_transposed(&self, map: fn(C64) -> C64) -> Result<Self> {
        let shape @ [_, size] = self.matrix_shape();
        Self::from_entries(
            shape,
            self.stored().map(|(row, column, value)| (row - row % size + column, row % size, map(value))),
        )
    }

    /// Of each block of a sparse stack.
    pub(crate) fn adjoint(&self) -> Result<Self> {
        self.blocks_transposed(|entry| entry.conj())
    }

    /// Block by block, for sparse stacks of one shape.
    pub(crate) fn times(&self, right: &Self) -> Result<Self> {
        Ok(Self::sum_of_block_products(self.matrix_shape(), &[(C64::ONE, self, Some(right))])?.sorted_and_merged())
    }

    /// `Σ weight · matrix`, for at least one sparse stack, all of one shape.
    pub(crate) fn weighted_sum<'a>(terms: impl IntoIterator<Item = (C64, &'a Self)>) -> Result<Self> {
        let terms: Vec<_> = terms.into_iter().map(|(weight, matrix)| (weight, matrix, None)).collect();
        Ok(Self::sum_of_block_products(terms[0].1.matrix_shape(), &terms)?.sorted_and_merged())
    }

    /// Whether every block of a sparse stack is diagonal.
    pub(crate) fn is_diagonal(&self) -> bool {
        let size = self.matrix_shape()[1];
        self.stored().all(|(row, column, _)| row % size == column)
    }

    /// The diagonals of the blocks of a sparse stack, one after another.
    pub(crate) fn diagonals(&self) -> Vec<C64> {
        let [rows, size] = self.matrix_shape();
        let on_diagonal = |row: usize| self.row(row).filter(|entry| entry.0 == row % size).map(|entry| entry.1).sum();
        (0..rows).map(on_diagonal).collect()
    }

    /// At least the spectral norm of every block of a sparse stack.
    pub(crate) fn norm_bound(&self) -> f64 {
        let [rows, size] = self.matrix_shape();
        let (mut of_rows, mut of_columns) = (vec![0.0; rows], vec![0.0; rows]);
        for (row, column, value) in self.stored() {
            of_rows[row] += value.norm();
            of_columns[row - row % size + column] += value.norm();
        }
        [of_rows, of_columns].map(|sums| sums.into_iter().fold(0.0, f64::max).sqrt()).iter().product()
    }

    /// `Σ weight · left · right` over sparse stacks of square blocks of one shape; no `right` is the identity.
    pub(crate) fn sum_of_block_products(shape: [usize; 2], terms: &[(C64, &Self, Option<&Self>)]) -> Result<Self> {
        let (size, mut pattern, mut values) = (shape[1], Pattern { starts: vec![0], columns: Vec::new() }, Vec::new());
        // Where each column's sum stands, if that is in the current row.
        let mut places = vec![usize::MAX; size];
        for row in 0..shape[0] {
            let start = values.len();
            let mut add = |column: usize, value: C64| {
                if !(start..values.len()).contains(&places[column]) {
                    places[column] = values.len();
                    pattern.columns.push(column as u32);
                    values.push(C64::ZERO);
                }
                values[places[column]] += value;
            };
            for &(weight, left, right) in terms {
                for (inner, a) in left.row(row) {
                    match right {
                        Some(right) => {
                            right.row(row - row % size + inner).for_each(|(column, b)| add(column, weight * a * b))
                        }
                        None => add(inner, weight * a),
                    }
                }
            }
            pattern.starts.push(values.len());
            ensure_fits("a product of sparse matrices", 2.0 * BYTES_PER_ENTRY * values.len() as f64)?;
        }
        Ok(Self::from_pattern(shape, pattern, values))
    }

    /// Bounds on the eigenvalues of all Hermitian blocks of a sparse stack, from Gershgorin's discs.
    pub(crate) fn eigenvalue_bounds(&self) -> (f64, f64) {
        let [rows, size] = self.matrix_shape();
        let disc = |row: usize| {
            let (centre, radius) = self.row(row).fold((0.0, 0.0), |(centre, radius), (column, value)| match value {
                _ if column == row % size => (centre + value.re, radius),
                C64 { re, im: 0.0 } => (centre, radius + re.abs()),
                _ => (centre, radius + value.norm()),
            });
            (centre - radius, centre + radius)
        };
        (0..rows)
            .into_par_iter()
            .with_min_len(1 << 12)
            .map(disc)
            .reduce(|| (f64::MAX, f64::MIN), |a, b| (a.0.min(b.0), a.1.max(b.1)))
    }

    /// A row in which a block of a sparse stack differs from its adjoint by more than `tolerance` times the largest
    /// entry. One pass with random phases finds it.
    pub(crate) fn non_hermitian_row(&self, tolerance: f64) -> Option<usize> {
        let [rows, size] = self.matrix_shape();
        let mut rng = fastrand::Rng::with_seed(0);
        let phases: Vec<C64> = (0..size)
            .map(|_| C64::new(rng.f64() - 0.5, rng.f64() - 0.5))
            .map(|point| point / point.norm_sqr().sqrt())
            .collect();
        let mut difference = vec![C64::ZERO; rows];
        for row in 0..rows {
            let within = row % size;
            let mut sum = C64::ZERO;
            for (column, value) in self.row(row) {
                sum += value * phases[column];
                difference[row - within + column] -= value.conj() * phases[within];
            }
            difference[row] += sum;
        }
        let allowed = tolerance * self.magnitudes().largest;
        difference.iter().position(|entry| entry.l1_norm() > allowed)
    }
}
