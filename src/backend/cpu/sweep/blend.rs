//! Takes each vector through its weighted sums of matrices. Threads share out the vectors.

use rayon::prelude::*;

use super::settle::{FLOOR, SMALLEST_KEPT};
use crate::backend::cpu::float::{power_of_two, raise};
use crate::backend::cpu::simd::{Kernel, Lanes, Level, Real};
use crate::backend::cpu::team::threads_for;
use crate::backend::kernels::SmallEntries;
use crate::backend::sweep::{Blend, Terms};
use crate::tensor::binary_exponent;

/// The entries of a matrix that are summed in registers. Every matrix has a multiple of this many.
const CHUNK: usize = 16;

/// Returns whether entries may have been lost.
pub(in crate::backend::cpu) fn blend(mut blend: Blend<'_>, small_entries: SmallEntries, level: Level) -> bool {
    let (steps, most_terms, width) = (blend.steps(), blend.most_terms(), blend.states.width);
    let mut histories = blend.history.as_mut().map(|history| {
        history.resize(blend.terms.len());
        history.entries.chunks_mut(steps * width).zip(history.exponents.chunks_mut(steps))
    });
    let vectors = blend.states.entries.chunks_mut(width).zip(&mut blend.states.exponents);
    let scripts = blend.terms.chunks(steps).zip(blend.weights.chunks(steps * most_terms));
    let each = vectors.zip(scripts).map(|((state, exponent), (terms, weights))| OneVector {
        matrices: blend.matrices,
        terms,
        weights,
        is_backward: blend.is_backward,
        small_entries,
        state,
        exponent,
        history: histories.as_mut().and_then(Iterator::next),
    });
    if threads_for(blend.weights.len() * width * width / 4) == 1 {
        each.fold(false, |lost, one| lost | f64::dispatch(level, one))
    } else {
        each.collect::<Vec<_>>().into_par_iter().map(|one| f64::dispatch(level, one)).reduce(|| false, |a, b| a | b)
    }
}

struct OneVector<'a> {
    matrices: &'a [f64],
    terms: &'a [Terms],
    weights: &'a [f64],
    is_backward: bool,
    small_entries: SmallEntries,
    state: &'a mut [f64],
    exponent: &'a mut i64,
    history: Option<(&'a mut [f64], &'a mut [i64])>,
}

impl Kernel<f64> for OneVector<'_> {
    type Output = bool;

    /// With a fixed width, a qubit's whole step stays in registers.
    #[inline(always)]
    fn run<L: Lanes<f64>>(mut self, _: L) -> bool {
        let stored = std::mem::take(&mut self.state);
        if let Ok(mut state) = <[f64; 4]>::try_from(&*stored) {
            let lost_entries = self.steps(&mut state, &mut [0.0; 4], &mut [0.0; 16]);
            stored.copy_from_slice(&state);
            lost_entries
        } else {
            let width = stored.len();
            self.steps(stored, &mut vec![0.0; width], &mut vec![0.0; width * width])
        }
    }
}

impl OneVector<'_> {
    #[inline(always)]
    fn steps(&mut self, state: &mut [f64], next: &mut [f64], sum: &mut [f64]) -> bool {
        let mut lost_entries = false;
        let (steps, width, area) = (self.terms.len(), state.len(), sum.len());
        let (most_terms, mut exponent) = (self.weights.len() / steps, *self.exponent);
        for turn in 0..steps {
            if let Some((entries, exponents)) = &mut self.history {
                entries[turn * width..][..width].copy_from_slice(state);
                exponents[turn] = exponent;
            }
            let step = if self.is_backward { steps - 1 - turn } else { turn };
            let Terms { first, count } = self.terms[step];
            let matrices = &self.matrices[first as usize * area..][..count as usize * area];
            add_up(matrices, &self.weights[step * most_terms..][..count as usize], sum);
            next.fill(0.0);
            for (column, &factor) in sum.chunks_exact(width).zip(&*state) {
                for (total, &entry) in next.iter_mut().zip(column) {
                    *total = entry.mul_add(factor, *total);
                }
            }
            let (mut size, mut has_small_entry) = (0.0, false);
            for (kept, &entry) in state.iter_mut().zip(&*next) {
                size += entry.abs();
                has_small_entry |= (entry != 0.0) & (entry.abs() < SMALLEST_KEPT);
                *kept = entry;
            }
            if !(power_of_two(-32)..=power_of_two(32)).contains(&size) {
                let shift = binary_exponent(size).max(-1000);
                state.iter_mut().for_each(|entry| *entry *= power_of_two(-shift));
                exponent = exponent.saturating_add(shift);
            }
            if has_small_entry {
                lost_entries = true;
                match self.small_entries {
                    SmallEntries::Raised => raise(state, FLOOR),
                    _ => state
                        .iter_mut()
                        .for_each(|entry| *entry = if entry.abs() < SMALLEST_KEPT { 0.0 } else { *entry }),
                }
            }
        }
        *self.exponent = exponent;
        lost_entries
    }
}

#[inline(always)]
fn add_up(matrices: &[f64], weights: &[f64], sum: &mut [f64]) {
    let (matrices, sum) = (matrices.as_chunks::<CHUNK>().0, sum.as_chunks_mut::<CHUNK>().0);
    let chunks = sum.len();
    for (at, chunk) in sum.iter_mut().enumerate() {
        let mut totals = [0.0; CHUNK];
        for (matrix, &weight) in matrices.chunks_exact(chunks).zip(weights) {
            for (total, &entry) in totals.iter_mut().zip(&matrix[at]) {
                *total = entry.mul_add(weight, *total);
            }
        }
        *chunk = totals;
    }
}
