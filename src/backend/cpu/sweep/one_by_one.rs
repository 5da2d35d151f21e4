//! Takes each vector through all its steps while it is in the cache. Threads share out the vectors.

use rayon::prelude::*;

use super::product::{LINE, apply};
use super::settle::Scale;
use crate::backend::cpu::simd::{Kernel, Lanes, Level, Real};
use crate::backend::cpu::team::{Scratch, threads_for};
use crate::backend::kernels::SmallEntries;
use crate::backend::sweep::{Matrix, SKIP, Sweep};

/// Returns whether entries may have been lost.
pub(super) fn sweep(sweep: Sweep<'_>, small_entries: SmallEntries, level: Level) -> bool {
    const SHARES_PER_THREAD: usize = 8;
    /// The planner's units of time in one cycle.
    const UNITS_PER_CYCLE: f64 = 4.0;
    let steps = sweep.steps();
    let Sweep { matrices, symbols, states, history } = sweep;
    let (width, count) = (states.width, states.len());
    let typical = matrices.get(symbols[0] as usize).map_or(0.0, |matrix| matrix.step_time(1.0));
    let threads = threads_for((symbols.len() as f64 * typical / UNITS_PER_CYCLE) as usize).min(count);
    let share = if threads == 1 { count } else { count.div_ceil(threads * SHARES_PER_THREAD) };

    let mut histories =
        history.map(|history| Vectors::shares(&mut history.entries, &mut history.exponents, width, share * steps));
    let mut shares = Vectors::shares(&mut states.entries, &mut states.exponents, width, share)
        .zip(symbols.chunks(share * steps))
        .map(|(states, symbols)| {
            let history = histories.as_mut().and_then(Iterator::next);
            Share { matrices, symbols, width, states, history, small_entries }
        });
    let run = |share: Share<'_>| f64::dispatch(level, share);
    if threads == 1 {
        let only = shares.next();
        // Threads that share the rows of a large matrix meet far sooner if both belong to the pool.
        let has_large = matrices.iter().any(|matrix| matrix.size.is_shared_among_threads());
        return if has_large { rayon::scope(|_| only.is_some_and(run)) } else { only.is_some_and(run) };
    }
    shares.collect::<Vec<_>>().into_par_iter().map(run).reduce(|| false, |a, b| a | b)
}

struct Vectors<'a> {
    entries: &'a mut [f64],
    exponents: &'a mut [i64],
}

impl<'a> Vectors<'a> {
    fn shares(
        entries: &'a mut [f64],
        exponents: &'a mut [i64],
        width: usize,
        each: usize,
    ) -> impl Iterator<Item = Self> {
        let parts = entries.chunks_mut(each * width).zip(exponents.chunks_mut(each));
        parts.map(|(entries, exponents)| Self { entries, exponents })
    }
}

/// Some vectors of a [`Sweep`].
struct Share<'a> {
    matrices: &'a [Matrix],
    symbols: &'a [u32],
    width: usize,
    states: Vectors<'a>,
    history: Option<Vectors<'a>>,
    small_entries: SmallEntries,
}

impl Kernel<f64> for Share<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, lanes: L) -> bool {
        let Self { matrices, symbols, width, states, history, small_entries } = self;
        let padded = width.next_multiple_of(LINE);
        let mut scratch = Scratch::default();
        let (vectors, spare) = scratch.entries::<f64>(4 * padded).split_at_mut(2 * padded);
        let (mut state, mut next) = vectors.split_at_mut(padded);
        let mut history = history.map(|history| history.entries.chunks_exact_mut(width).zip(history.exponents));
        let steps = symbols.len() / states.exponents.len();
        let mut lost_entries = false;
        for ((symbols, stored), exponent) in
            symbols.chunks(steps).zip(states.entries.chunks_mut(width)).zip(states.exponents)
        {
            state[..width].copy_from_slice(stored);
            state[width..].fill(0.0);
            let mut scale = Scale::of(lanes, state, *exponent);
            // Past this length the work vector holds leftovers.
            let mut length = padded;
            let mut unsettled = None;
            for &symbol in symbols {
                if let Some((entries, exponent)) = history.as_mut().and_then(Iterator::next) {
                    store(&state[..length], entries);
                    *exponent = scale.exponent;
                }
                if symbol == SKIP {
                    continue;
                }
                let matrix = &matrices[symbol as usize];
                length = matrix.real_shape()[0].next_multiple_of(LINE);
                for _ in 0..matrix.repeats {
                    apply(lanes, matrix, state, next, spare);
                    std::mem::swap(&mut state, &mut next);
                    unsettled = Some(matrix);
                    if scale.follow(matrix) {
                        scale.settle(lanes, matrix, &mut state[..length], small_entries);
                        unsettled = None;
                    }
                }
            }
            if let Some(matrix) = unsettled {
                scale.settle(lanes, matrix, &mut state[..length], small_entries);
            }
            store(&state[..length], stored);
            *exponent = scale.exponent;
            lost_entries |= scale.lost_entries;
        }
        lost_entries
    }
}

/// Copies as much as fits, and fills the rest with zeros.
#[inline(always)]
fn store(vector: &[f64], stored: &mut [f64]) {
    let (filled, rest) = stored.split_at_mut(vector.len().min(stored.len()));
    filled.copy_from_slice(&vector[..filled.len()]);
    if !rest.is_empty() {
        rest.fill(0.0);
    }
}
