//! The sweep in which every entry has an exponent of its own, so that none is lost beside the others.
//!
//! Mantissas and exponents are separate arrays, and powers of two are made from their bits. The loops over a whole
//! vector have no branches, so that the compiler vectorises them.

use rayon::prelude::*;

use crate::backend::sweep::{Compressed, Matrix, SKIP, Sweep};

/// The exponent of zero: below every other, with room to add to it.
const OF_ZERO: i64 = i64::MIN / 4;

/// Returns whether a matrix lacked entries.
pub(super) fn sweep(sweep: Sweep<'_>) -> bool {
    let steps = sweep.steps();
    let Sweep { matrices, symbols, states, history } = sweep;
    let width = states.width;
    let mut histories = history
        .map(|history| history.entries.chunks_mut(steps * width).zip(history.exponents.chunks_mut(steps * width)));
    let stored = states.entries.chunks_mut(width).zip(states.exponents.chunks_mut(width));
    let work: Vec<_> = stored.map(|state| (state, histories.as_mut().and_then(Iterator::next))).collect();
    work.into_par_iter().zip(symbols.par_chunks(steps)).for_each(|(((mantissas, exponents), mut history), symbols)| {
        let mut state = Vector { mantissas: mantissas.to_vec(), exponents: exponents.to_vec() };
        let mut spare = [(); 3].map(|()| state.clone());
        state.normalize(0);
        for (step, &symbol) in symbols.iter().enumerate() {
            if let Some((mantissas, exponents)) = &mut history {
                mantissas[step * width..][..width].copy_from_slice(&state.mantissas);
                exponents[step * width..][..width].copy_from_slice(&state.exponents);
            }
            if symbol != SKIP {
                state.apply(&matrices[symbol as usize], &mut spare);
            }
        }
        mantissas.copy_from_slice(&state.mantissas);
        exponents.copy_from_slice(&state.exponents);
    });
    symbols.iter().any(|&symbol| symbol != SKIP && matrices[symbol as usize].smallest == 0.0)
}

#[derive(Clone)]
struct Vector {
    mantissas: Vec<f64>,
    exponents: Vec<i64>,
}

/// For exponents up to 0. It is 0 where `f64` ends.
#[inline(always)]
fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((exponent.max(-1023) + 1023) as u64) << 52)
}

/// A mantissa from 1 to 2, and its exponent. Subnormal numbers count as zero.
#[inline(always)]
fn split(number: f64) -> (f64, i64) {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    let biased = ((number.to_bits() & EXPONENT_BITS) >> 52) as i64;
    let mantissa = f64::from_bits(number.to_bits() & !EXPONENT_BITS | 1023 << 52);
    if biased == 0 { (0.0, OF_ZERO) } else { (mantissa, biased - 1023) }
}

impl Vector {
    /// Brings every mantissa near 1, and multiplies by `2^gain`.
    fn normalize(&mut self, gain: i64) {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for (mantissa, exponent) in self.mantissas.iter_mut().zip(&mut self.exponents) {
                    let shift;
                    (*mantissa, shift) = split(*mantissa);
                    *exponent =
                        if shift == OF_ZERO { OF_ZERO } else { (*exponent + shift + gain).clamp(OF_ZERO, -OF_ZERO) };
                }
            },
        );
    }

    /// Adds `weight · other`.
    fn add(&mut self, weight: f64, other: &Self) {
        let (weight, shift) = split(weight);
        let others = other.mantissas.iter().zip(&other.exponents);
        for ((mantissa, exponent), (other, other_exponent)) in
            self.mantissas.iter_mut().zip(&mut self.exponents).zip(others)
        {
            let (own_exponent, other_exponent) = (*exponent, other_exponent + shift);
            *exponent = own_exponent.max(other_exponent);
            *mantissa = *mantissa * power_of_two(own_exponent - *exponent)
                + weight * other * power_of_two(other_exponent - *exponent);
        }
    }

    fn clear(&mut self) {
        self.mantissas.fill(0.0);
        self.exponents.fill(OF_ZERO);
    }

    /// Becomes `matrix · source`, not yet normalised.
    fn set_to_product(&mut self, matrix: &Compressed<f64>, source: &Self) {
        for row in 0..matrix.rows() {
            let exponent_of = |(column, value): (usize, f64)| source.exponents[column] + split(value).1;
            let exponent = matrix.row(row).map(exponent_of).fold(OF_ZERO, i64::max);
            let term = |entry @ (column, value): (usize, f64)| {
                split(value).0 * source.mantissas[column] * power_of_two(exponent_of(entry) - exponent)
            };
            (self.mantissas[row], self.exponents[row]) = (matrix.row(row).map(term).sum(), exponent);
        }
        self.mantissas[matrix.rows()..].fill(0.0);
    }

    fn apply(&mut self, matrix: &Matrix, [newer, older, product]: &mut [Self; 3]) {
        for _ in 0..matrix.repeats {
            if matrix.series.is_empty() {
                newer.set_to_product(matrix.in_reals(), self);
            } else {
                newer.clone_from(self);
                older.clear();
            }
            for pass in &matrix.series {
                product.set_to_product(matrix.in_reals(), newer);
                product.mantissas.iter_mut().for_each(|mantissa| *mantissa *= pass.generated);
                product.normalize(0);
                for (weight, vector) in [(pass.newer, &*newer), (pass.older, older), (pass.start, self)] {
                    product.add(weight, vector);
                }
                product.normalize(0);
                std::mem::swap(older, newer);
                std::mem::swap(newer, product);
            }
            newer.normalize(matrix.exponent.clamp(OF_ZERO, -OF_ZERO));
            std::mem::swap(self, newer);
        }
    }
}
