//! One matrix of a sweep times one vector.

use bytemuck::{cast_slice, cast_slice_mut};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::sparse::sparse_times;
use crate::backend::cpu::simd::Lanes;
use crate::backend::sweep::{Compressed, Dense, Entries, Form, Matrix, Number};
use crate::program::MatrixSize;
use crate::tensor::C64;

/// The real numbers on a cache line. Work vectors, like a dense matrix's columns, are padded with zeros to whole lines.
pub(super) const LINE: usize = 8;

/// `target = matrix · source` without the matrix's exponent, and for a series only one of its repeats. All three
/// vectors have room for the padded result.
#[inline(always)]
pub(super) fn apply<L: Lanes<f64>>(lanes: L, matrix: &Matrix, source: &[f64], target: &mut [f64], spare: &mut [f64]) {
    if matrix.series.is_empty() {
        return multiply(lanes, &matrix.form, source, target);
    }
    let length = matrix.real_shape()[0].next_multiple_of(LINE);
    let (generated, spare) = spare.split_at_mut(length);
    let (start, other) = (&source[..length], &mut spare[..length]);
    // Each pass overwrites the older vector, and the last must overwrite the target.
    let target = &mut target[..length];
    let (mut older, mut newer) = if matrix.series.len() % 2 == 1 { (target, other) } else { (other, target) };
    newer.copy_from_slice(start);
    older.fill(0.0);
    for pass in &matrix.series {
        multiply(lanes, &matrix.form, newer, generated);
        for (((older, newer), generated), start) in older.iter_mut().zip(&*newer).zip(&*generated).zip(start) {
            *older = pass.generated * generated + pass.newer * newer + pass.older * *older + pass.start * start;
        }
        std::mem::swap(&mut older, &mut newer);
    }
}

#[inline(always)]
fn multiply<L: Lanes<f64>>(lanes: L, form: &Form, source: &[f64], target: &mut [f64]) {
    let is_cached = |numbers: usize| numbers as f64 <= 4.0 * MatrixSize::CACHED;
    match form {
        Form::Real(Entries::Dense(dense)) if is_cached(dense.padded().len()) => {
            let columns = Columns { entries: cast_slice(dense.padded()), stride: dense.stride / 2 };
            columns.times::<L, false>(lanes, &source[..dense.columns], target);
        }
        Form::Complex(Entries::Dense(dense)) if is_cached(2 * dense.padded().len()) => {
            let columns = Columns { entries: dense.padded(), stride: dense.stride };
            columns.times::<L, true>(lanes, &source[..2 * dense.columns], target);
        }
        Form::Real(Entries::Dense(dense)) => large_times(dense, source, target),
        Form::Complex(Entries::Dense(dense)) => large_times(dense, cast_slice(source), cast_slice_mut(target)),
        Form::Real(Entries::Sparse(sparse)) => padded_sparse_times(lanes, sparse, source, target),
        Form::Complex(Entries::Sparse(sparse)) => {
            padded_sparse_times(lanes, sparse, cast_slice(source), cast_slice_mut(target))
        }
    }
}

/// A dense matrix, with its real numbers in pairs as [`Lanes`] loads them.
#[derive(Clone, Copy)]
struct Columns<'a> {
    entries: &'a [C64],
    stride: usize,
}

impl Columns<'_> {
    #[inline(always)]
    fn times<L: Lanes<f64>, const COMPLEX: bool>(self, lanes: L, source: &[f64], target: &mut [f64]) {
        let target: &mut [C64] = cast_slice_mut(&mut target[..2 * self.stride]);
        let mut done = 0;
        while done < self.stride {
            let (rest, target) = (Self { entries: &self.entries[done..], ..self }, &mut target[done..]);
            done += match (self.stride - done) / L::WIDTH {
                1 => rest.first_rows::<L, COMPLEX, 1>(lanes, source, target),
                2 => rest.first_rows::<L, COMPLEX, 2>(lanes, source, target),
                // Threes where fours would leave one or two, whose few sums would wait on their own additions.
                3 | 5 | 6 | 9 => rest.first_rows::<L, COMPLEX, 3>(lanes, source, target),
                _ => rest.first_rows::<L, COMPLEX, 4>(lanes, source, target),
            };
        }
    }

    /// Computes the first `VECTORS` vectors of the target, and returns how many pairs they hold.
    ///
    /// The source is read two numbers at a time, into separate sums. They are the parts of one complex entry, or two
    /// real entries whose additions then need not wait for each other.
    #[inline(always)]
    fn first_rows<L: Lanes<f64>, const COMPLEX: bool, const VECTORS: usize>(
        self,
        lanes: L,
        source: &[f64],
        target: &mut [C64],
    ) -> usize {
        let mut sums = [[lanes.zero(); 2]; VECTORS];
        let (pairs, odd) = source.as_chunks::<2>();
        let (step, second) = if COMPLEX { (self.stride, 0) } else { (2 * self.stride, self.stride) };
        for (index, pair) in pairs.iter().enumerate() {
            let columns = &self.entries[index * step..][..second + VECTORS * L::WIDTH];
            let (first, second) = (&columns[..VECTORS * L::WIDTH], &columns[second..][..VECTORS * L::WIDTH]);
            for (at, sum) in sums.iter_mut().enumerate() {
                sum[0] = lanes.mul_add(lanes.load(&first[at * L::WIDTH..]), lanes.splat(pair[0]), sum[0]);
                sum[1] = lanes.mul_add(lanes.load(&second[at * L::WIDTH..]), lanes.splat(pair[1]), sum[1]);
            }
        }
        for (at, [mut first, second]) in sums.into_iter().enumerate() {
            if let [last] = *odd {
                let column = lanes.load(&self.entries[pairs.len() * step + at * L::WIDTH..]);
                first = lanes.mul_add(column, lanes.splat(last), first);
            }
            let second = if COMPLEX { lanes.times_i(second) } else { second };
            lanes.store(&mut target[at * L::WIDTH..], lanes.add(first, second));
        }
        VECTORS * L::WIDTH
    }
}

fn large_times<E: Number>(matrix: &Dense<E>, source: &[E], target: &mut [E]) {
    let (result, padding) = target[..matrix.stride].split_at_mut(matrix.rows);
    let source = MatRef::from_column_major_slice(&source[..matrix.columns], matrix.columns, 1);
    let result = MatMut::from_column_major_slice_mut(result, matrix.rows, 1);
    matmul(result, Accum::Replace, matrix.view(), source, E::from(1.0), Par::Seq);
    padding.fill(E::zeroed());
}

#[inline(always)]
fn padded_sparse_times<E: Number, L: Lanes<f64>>(lanes: L, matrix: &Compressed<E>, source: &[E], target: &mut [E]) {
    let per_line = LINE * size_of::<f64>() / size_of::<E>();
    let (result, padding) = target[..matrix.rows().next_multiple_of(per_line)].split_at_mut(matrix.rows());
    padding.fill(E::zeroed());
    sparse_times(lanes, matrix, source, result);
}
