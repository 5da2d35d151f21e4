//! Splits a map's matrix into the fewest terms of rank one.

use faer::{Mat, Side};

use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor};

/// How many times the rounding of one entry a long contraction may leave before a matrix is refused.
const LENIENCE: f64 = 1e4;

/// Orthogonal vectors v, longest first, with `matrix` = Σ vvᴴ; and the power of two that they are in units of.
/// `noise` is the share of the largest entry that may be rounding.
pub(super) fn factor(matrix: &Tensor, noise: f64) -> Result<(Vec<Vec<C64>>, i64)> {
    let (size, entries, largest) = (matrix.shape()[0], matrix.entries(), matrix.magnitudes().largest);
    if largest == 0.0 {
        return Ok((Vec::new(), 0));
    }
    ensure_fits("an eigendecomposition", 6.0 * size_of_val(entries) as f64)?;
    let entry = |row: usize, column: usize| entries[row * size + column] / largest;
    let allowed = (LENIENCE * noise).max(1e-7);
    if (0..size).any(|row| (0..=row).any(|column| (entry(row, column) - entry(column, row).conj()).norm() > allowed)) {
        return Err(not_positive());
    }
    // Rounding left in place of a zero would mix the eigenvectors of equal eigenvalues.
    let hermitian = Mat::from_fn(size, size, |i, j| without_noise((entry(i, j) + entry(j, i).conj()) / 2.0, noise));
    let failed = |_| Error::new(ErrorKind::Range, "the eigenvalues of the map did not converge");
    let eigen = hermitian.self_adjoint_eigen(Side::Lower).map_err(failed)?;
    let values: Vec<f64> = eigen.S().column_vector().iter().map(|value| value.re).collect();
    let (lowest, highest) = (values[0], values[size - 1]);
    if lowest < -allowed * highest {
        return Err(not_positive());
    }
    // A negative eigenvalue shows how much rounding there really was.
    let floor = (2.0 * noise * (size as f64).sqrt() * highest).max(-4.0 * lowest);
    let unit = largest * if matrix.exponent() % 2 == 0 { 1.0 } else { 2.0 };
    let vector = |index: usize| eigen.U().col(index).iter().copied().collect::<Vec<C64>>();
    let mut kept: Vec<usize> = (0..size).rev().filter(|&index| values[index] > floor).collect();
    for tied in kept.chunk_by_mut(|&a, &b| values[a] - values[b] <= floor) {
        tied.sort_by_cached_key(|&index| leading(&vector(index)));
    }
    let term = |index: usize| {
        let (vector, length) = (vector(index), (values[index] * unit).sqrt());
        let pivot = vector[leading(&vector)];
        vector.iter().map(|entry| without_noise(entry * pivot.conj() / pivot.norm(), noise) * length).collect()
    };
    Ok((kept.into_iter().map(term).collect(), matrix.exponent().div_euclid(2)))
}

fn not_positive() -> Error {
    Error::new(ErrorKind::InvalidQuery, "the map is not completely positive, so it has no Kraus operators")
        .advise("its Choi and Liouville matrices exist all the same")
}

fn without_noise(entry: C64, noise: f64) -> C64 {
    let [re, im] = [entry.re, entry.im].map(|part| if part.abs() <= noise { 0.0 } else { part });
    C64::new(re, im)
}

/// The first entry that is as large as any, give or take rounding. It settles a vector's phase, and its place among
/// equally long ones, in the same way on every backend.
fn leading(vector: &[C64]) -> usize {
    let largest = vector.iter().map(|entry| entry.norm()).fold(0.0, f64::max);
    vector.iter().position(|entry| entry.norm() >= 0.999 * largest).unwrap_or(0)
}
