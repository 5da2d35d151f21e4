//! Functions of Hermitian matrices, through their eigenvalues.

use std::f64::consts::PI;

use faer::{Mat, Scale, Side};

use super::probe;
use super::validity::invalid;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::operator::JUST_ABOVE_ZERO;
use crate::tensor::{C64, Magnitudes, Tensor, binary_exponent, times_power_of_two};

/// The eigendecomposition of one diagonal block. Working block by block is quicker, and keeps zeros exact.
struct Block {
    indices: Vec<usize>,
    values: Vec<f64>,
    vectors: Mat<C64>,
}

/// exp(−iHt) for each `[M, M]` slice of a Hermitian tensor, with entries at rounding level set to exactly 0.
pub(crate) fn propagator(hamiltonian: &Tensor, time: f64) -> Result<Tensor> {
    let size = hamiltonian.shape().last().copied().unwrap_or(1);
    ensure_fits("exp(−iHt)", size_of_val(hamiltonian.entries()) as f64)?;
    let mut entries = vec![C64::ZERO; hamiltonian.entries().len()];
    for (matrix, result) in hamiltonian.entries().chunks_exact(size * size).zip(entries.chunks_exact_mut(size * size)) {
        for block in decompose(matrix, size)? {
            // exp(iφ) − 1, without cancellation: a short step keeps all the digits of its small entries.
            let change = |phase: f64| C64::new(-2.0 * (phase / 2.0).sin().powi(2), phase.sin());
            block.write(|energy| change(-energy * time), 1.0, result, size);
        }
    }
    Ok(Tensor::from_parts(hamiltonian.shape(), entries))
}

/// Of any sparse square matrix.
pub(super) fn exponential(matrix: &Tensor) -> Result<Tensor> {
    /// With a norm of at most ½, the rest of the series is below rounding.
    const TERMS: usize = 16;
    const LARGEST: usize = 4096;
    let (size, norm) = (matrix.shape()[0], matrix.norm_bound());
    if !(matrix.magnitudes().largest.is_finite() && norm.is_finite()) {
        return Err(invalid("the exponent has entries that are not finite"));
    }
    if matrix.is_diagonal() {
        return Tensor::sparse(
            [size, size],
            matrix.diagonals().iter().enumerate().map(|(at, entry)| (at, at, entry.exp())),
        );
    }
    if size > LARGEST {
        let error =
            Error::new(ErrorKind::TooLarge, format!("this exponential has {size} rows, and the limit is {LARGEST}"));
        return Err(error.advise("let it stand as a `unitary` step, or use `evolve`"));
    }
    let hamiltonian = matrix.mapped(|entry| entry * C64::I);
    if hamiltonian.non_hermitian_row(rounding(size)).is_none() {
        return propagator(&hamiltonian.to_dense()?, 1.0);
    }
    let halvings = (binary_exponent(norm) + 1).max(0);
    let mut small = Mat::<C64>::zeros(size, size);
    matrix.stored().for_each(|(row, column, value)| small[(row, column)] += times_power_of_two(value, -halvings));
    let identity = Mat::<C64>::identity(size, size);
    let horner = |sum: Mat<C64>, order: usize| &identity + &small * sum * Scale(C64::from(1.0 / order as f64));
    let power = (0..halvings).fold((1..=TERMS).rev().fold(identity.clone(), horner), |power, _| &power * &power);
    Tensor::new([size, size], (0..size * size).map(|at| power[(at / size, at % size)]).collect::<Vec<_>>())
}

/// The derivative of the exponential of a sparse matrix A along E. It is a corner of the exponential of [[A, E], [0, A]],
/// so equal eigenvalues are no special case.
pub(super) fn exponential_slope(matrix: &Tensor, change: &Tensor) -> Result<Tensor> {
    let (size, scale) = (matrix.shape()[0], change.magnitudes().scale());
    let both =
        matrix.stored().flat_map(|(row, column, value)| [(row, column, value), (size + row, size + column, value)]);
    let corner = change.stored().map(|(row, column, value)| (row, size + column, value / scale));
    let whole = exponential(&Tensor::from_entries([2 * size; 2], both.chain(corner))?)?.to_dense()?;
    let entry = |at: usize| whole.entries()[at / size * 2 * size + size + at % size] * scale;
    Tensor::new([size, size], (0..size * size).map(entry).collect::<Vec<_>>())
}

/// The root S of a positive matrix E, and then for each change of E that of S, from S·dS + dS·S = dE. Where E is about to
/// grow from zero, S is [just above](JUST_ABOVE_ZERO) that.
pub(super) fn square_root_with_slopes(matrix: &[C64], changes: &[&[C64]], size: usize) -> Result<Vec<Vec<C64>>> {
    let (mut vectors, mut roots) = (Mat::<C64>::zeros(size, size), Vec::new());
    for block in decompose(matrix, size)? {
        let floor = block.positive_floor(f64::INFINITY, "the effect")?;
        for (index, &value) in block.values.iter().enumerate() {
            block
                .indices
                .iter()
                .enumerate()
                .for_each(|(row, &at)| vectors[(at, roots.len())] = block.vectors[(row, index)]);
            roots.push(if value > floor { value.sqrt() } else { 0.0 });
        }
    }
    let in_eigenbasis = |change: &&[C64]| {
        let noise = 16.0 * rounding(size) * Magnitudes::of(change).largest;
        let turned = vectors.adjoint() * Mat::from_fn(size, size, |row, column| change[row * size + column]) * &vectors;
        Mat::from_fn(size, size, |i, j| if turned[(i, j)].norm() > noise { turned[(i, j)] } else { C64::ZERO })
    };
    let changes: Vec<Mat<C64>> = changes.iter().map(in_eigenbasis).collect();
    let zeros: Vec<usize> = (0..size).filter(|&at| roots[at] == 0.0).collect();
    for &i in &zeros {
        if changes.iter().any(|change| zeros.iter().any(|&j| change[(i, j)] != C64::ZERO)) {
            roots[i] = JUST_ABOVE_ZERO.sqrt();
        }
    }
    let root = Mat::from_fn(size, size, |i, j| C64::from(if i == j { roots[i] } else { 0.0 }));
    let slope = |change: &Mat<C64>| {
        Mat::from_fn(size, size, |i, j| {
            if change[(i, j)] == C64::ZERO { C64::ZERO } else { change[(i, j)] / (roots[i] + roots[j]) }
        })
    };
    let turned_back = |matrix: Mat<C64>| {
        let matrix = &vectors * matrix * vectors.adjoint();
        (0..size * size).map(|at| matrix[(at / size, at % size)]).collect()
    };
    Ok([root].into_iter().chain(changes.iter().map(slope)).map(turned_back).collect())
}

/// The positive root of a Hermitian matrix, unless it has an eigenvalue below `-tolerance`.
pub(super) fn square_root(matrix: &[C64], size: usize, tolerance: f64, what: &str) -> Result<Vec<C64>> {
    if is_projector(matrix, size) {
        return Ok(matrix.to_vec());
    }
    let mut root = vec![C64::ZERO; matrix.len()];
    for block in decompose(matrix, size)? {
        let floor = block.positive_floor(tolerance, what)?;
        block.write(|value| C64::from(if value > floor { value.sqrt() } else { 0.0 }), 0.0, &mut root, size);
    }
    Ok(root)
}

/// The eigenvectors of positive eigenvalue, each times its root, unless an eigenvalue is below `-tolerance`.
pub(super) fn positive_part(matrix: &[C64], size: usize, tolerance: f64, what: &str) -> Result<Vec<Vec<C64>>> {
    let mut columns = Vec::new();
    for block in decompose(matrix, size)? {
        let floor = block.positive_floor(tolerance, what)?;
        for (index, value) in block.values.iter().enumerate().filter(|(_, value)| **value > floor) {
            let mut column = vec![C64::ZERO; size];
            for (row, &at) in block.indices.iter().enumerate() {
                column[at] = block.vectors[(row, index)] * value.sqrt();
            }
            columns.push(column);
        }
    }
    Ok(columns)
}

/// The principal power of a small unitary matrix.
pub(super) fn unitary_power(matrix: &[C64], size: usize, exponent: f64) -> Result<Vec<C64>> {
    /// A phase this close to −π is rounding away from π.
    const BRANCH_CUT: f64 = 1e-12 - PI;
    let unitary = Mat::from_fn(size, size, |row, column| matrix[row * size + column]);
    // The Hermitian part of e^{iα}U has the eigenvectors of U, unless it brings two eigenvalues together. Of a few
    // angles, keep the one whose eigenvectors make U most nearly diagonal.
    let mut best = (f64::INFINITY, Vec::new());
    for angle in [0.9, 2.3, 0.2, 1.7, 2.9] {
        let turned = |row: usize, column: usize| unitary[(row, column)] * C64::cis(angle);
        let part: Vec<C64> =
            (0..size * size).map(|at| turned(at / size, at % size) + turned(at % size, at / size).conj()).collect();
        let mut block = Block::new(&part, size, (0..size).collect())?;
        let diagonal = block.vectors.adjoint() * &unitary * &block.vectors;
        let defect = probe::largest(
            (0..size * size).filter(|at| at % (size + 1) != 0).map(|at| diagonal[(at / size, at % size)]),
        );
        if defect < best.0 {
            let phases = (0..size).map(|at| diagonal[(at, at)].arg());
            block.values = phases.map(|phase| if phase < BRANCH_CUT { PI } else { phase }).collect();
            best = (defect, vec![C64::ZERO; size * size]);
            block.write(|phase| C64::cis(phase * exponent), 0.0, &mut best.1, size);
        }
        if best.0 <= rounding(size) {
            break;
        }
    }
    if best.1.iter().all(|entry| entry.is_finite()) && best.0.is_finite() {
        Ok(best.1)
    } else {
        Err(invalid("the power is too large"))
    }
}

/// Whether E² = E, with each row held to its own size so that a tiny effect does not pass for zero.
fn is_projector(matrix: &[C64], size: usize) -> bool {
    let scales = || matrix.chunks_exact(size).map(|row| row.iter().map(C64::l1_norm).sum::<f64>());
    probe::probes(size).iter().all(|vector| {
        let once = probe::times(matrix, vector);
        let twice = probe::times(matrix, &once);
        once.iter().zip(twice).zip(scales()).all(|((a, b), scale)| (a - b).norm() <= rounding(size) * scale.min(1.0))
    })
}

/// The relative error to expect of a decomposition of this size.
fn rounding(size: usize) -> f64 {
    4.0 * f64::EPSILON * (size as f64).sqrt()
}

fn decompose(matrix: &[C64], size: usize) -> Result<Vec<Block>> {
    connected_indices(matrix, size).into_iter().map(|indices| Block::new(matrix, size, indices)).collect()
}

/// The sets of indices that non-zero entries join.
fn connected_indices(matrix: &[C64], size: usize) -> Vec<Vec<usize>> {
    let mut unseen: Vec<usize> = (0..size).collect();
    let mut sets = Vec::new();
    while let Some(start) = unseen.pop() {
        let (mut set, mut next) = (vec![start], 0);
        while let Some(&row) = set.get(next) {
            let joined =
                |at: &mut usize| matrix[row * size + *at] != C64::ZERO || matrix[*at * size + row] != C64::ZERO;
            set.extend(unseen.extract_if(.., joined));
            next += 1;
        }
        set.sort_unstable();
        sets.push(set);
    }
    sets
}

impl Block {
    fn new(matrix: &[C64], size: usize, indices: Vec<usize>) -> Result<Self> {
        /// The block, its eigenvectors, the solver's workspace and the two matrices of [`Block::write`].
        const COPIES: f64 = 6.0;
        let length = indices.len();
        if let [only] = indices[..] {
            return Ok(Self { indices, values: vec![matrix[only * (size + 1)].re], vectors: Mat::identity(1, 1) });
        }
        ensure_fits("an eigendecomposition", COPIES * (length * length * size_of::<C64>()) as f64)?;
        let entry = |row: usize, column: usize| matrix[indices[row] * size + indices[column]];
        // The solver squares entries, so they are brought near 1 whatever the user's units.
        let largest_in = |&row: &usize| Magnitudes::of(&matrix[row * size..][..size]).largest;
        let scale = indices.iter().map(largest_in).fold(f64::MIN_POSITIVE, f64::max);
        let block = Mat::from_fn(length, length, |i, j| (entry(i, j) / scale + entry(j, i).conj() / scale) / 2.0);
        let eigen = block.self_adjoint_eigen(Side::Lower).map_err(|_| invalid("the eigenvalues did not converge"))?;
        let values = eigen.S().column_vector().iter().map(|value| value.re * scale).collect();
        Ok(Self { indices, values, vectors: eigen.U().to_owned() })
    }

    /// The level below which an eigenvalue is rounding, whose root would be far larger than rounding.
    fn positive_floor(&self, tolerance: f64, what: &str) -> Result<f64> {
        match self.values.iter().find(|&&value| value < -tolerance) {
            Some(value) => Err(invalid(format!("{what} is not positive: it has the eigenvalue {value:.3e}"))),
            None => Ok(rounding(self.values.len()) * self.values.iter().copied().fold(0.0, f64::max)),
        }
    }

    /// Writes `shift`·I + V·function(Λ)·Vᴴ to this block's place in `result`.
    fn write(&self, function: impl Fn(f64) -> C64, shift: f64, result: &mut [C64], size: usize) {
        let length = self.indices.len();
        let values: Vec<C64> = self.values.iter().map(|&value| function(value)).collect();
        let noise = rounding(length) * Magnitudes::of(&values).largest;
        let snap = |part: f64| if part.abs() <= noise { 0.0 } else { part };
        let scaled = Mat::from_fn(length, length, |row, index| self.vectors[(row, index)] * values[index]);
        let product = scaled * self.vectors.adjoint();
        for (i, row) in self.indices.iter().enumerate() {
            for (j, column) in self.indices.iter().enumerate() {
                let entry = product[(i, j)] + if i == j { shift } else { 0.0 };
                result[row * size + column] = C64::new(snap(entry.re), snap(entry.im));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn product(a: &[C64], b: &[C64], size: usize) -> Vec<C64> {
        (0..size * size).map(|at| (0..size).map(|k| a[at / size * size + k] * b[k * size + at % size]).sum()).collect()
    }

    fn random_hermitian(size: usize) -> Vec<C64> {
        let mut rng = fastrand::Rng::with_seed(size as u64);
        let plain: Vec<C64> = (0..size * size).map(|_| C64::new(rng.f64() - 0.5, rng.f64() - 0.5)).collect();
        (0..size * size).map(|at| plain[at] + plain[at % size * size + at / size].conj()).collect()
    }

    #[test]
    fn the_propagator_is_the_exponential_series() {
        let (size, time) = (7, 0.4);
        let hamiltonian = random_hermitian(size);
        let mut term = Tensor::identity(size).entries().to_vec();
        let mut sum = term.clone();
        for order in 1..40 {
            term = product(&term, &hamiltonian, size).iter().map(|x| x * C64::new(0.0, -time / order as f64)).collect();
            sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
        }
        let found = propagator(&Tensor::from_parts([size, size], hamiltonian), time).unwrap();
        assert!(probe::largest(found.entries().iter().zip(sum).map(|(a, b)| a - b)) < 1e-14);
    }

    #[test]
    fn a_flip_has_exact_zeros_and_a_short_step_keeps_its_digits() {
        let both = Tensor::real([2, 2, 2], [0.0, 1.0, 1.0, 0.0, 0.0, 1e-30, 1e-30, 0.0]).unwrap();
        let found = propagator(&both, std::f64::consts::FRAC_PI_2).unwrap();
        assert_eq!([found.entries()[0], found.entries()[3]], [C64::ZERO; 2]);
        approx::assert_relative_eq!(found.entries()[5].im * 1e30, -std::f64::consts::FRAC_PI_2, max_relative = 1e-14);
    }

    #[test]
    fn roots_square_to_the_matrix() {
        let hermitian = random_hermitian(6);
        let positive = product(&hermitian, &hermitian, 6);
        let root = square_root(&positive, 6, 1e-6, "it").unwrap();
        assert!(probe::largest(product(&root, &root, 6).iter().zip(positive).map(|(a, b)| a - b)) < 1e-13);
        assert!(square_root(&hermitian, 6, 1e-6, "it").is_err());
    }

    #[test]
    fn a_projector_is_its_own_root_and_a_tiny_effect_is_not() {
        let projector = [0.5; 4].map(C64::from);
        assert_eq!(square_root(&projector, 2, 1e-6, "it").unwrap(), projector);
        let root = square_root(&[1.0, 0.0, 0.0, 1e-40].map(C64::from), 2, 1e-6, "it").unwrap();
        approx::assert_relative_eq!(root[3].re * 1e20, 1.0, max_relative = 1e-14);
    }
}
