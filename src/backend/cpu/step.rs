//! One small matrix-vector product.

use super::float::Extremes;
use super::simd::{Gauge, Lanes};
use crate::tensor::C64;

/// `target = matrix · state`, where `target` and each column of `matrix` are padded to whole vectors.
#[inline(always)]
pub(super) fn apply<L: Lanes<f64>>(lanes: L, matrix: &[C64], state: &[C64], target: &mut [C64]) -> Extremes {
    let (padded, mut gauge, mut done) = (target.len(), Gauge::new(lanes), 0);
    // The density matrix of two qubits is common, and gains from loops of known length.
    if state.len() == 16 && L::WIDTH == 4 {
        apply_rows::<L, 4>(lanes, &matrix[..256], 16, &state[..16], target, &mut gauge);
        return gauge.extremes();
    }
    while done < padded {
        let (matrix, target) = (&matrix[done..], &mut target[done..]);
        done += match (padded - done) / L::WIDTH {
            1 => apply_rows::<L, 1>(lanes, matrix, padded, state, target, &mut gauge),
            2 => apply_rows::<L, 2>(lanes, matrix, padded, state, target, &mut gauge),
            // Threes where fours would leave one or two, whose few sums would wait on their own additions.
            3 | 5 | 6 | 9 => apply_rows::<L, 3>(lanes, matrix, padded, state, target, &mut gauge),
            _ => apply_rows::<L, 4>(lanes, matrix, padded, state, target, &mut gauge),
        };
    }
    gauge.extremes()
}

/// Computes the first `VECTORS` vectors of the target, and returns how many entries they hold.
#[inline(always)]
fn apply_rows<L: Lanes<f64>, const VECTORS: usize>(
    lanes: L,
    matrix: &[C64],
    padded: usize,
    state: &[C64],
    target: &mut [C64],
    gauge: &mut Gauge<f64, L>,
) -> usize {
    let mut sums = [[lanes.zero(); 2]; VECTORS];
    for (index, &factor) in state.iter().enumerate() {
        let column = &matrix[index * padded..][..VECTORS * L::WIDTH];
        for (at, [by_real, by_imaginary]) in sums.iter_mut().enumerate() {
            let vector = lanes.load(&column[at * L::WIDTH..]);
            *by_real = lanes.mul_add(vector, lanes.splat(factor.re), *by_real);
            *by_imaginary = lanes.mul_add(vector, lanes.splat(factor.im), *by_imaginary);
        }
    }
    for (at, [by_real, by_imaginary]) in sums.into_iter().enumerate() {
        let vector = lanes.add(by_real, lanes.times_i(by_imaginary));
        lanes.store(&mut target[at * L::WIDTH..], vector);
        gauge.include(vector);
    }
    VECTORS * L::WIDTH
}
