//! A contraction or a reduction as loops over a large operand, a small one and the result.

use super::loops::{LARGE, Loop, OUT, SMALL, positions};
use crate::program::{Contraction, PairAxis};

/// Results of more bytes than this bypass the caches, which saves reading them before they are written.
const LARGEST_CACHED: usize = 24 << 20;

#[derive(Clone, Debug)]
pub(super) struct Problem {
    pub kept: Vec<Loop>,
    pub summed: Vec<Loop>,
    /// The complex numbers in a vector.
    pub width: usize,
    pub entry_bytes: usize,
}

impl Problem {
    /// With `left` as the small operand.
    pub fn new(shape: &Contraction, width: usize, entry_bytes: usize) -> Self {
        let mut span = 1;
        let keep = |axis: &PairAxis| {
            let stride = span;
            span *= axis.length;
            Loop { length: axis.length, strides: [axis.right, axis.left, stride] }
        };
        let sum = |axis: &PairAxis| Loop { length: axis.length, strides: [axis.right, axis.left, 0] };
        let is_loop = |each: &Loop| each.length > 1;
        let kept = shape.kept.iter().rev().map(keep).filter(is_loop).collect();
        Self { kept, summed: shape.summed.iter().map(sum).filter(is_loop).collect(), width, entry_bytes }
    }

    pub fn swap_operands(&mut self) {
        self.kept.iter_mut().chain(&mut self.summed).for_each(|each| each.strides.swap(LARGE, SMALL));
    }

    /// The kept loops that move `operand` and not the other.
    pub fn kept_only_in(&self, operand: usize) -> Vec<Loop> {
        self.kept.iter().copied().filter(|each| only_in(each, operand)).collect()
    }

    /// The kept loops that move both operands, or neither.
    pub fn batch(&self) -> Vec<Loop> {
        self.kept.iter().copied().filter(|each| !only_in(each, LARGE) && !only_in(each, SMALL)).collect()
    }

    /// How many entries of `tensor` the loops reach.
    pub fn entries(&self, tensor: usize) -> usize {
        let moving = self.kept.iter().chain(&self.summed).filter(|each| each.strides[tensor] > 0);
        moving.fold(1, |count, each| count.saturating_mul(each.length))
    }

    pub fn products(&self) -> usize {
        positions(&self.kept).saturating_mul(positions(&self.summed))
    }

    pub fn result_outgrows_caches(&self) -> bool {
        self.entries(OUT) * self.entry_bytes > LARGEST_CACHED
    }

    /// Into how many parts, each with a result of its own, to split a sum of `blocks` blocks. Parts give a small
    /// result work for many threads, and keep chains of additions short. Their number depends on the shape alone, so
    /// that rounding does not depend on the threads.
    pub fn parts(&self, blocks: usize, fewest_blocks_each: usize) -> usize {
        const MOST_PARTS: usize = 256;
        const MOST_PARTIAL_ENTRIES: usize = 1 << 17;
        (blocks / fewest_blocks_each).min(MOST_PARTIAL_ENTRIES / self.entries(OUT)).clamp(1, MOST_PARTS)
    }
}

fn only_in(each: &Loop, operand: usize) -> bool {
    each.strides[operand] > 0 && each.strides[LARGE + SMALL - operand] == 0
}

/// How a kernel divides its work.
#[derive(Clone, Copy, Debug)]
pub(super) struct Division {
    /// Part `p` of the sum goes to the result's entries plus `p` times its length.
    pub parts: usize,
    pub result_length: usize,
    /// The units in each part. No two units write the same entry.
    pub units: usize,
    /// A rough count of cycles.
    pub cost: usize,
}

impl Division {
    /// Splits a range of all parts' units into each part's number and its own units.
    pub fn by_part(self, range: std::ops::Range<usize>) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        let parts = if self.parts == 1 { 0..1 } else { range.start / self.units..range.end.div_ceil(self.units) };
        parts.map(move |part| {
            let first = part * self.units;
            (part, range.start.max(first) - first..(range.end - first).min(self.units))
        })
    }
}
