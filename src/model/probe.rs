//! Matrix identities tested in time proportional to the matrix, by applying both sides to random vectors.

use std::ops::Range;

use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// A job with fewer entries than this is not worth another thread.
const PARALLEL_ENTRIES: usize = 1 << 18;

/// Two fixed vectors of random phases. A defect in one entry of a matrix shows at full size in its product with them.
pub(super) fn probes(size: usize) -> [Vec<C64>; 2] {
    let mut rng = fastrand::Rng::with_seed(0x5eed);
    [(); 2].map(|()| (0..size).map(|_| C64::cis(rng.f64() * std::f64::consts::TAU)).collect())
}

/// The largest modulus; infinite if anything overflowed.
pub(super) fn largest(values: impl IntoIterator<Item = C64>) -> f64 {
    let squares = values.into_iter().map(|value| if value.is_nan() { f64::INFINITY } else { value.norm_sqr() });
    squares.fold(0.0, f64::max).sqrt()
}

pub(super) fn times(matrix: &[C64], vector: &[C64]) -> Vec<C64> {
    matrix.chunks_exact(vector.len()).map(|row| row.iter().zip(vector).map(|(a, b)| a * b).sum()).collect()
}

/// About the largest entry of AᴴA − I, for the matrix A with `size` columns. Stacked Kraus operators are such an A.
pub(super) fn isometry_defect(rows: &[C64], size: usize) -> f64 {
    /// A fixed number, so that the result does not depend on the machine's threads.
    const MOST_PARTS: usize = 64;
    let probes = probes(size);
    let apply = |rows| pulp::Arch::new().dispatch(Gram { rows, probes: &probes });
    let parts = if rows.len() <= PARALLEL_ENTRIES {
        vec![apply(rows)]
    } else {
        rows.par_chunks((rows.len() / MOST_PARTS).max(PARALLEL_ENTRIES).next_multiple_of(size)).map(apply).collect()
    };
    let residual = |which: usize, at: usize| parts.iter().map(|part| part[which][at]).sum::<C64>() - probes[which][at];
    largest((0..size).flat_map(|at| [residual(0, at), residual(1, at)]))
}

/// As [`isometry_defect`], for some rows of a sparse tensor.
pub(super) fn sparse_isometry_defect(matrix: &Tensor, rows: Range<usize>) -> f64 {
    largest(probes(matrix.matrix_shape()[1]).into_iter().flat_map(|probe| {
        let mut residual: Vec<C64> = probe.iter().map(|entry| -entry).collect();
        for row in rows.clone() {
            let weight: C64 = matrix.row(row).map(|(column, value)| value * probe[column]).sum();
            matrix.row(row).for_each(|(column, value)| residual[column] += value.conj() * weight);
        }
        residual
    }))
}

/// AᴴAv for both probes, reading each row from memory once.
struct Gram<'a> {
    rows: &'a [C64],
    probes: &'a [Vec<C64>; 2],
}

impl WithSimd for Gram<'_> {
    type Output = [Vec<C64>; 2];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let size = self.probes[0].len();
        let mut sums = [vec![C64::ZERO; size], vec![C64::ZERO; size]];
        for row in self.rows.chunks_exact(size) {
            for (sum, weight) in sums.iter_mut().zip(dot_both(simd, row, self.probes)) {
                add_conjugate(simd, sum, row, weight);
            }
        }
        sums
    }
}

#[inline(always)]
fn dot_both<S: Simd>(simd: S, row: &[C64], [first, second]: &[Vec<C64>; 2]) -> [C64; 2] {
    let (row, row_tail) = S::as_simd_c64s(row);
    let ((first, first_tail), (second, second_tail)) = (S::as_simd_c64s(first), S::as_simd_c64s(second));
    let mut sums = [simd.splat_c64s(C64::ZERO); 2];
    for ((&entry, &first), &second) in row.iter().zip(first).zip(second) {
        // A separate addition keeps the chain of dependent instructions short.
        sums[0] = simd.add_c64s(sums[0], simd.mul_e_c64s(entry, first));
        sums[1] = simd.add_c64s(sums[1], simd.mul_e_c64s(entry, second));
    }
    let tail = |probe: &[C64]| row_tail.iter().zip(probe).map(|(a, b)| a * b).sum::<C64>();
    [simd.reduce_sum_c64s(sums[0]) + tail(first_tail), simd.reduce_sum_c64s(sums[1]) + tail(second_tail)]
}

/// `sum += conj(row) · weight`.
#[inline(always)]
fn add_conjugate<S: Simd>(simd: S, sum: &mut [C64], row: &[C64], weight: C64) {
    let ((sum, sum_tail), (row, row_tail)) = (S::as_mut_simd_c64s(sum), S::as_simd_c64s(row));
    let weights = simd.splat_c64s(weight);
    for (sum, &entry) in sum.iter_mut().zip(row) {
        *sum = simd.conj_mul_add_e_c64s(entry, weights, *sum);
    }
    for (sum, entry) in sum_tail.iter_mut().zip(row_tail) {
        *sum += entry.conj() * weight;
    }
}

/// The largest real or imaginary part in A − Aᴴ, and its row and column.
pub(super) fn hermitian_defect(matrix: &[C64], size: usize) -> (f64, [usize; 2]) {
    /// Rows compared together, so that reading down a column uses whole cache lines.
    const BAND: usize = 16;
    let mut worst = (0.0, [0, 0]);
    for first in (0..size).step_by(BAND) {
        for column in first..size {
            for row in first..(first + BAND).min(column + 1) {
                let difference = matrix[row * size + column] - matrix[column * size + row].conj();
                let defect = difference.re.abs().max(difference.im.abs());
                if defect > worst.0 {
                    worst = (defect, [row, column]);
                }
            }
        }
    }
    worst
}

/// As [`hermitian_defect`], for a sparse matrix.
pub(super) fn sparse_hermitian_defect(matrix: &Tensor) -> Result<(f64, [usize; 2])> {
    let minus_adjoint = matrix.stored().map(|(row, column, value)| (column, row, -value.conj()));
    let difference = Tensor::from_entries(matrix.matrix_shape(), matrix.stored().chain(minus_adjoint))?;
    let mut worst = (0.0, [0, 0]);
    for (row, column, value) in difference.sorted_and_merged().stored() {
        let defect = value.re.abs().max(value.im.abs());
        if defect > worst.0 {
            worst = (defect, [row, column]);
        }
    }
    Ok(worst)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fourier(size: usize) -> Vec<C64> {
        let phase = |at: usize| std::f64::consts::TAU * ((at / size) * (at % size) % size) as f64 / size as f64;
        (0..size * size).map(|at| C64::from_polar((size as f64).sqrt().recip(), phase(at))).collect()
    }

    #[test]
    fn one_wrong_entry_shows_at_any_size() {
        for size in [1, 2, 3, 7, 33, 531] {
            let mut matrix = fourier(size);
            assert!(isometry_defect(&matrix, size) < 1e-13, "size {size}");
            matrix[size * size - 1] *= 1.01;
            assert!(isometry_defect(&matrix, size) > 1e-5, "size {size}");
        }
    }

    #[test]
    fn overflow_is_an_infinite_defect() {
        assert_eq!(isometry_defect(&[C64::new(1e300, -1e300); 4], 2), f64::INFINITY);
    }

    #[test]
    fn finds_the_entry_that_is_not_hermitian() {
        let mut matrix = vec![C64::ONE; 40 * 40];
        matrix[37 * 40 + 18].im = 0.5;
        assert_eq!(hermitian_defect(&matrix, 40), (0.5, [18, 37]));
    }
}
