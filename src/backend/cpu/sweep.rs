//! Many small matrix-vector steps on many vectors.
//!
//! Sweeps compute in f64 in either precision. Their data stay in the caches and their steps wait on one another, so
//! f32 would gain little, and would lose digits over millions of steps.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rayon::prelude::*;

use super::alphabet::{Alphabet, Words};
use super::float::{Extremes, Normalizer, power_of_two};
use super::simd::{Kernel, Lanes, Level, Real};
use super::step::apply;
use super::team::{Scratch, threads_for};
use crate::backend::kernels::Sweep;
use crate::tensor::C64;

/// Returns whether a product may have underflowed.
pub(super) fn sweep(sweep: Sweep<'_>, alphabet: &mut Alphabet, level: Level) -> bool {
    const SHARES_PER_THREAD: usize = 16;
    if sweep.symbols.is_empty() {
        return false;
    }
    let words = alphabet.prepare(&sweep, level);
    let Sweep { dimension, symbols, states, exponents, history, .. } = sweep;
    let (rows, steps) = (exponents.len(), symbols.len() / exponents.len());
    let cost = (symbols.len() / words.longest()).saturating_mul(dimension * dimension / 4 + 32);
    if rows == 1 || threads_for(cost) == 1 {
        return f64::dispatch(level, Rows { words, steps, symbols, states, exponents, history });
    }
    let share = rows.div_ceil(threads_for(cost) * SHARES_PER_THREAD);
    let mut histories = history.map(|history| history.chunks_mut(share * steps * dimension));
    let shares =
        symbols.chunks(share * steps).zip(states.chunks_mut(share * dimension)).zip(exponents.chunks_mut(share));
    let shares: Vec<Rows<'_>> = shares
        .map(|((symbols, states), exponents)| Rows {
            words,
            steps,
            symbols,
            states,
            exponents,
            history: histories.as_mut().and_then(Iterator::next),
        })
        .collect();
    let underflow = AtomicBool::new(false);
    shares.into_par_iter().for_each(|rows| _ = underflow.fetch_or(f64::dispatch(level, rows), Relaxed));
    underflow.into_inner()
}

/// Some rows of a [`Sweep`].
struct Rows<'a> {
    words: Words<'a>,
    steps: usize,
    symbols: &'a [u32],
    states: &'a mut [C64],
    exponents: &'a mut [i64],
    history: Option<&'a mut [C64]>,
}

impl Kernel<f64> for Rows<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, lanes: L) -> bool {
        let Self { words, steps, symbols, states, exponents, history } = self;
        let Words { dimension, padded, .. } = words;
        let mut scratch = Scratch::default();
        let (vectors, spare) = scratch.entries::<C64>((2 + dimension) * padded).split_at_mut(2 * padded);
        let (mut state, mut next) = vectors.split_at_mut(padded);
        let mut history = history.unwrap_or_default().chunks_exact_mut(dimension);
        let mut underflow = false;
        for ((symbols, stored), exponent) in symbols.chunks(steps).zip(states.chunks_mut(dimension)).zip(exponents) {
            state[..dimension].copy_from_slice(stored);
            let mut extremes = Extremes::of(stored);
            for word in symbols.chunks(words.longest()) {
                if let Some(record) = history.next() {
                    record.copy_from_slice(&state[..dimension]);
                }
                let (matrix, scale) = words.matrix(word, spare);
                if extremes.product_may_underflow::<f64>(scale.extremes) {
                    underflow = true;
                    flush(state);
                }
                extremes = apply(lanes, matrix, &state[..dimension], next);
                std::mem::swap(&mut state, &mut next);
                *exponent = exponent.saturating_add(scale.exponent);
                if !extremes.in_window::<f64>() {
                    extremes = normalize(state, exponent, extremes);
                }
            }
            underflow |= normalize(state, exponent, extremes).smallest < f64::MIN_POSITIVE;
            stored.copy_from_slice(&state[..dimension]);
        }
        underflow
    }
}

#[inline(never)]
fn normalize(state: &mut [C64], exponent: &mut i64, extremes: Extremes) -> Extremes {
    let normalizer = Normalizer::new(extremes);
    state.iter_mut().for_each(|entry| *entry = normalizer.entry(*entry));
    *exponent = exponent.saturating_add(normalizer.shift);
    normalizer.extremes(extremes)
}

/// Zeroes parts that are about to be subnormal. Rounding can keep a subnormal alive for ever, and many processors
/// take a hundred times longer over each.
#[cold]
fn flush(state: &mut [C64]) {
    let parts: &mut [f64] = bytemuck::cast_slice_mut(state);
    parts.iter_mut().filter(|part| part.abs() < f64::MIN_POSITIVE * power_of_two(24)).for_each(|part| *part = 0.0);
}
