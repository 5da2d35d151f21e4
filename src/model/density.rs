//! A density matrix as FFᴴ with as few columns as its rank.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut};

use super::{probe, spectral};
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::tensor::C64;

/// How many columns are found before one matrix product subtracts them all.
const PANEL: usize = 64;

/// The columns of F for a Hermitian matrix, unless it has an eigenvalue below `-tolerance`.
pub(super) fn factor(matrix: &[C64], size: usize, tolerance: f64) -> Result<Vec<Vec<C64>>> {
    ensure_fits("factoring the density matrix", 3.0 * size_of_val(matrix) as f64)?;
    let columns = pivoted_cholesky(matrix, size);
    if reproduces(&columns, matrix, size, tolerance) {
        return Ok(columns);
    }
    // Elimination magnifies rounding, so the eigenvalues have the last word.
    spectral::positive_part(matrix, size, tolerance, "the density matrix")
}

fn pivoted_cholesky(matrix: &[C64], size: usize) -> Vec<Vec<C64>> {
    let diagonal: Vec<f64> = matrix.iter().step_by(size + 1).map(|entry| entry.re).collect();
    let mut left = diagonal.clone();
    let mut residual = std::borrow::Cow::Borrowed(matrix);
    let (mut columns, mut subtracted) = (Vec::<Vec<C64>>::new(), 0);
    loop {
        // Noise is judged entry by entry, which keeps the far tail of a thermal state.
        let noise = 16.0 * f64::EPSILON * (columns.len() + 1) as f64;
        let candidates = (0..size).filter(|&at| left[at] > noise * diagonal[at].abs());
        let Some(pivot) = candidates.max_by(|&a, &b| left[a].total_cmp(&left[b])) else { return columns };
        let mut column: Vec<C64> = residual[pivot * size..][..size].iter().map(C64::conj).collect();
        for earlier in columns[subtracted..].iter().filter(|earlier| earlier[pivot] != C64::ZERO) {
            let weight = earlier[pivot].conj();
            column.iter_mut().zip(earlier).for_each(|(entry, earlier)| *entry -= earlier * weight);
        }
        // In a positive matrix no entry exceeds the largest on the diagonal: what is left is noise, or negative.
        if probe::largest(column.iter().map(|entry| entry / left[pivot])) > 2.0 {
            return columns;
        }
        let root = left[pivot].sqrt();
        for (entry, left) in column.iter_mut().zip(&mut left) {
            *entry /= root;
            *left -= entry.norm_sqr();
        }
        left[pivot] = 0.0;
        // A column with one entry touches nothing but its own pivot, so a diagonal matrix needs no products.
        let alone = column.iter().filter(|&&entry| entry != C64::ZERO).count() == 1;
        columns.push(column);
        if alone && subtracted + 1 == columns.len() {
            subtracted += 1;
        } else if columns.len() - subtracted == PANEL {
            subtract_panel(residual.to_mut(), &columns[subtracted..], size);
            subtracted = columns.len();
        }
    }
}

fn subtract_panel(residual: &mut [C64], columns: &[Vec<C64>], size: usize) {
    let panel = Mat::from_fn(size, columns.len(), |row, index| columns[index][row]);
    let residual = MatMut::from_row_major_slice_mut(residual, size, size);
    matmul(residual, Accum::Add, panel.as_ref(), panel.adjoint(), -C64::ONE, faer::get_global_parallelism());
}

fn reproduces(columns: &[Vec<C64>], matrix: &[C64], size: usize, tolerance: f64) -> bool {
    probe::probes(size).iter().all(|vector| {
        let mut difference = probe::times(matrix, vector);
        for column in columns {
            let weight: C64 = column.iter().zip(vector).map(|(entry, probe)| entry.conj() * probe).sum();
            difference.iter_mut().zip(column).for_each(|(difference, entry)| *difference -= entry * weight);
        }
        probe::largest(difference) <= tolerance
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gram(columns: &[Vec<C64>], size: usize) -> Vec<C64> {
        (0..size * size).map(|at| columns.iter().map(|f| f[at / size] * f[at % size].conj()).sum()).collect()
    }

    fn random_state(size: usize, rank: usize) -> Vec<C64> {
        let mut rng = fastrand::Rng::with_seed((size * rank) as u64);
        let mut entry = || C64::new(rng.f64() - 0.5, rng.f64() - 0.5) / ((size * rank) as f64 / 6.0).sqrt();
        gram(&(0..rank).map(|_| (0..size).map(|_| entry()).collect()).collect::<Vec<_>>(), size)
    }

    fn distance(columns: &[Vec<C64>], matrix: &[C64], size: usize) -> f64 {
        probe::largest(gram(columns, size).iter().zip(matrix).map(|(a, b)| a - b))
    }

    #[test]
    fn finds_the_rank() {
        for (size, rank) in [(1, 1), (2, 1), (5, 2), (9, 9), (40, 3), (75, 70)] {
            let matrix = random_state(size, rank);
            let columns = pivoted_cholesky(&matrix, size);
            assert_eq!(columns.len(), rank);
            assert!(distance(&columns, &matrix, size) < 1e-14);
        }
    }

    #[test]
    fn accepts_a_low_rank_state_in_single_precision() {
        let round = |entry: &C64| C64::new(f64::from(entry.re as f32), f64::from(entry.im as f32));
        let matrix: Vec<C64> = random_state(30, 2).iter().map(round).collect();
        assert!(distance(&factor(&matrix, 30, 1e-6).unwrap(), &matrix, 30) < 1e-7);
    }

    #[test]
    fn keeps_tiny_populations() {
        let columns = factor(&[1.0, 0.0, 0.0, 1e-200].map(C64::from), 2, 1e-6).unwrap();
        approx::assert_relative_eq!(columns[1][1].re, 1e-100, epsilon = 0.0, max_relative = 1e-15);
    }

    #[test]
    fn refuses_negative_eigenvalues() {
        for matrix in [[1.5, 0.0, 0.0, -0.5], [0.5, 0.6, 0.6, 0.5], [1.0, 0.01, 0.01, 0.0]] {
            assert!(factor(&matrix.map(C64::from), 2, 1e-6).unwrap_err().to_string().contains("eigenvalue"));
        }
    }
}
