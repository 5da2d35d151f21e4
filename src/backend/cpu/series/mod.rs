//! Polynomials in one large sparse matrix on vectors, by Clenshaw's recurrence: one [`pass`] a term over two work vectors.
//!
//! A few large states are shared among the threads, which keep in step. Many states are dealt out whole, so that each
//! stays in one core's cache for all its passes, and many vectors are interleaved, so that SIMD lanes run across them.

mod pass;
#[cfg(test)]
mod tests;

use num_complex::Complex;
use rayon::prelude::*;

use self::pass::Lines;
use super::float::{Extremes, narrowed};
use super::lockstep::{LEAST_SHARED_ROUND, Shared, in_lockstep};
use super::loops::share;
use super::pool::Pool;
use super::simd::{Level, Real};
use super::sparse::{Matrix, STRIP};
use super::team::threads_for;
use crate::backend::clenshaw::Pass;
use crate::error::Result;
use crate::tensor::C64;

pub(super) struct Sum<'a> {
    pub drift: &'a Matrix,
    pub passes: &'a [Pass],
    pub level: Level,
}

impl Sum<'_> {
    pub fn run<T: Real>(&self, start: &[Complex<T>], out: &mut [Complex<T>], pool: &mut Pool) -> Result<Extremes> {
        const STATES_PER_THREAD: usize = 4;
        /// Small states are taken together, up to this many entries.
        const BATCH: usize = 1 << 12;
        let (state, lanes) = (self.drift.tensor.matrix_shape()[0], STRIP * self.level.width::<T>());
        let per_entry = 4 + self.drift.tensor.entries().len().div_ceil(state);
        let (count, pass_cost) = (start.len() / state, start.len().saturating_mul(per_entry));
        let threads = threads_for(pass_cost.saturating_mul(self.passes.len()));
        // One strip is one thread's work, so long vectors need many strips.
        if count >= if state <= BATCH { lanes / 2 } else { 4 * lanes } {
            let work = |start: &_, out: &mut _, scratch: &mut _| self.run_interleaved(lanes, start, out, scratch);
            return deal_out(threads, [lanes * state, 3 * lanes * state], start, out, pool, &work);
        }
        if count >= STATES_PER_THREAD * threads {
            let batch = state * (BATCH / state).clamp(1, count / threads);
            let work = |start: &[_], out: &mut _, scratch: &mut [_]| {
                self.run_passes(1, 1, start, out, &mut scratch[..start.len()]);
            };
            return deal_out(threads, [batch, batch], start, out, pool, &work);
        }
        let mut other = pool.allocate::<Complex<T>>(if self.passes.len() > 1 { start.len() } else { 0 })?;
        self.run_passes(threads.min(pass_cost / LEAST_SHARED_ROUND).max(1), 1, start, out, other.entries_mut());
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
        let length = self.drift.tensor.matrix_shape()[0];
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
            let (drift, pass) = (self.drift, &self.passes[round]);
            T::dispatch(self.level, Lines { drift, pass, width, start, newer, older, first: own.start, scratch });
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
