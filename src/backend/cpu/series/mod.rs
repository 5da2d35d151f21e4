//! Polynomials in a sparse generator, by Clenshaw's recurrence: one [`pass`] a term over two work vectors.
//!
//! A few large states are shared among the threads, which keep in step. Many states are dealt out whole, so that each
//! stays in one core's cache for all its passes, and many vectors are interleaved, so that SIMD lanes run across them.

mod matrix;
mod pass;
mod products;
#[cfg(test)]
mod tests;

use std::marker::PhantomData;
use std::ops::Range;

use num_complex::Complex;
use rayon::prelude::*;

use self::matrix::Generator;
pub(super) use self::matrix::Matrices;
use self::pass::Lines;
use self::products::STRIP;
use super::float::{Extremes, narrowed};
use super::lockstep::in_lockstep;
use super::loops::share;
use super::pool::Pool;
use super::simd::{Level, Real};
use super::team::threads_for;
use crate::backend::clenshaw::Pass;
use crate::error::Result;
use crate::tensor::C64;

/// A pass of fewer cycles is not worth another thread's share of the cache lines.
const LEAST_SHARED_PASS: usize = 20_000;

pub(super) struct Sum<'a> {
    pub generator: Generator,
    pub passes: &'a [Pass],
    pub level: Level,
}

impl Sum<'_> {
    pub fn run<T: Real>(&self, start: &[Complex<T>], out: &mut [Complex<T>], pool: &mut Pool) -> Result<Extremes> {
        const STATES_PER_THREAD: usize = 4;
        /// Small states are taken together, up to this many entries.
        const BATCH: usize = 1 << 12;
        let Generator { size, blocks, ref jumps, .. } = self.generator;
        let width = if jumps.is_empty() { 1 } else { size };
        let (state, lanes) = (blocks * size * width, STRIP * self.level.width::<T>());
        let (count, pass_cost) = (start.len() / state, start.len().saturating_mul(4 + self.generator.multiply_adds()));
        let threads = threads_for(pass_cost.saturating_mul(self.passes.len()));
        // One strip is one thread's work, so long vectors need many strips.
        if jumps.is_empty() && count >= if state <= BATCH { lanes / 2 } else { 4 * lanes } {
            let work = |start: &_, out: &mut _, scratch: &mut _| self.run_interleaved(lanes, start, out, scratch);
            return deal_out(threads, [lanes * state, 3 * lanes * state], start, out, pool, &work);
        }
        if count >= STATES_PER_THREAD * threads {
            let batch = state * (BATCH / state).clamp(1, count / threads);
            let work = |start: &[_], out: &mut _, scratch: &mut [_]| {
                self.run_passes(1, width, start, out, &mut scratch[..start.len()]);
            };
            return deal_out(threads, [batch, batch], start, out, pool, &work);
        }
        let mut other = pool.allocate::<Complex<T>>(if self.passes.len() > 1 { start.len() } else { 0 })?;
        self.run_passes(threads.min(pass_cost / LEAST_SHARED_PASS).max(1), width, start, out, other.entries_mut());
        Ok(Extremes::of(out))
    }

    /// For at most `lanes` vectors.
    fn run_interleaved<T: Real>(
        &self,
        lanes: usize,
        start: &[Complex<T>],
        out: &mut [Complex<T>],
        scratch: &mut [Complex<T>],
    ) {
        let length = self.generator.blocks * self.generator.size;
        let (interleaved, rest) = scratch.split_at_mut(lanes * length);
        let (sum, other) = rest.split_at_mut(lanes * length);
        for (at, line) in interleaved.chunks_exact_mut(lanes).enumerate() {
            for (lane, entry) in line.iter_mut().enumerate() {
                *entry = start.get(lane * length + at).copied().unwrap_or(narrowed(C64::ZERO));
            }
        }
        self.run_passes(1, lanes, interleaved, sum, other);
        for (at, line) in sum.chunks_exact(lanes).enumerate() {
            out[at..].iter_mut().step_by(length).zip(line).for_each(|(entry, &sum)| *entry = sum);
        }
    }

    /// `out` and `other` are the work vectors. A single pass needs no `other`.
    #[allow(unsafe_code)]
    fn run_passes<T: Real>(
        &self,
        threads: usize,
        width: usize,
        start: &[Complex<T>],
        out: &mut [Complex<T>],
        other: &mut [Complex<T>],
    ) {
        const PARTS_PER_THREAD: usize = 8;
        let (lines, rounds) = (start.len() / width, self.passes.len());
        let parts = if threads == 1 { 1 } else { lines.min(threads * PARTS_PER_THREAD) };
        let vectors = [Shared::new(out), Shared::new(other)];
        in_lockstep(threads, rounds, parts, &|round, part, scratch| {
            let (own, written) = (share(lines, parts, part), (rounds - 1 - round) % 2);
            // SAFETY: rounds do not overlap. In each, one vector is only read, and each part of the other is given
            // to one call.
            let (newer, older) = unsafe {
                let newer = if round == 0 { start } else { vectors[1 - written].whole() };
                (newer, vectors[written].part(own.start * width..own.end * width))
            };
            let (generator, pass) = (&self.generator, &self.passes[round]);
            T::dispatch(self.level, Lines { generator, pass, width, start, newer, older, first: own.start, scratch });
        });
    }
}

/// Computes one batch from its start, with scratch memory.
type BatchWork<'a, T> = dyn Fn(&[Complex<T>], &mut [Complex<T>], &mut [Complex<T>]) + Sync + 'a;

/// Gives each thread an equal number of batches, and its own scratch memory.
fn deal_out<T: Real>(
    threads: usize,
    [batch, scratch]: [usize; 2],
    start: &[Complex<T>],
    out: &mut [Complex<T>],
    pool: &mut Pool,
    work: &BatchWork<'_, T>,
) -> Result<Extremes> {
    let hand = start.len().div_ceil(batch).div_ceil(threads) * batch;
    let mut block = pool.allocate::<Complex<T>>(start.len().div_ceil(hand) * scratch)?;
    let play = |start: &[Complex<T>], out: &mut [Complex<T>], scratch: &mut [Complex<T>]| {
        start.chunks(batch).zip(out.chunks_mut(batch)).fold(Extremes::NONE, |extremes, (start, out)| {
            work(start, out, scratch);
            extremes.merged(Extremes::of(out))
        })
    };
    if hand >= start.len() {
        return Ok(play(start, out, block.entries_mut()));
    }
    let hands = start.par_chunks(hand).zip(out.par_chunks_mut(hand)).zip(block.entries_mut().par_chunks_mut(scratch));
    Ok(hands.map(|((start, out), scratch)| play(start, out, scratch)).reduce(|| Extremes::NONE, Extremes::merged))
}

/// A vector that threads write in parts in one round and read whole in the next, which no borrow can express.
struct Shared<'a, E> {
    first: *mut E,
    length: usize,
    borrow: PhantomData<&'a mut [E]>,
}

#[allow(unsafe_code)]
// SAFETY: entries are reached only through unsafe methods, whose callers keep writers apart from all others.
unsafe impl<E: Send + Sync> Sync for Shared<'_, E> {}

#[allow(unsafe_code)]
impl<'a, E> Shared<'a, E> {
    fn new(entries: &'a mut [E]) -> Self {
        Self { first: entries.as_mut_ptr(), length: entries.len(), borrow: PhantomData }
    }

    /// # Safety
    /// No part may be in use while the result is.
    unsafe fn whole(&self) -> &'a [E] {
        // SAFETY: these are the borrowed entries, which nothing writes.
        unsafe { std::slice::from_raw_parts(self.first, self.length) }
    }

    /// # Safety
    /// Nothing else may use these entries while the result does.
    unsafe fn part(&self, range: Range<usize>) -> &'a mut [E] {
        assert!(range.start <= range.end && range.end <= self.length);
        // SAFETY: the range is within the borrowed entries, and the caller has it alone.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(range.start), range.len()) }
    }
}
