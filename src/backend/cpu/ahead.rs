//! Fetches the large operand ahead of a kernel. Hardware prefetchers lose track of many short, strided runs.

use super::loops::LARGE;
use super::problem::Problem;
use super::simd::prefetch;

const CACHE_LINE: usize = 64;

/// The byte offsets of the large operand's cache lines under each of `kept` plus each of `summed`, in order. None if
/// the operand is small enough to be in cache.
pub(super) fn cache_lines(problem: &Problem, kept: &[usize], summed: &[usize]) -> Vec<usize> {
    const FITS_IN_CACHE: usize = 512 << 10;
    if problem.entries(LARGE).saturating_mul(problem.entry_bytes) <= FITS_IN_CACHE {
        return Vec::new();
    }
    let bytes = kept.iter().flat_map(|start| summed.iter().map(move |term| (start + term) * problem.entry_bytes));
    let mut lines: Vec<usize> = bytes.map(|byte| byte - byte % CACHE_LINE).collect();
    lines.sort_unstable();
    lines.dedup();
    lines
}

/// Lines still to fetch. Kernels fetch a few at each step, because a burst would stall their arithmetic.
pub(super) struct Ahead<'a> {
    start: *const u8,
    lines: std::slice::Iter<'a, usize>,
    per_step: usize,
}

impl<'a> Ahead<'a> {
    #[inline(always)]
    pub fn new<E>(entries: &[E], start: usize, lines: &'a [usize], per_step: usize) -> Self {
        Self { start: entries.as_ptr().wrapping_add(start).cast(), lines: lines.iter(), per_step }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        for _ in 0..self.per_step {
            let Some(&line) = self.lines.next() else { break };
            prefetch(self.start.wrapping_add(line));
        }
    }
}
