//! The kernel for work with nothing to reuse: each lane sums one entry of the result. It runs batched tiny products,
//! permutations and most sums.

use std::ops::Range;

use super::access::{Deposit, Tensors, load_strip};
use super::ahead::{Ahead, cache_lines};
use super::float::{Extremes, Float};
use super::loops::{Block, Blocks, LARGE, Loop, OUT, SMALL, STRIP, contiguous_run, ordered, positions, share};
use super::problem::{Division, Problem};
use super::simd::{Gauge, Kernel, Lanes, fence};

#[derive(Debug)]
pub(super) struct Pointwise {
    pub division: Division,
    kept: Blocks,
    summed: Blocks,
    streamed: bool,
    /// Both operands have the same strides.
    aligned: bool,
    /// The cache lines under a kept block by a summed block.
    lines: Vec<usize>,
    lines_per_step: usize,
}

impl Pointwise {
    pub fn new(problem: &Problem) -> Self {
        let (width, long_sum) = (problem.width, positions(&problem.summed) >= 8);
        // The order follows whichever tensor has most of the traffic, and long runs are read as a few streams.
        let (kept, kept_limit, summed_limit) = if !long_sum {
            (tiled(&problem.kept, STRIP * width), 256, 8)
        } else if contiguous_run(&problem.kept, LARGE) >= 64 {
            (ordered(&problem.kept, LARGE), 256, 8)
        } else {
            (ordered(&problem.kept, LARGE), STRIP * width, 128)
        };
        let kept = Blocks::new(&kept, kept_limit, width, LARGE);
        let summed = Blocks::new(&ordered(&problem.summed, LARGE), summed_limit, width, LARGE);
        let parts = problem.parts(summed.count(), 16);
        let cost = problem.products().saturating_mul(2);
        let lines = cache_lines(problem, kept.full.offsets(LARGE), summed.full.offsets(LARGE));
        Self {
            lines_per_step: lines.len().div_ceil(kept.full.strips() * summed.full.size),
            lines,
            division: Division { parts, result_length: problem.entries(OUT), units: kept.count(), cost },
            streamed: problem.result_outgrows_caches() && summed.count() == 1,
            aligned: problem.kept.iter().chain(&problem.summed).all(|each| each.strides[LARGE] == each.strides[SMALL]),
            kept,
            summed,
        }
    }
}

/// The result's order for one strip, and then the large operand's, so that a block uses whole cache lines of both.
/// Where a strip does not divide the result's loops, or the orders agree, just the result's order.
fn tiled(kept: &[Loop], strip: usize) -> Vec<Loop> {
    let mut loops = ordered(kept, OUT);
    let whole = (0..loops.len()).take_while(|&last| positions(&loops[..=last]) < strip).count();
    let (inner, Some(&cut)) = (positions(&loops[..whole]), loops.get(whole)) else { return loops };
    let agree = loops.iter().map(|each| each.strides[LARGE]).filter(|&stride| stride > 0).is_sorted();
    let mut pieces = strip.div_ceil(inner)..=4 * strip / inner;
    if let Some(piece) = pieces.find(|&piece| !agree && cut.length.is_multiple_of(piece)) {
        let mut rest = loops.split_off(whole);
        loops.push(Loop { length: piece, ..cut });
        rest[0] = Loop { length: cut.length / piece, strides: cut.strides.map(|stride| stride * piece) };
        rest.retain(|each| each.length > 1);
        loops.extend(ordered(&rest, LARGE));
    }
    loops
}

pub(super) struct PointwiseUnits<'a, T> {
    pub plan: &'a Pointwise,
    pub tensors: Tensors<'a, T>,
    pub units: Range<usize>,
}

impl<T: Float> Kernel<T> for PointwiseUnits<'_, T> {
    type Output = Extremes;

    #[inline(always)]
    #[allow(unsafe_code)]
    fn run<L: Lanes<T>>(self, lanes: L) -> Extremes {
        let (plan, division) = (self.plan, self.plan.division);
        let mut gauge = Gauge::new(lanes);
        for (part, units) in division.by_part(self.units.clone()) {
            let terms = share(plan.summed.count(), division.parts, part);
            let mut summed_blocks = plan.summed.walk(0..0);
            let mut kept_blocks = plan.kept.walk(units);
            while let Some(kept) = kept_blocks.next() {
                let start = part * division.result_length + kept.start[OUT];
                let conjugate = self.tensors.large.conjugate;
                let mut how = Deposit { conjugate, first: true, last: false, streamed: plan.streamed };
                summed_blocks.restart(terms.clone());
                while let Some(summed) = summed_blocks.next() {
                    how.last = summed_blocks.is_done();
                    let next_kept = if how.last { kept_blocks.upcoming() } else { kept.start };
                    let next = next_kept[LARGE] + summed_blocks.upcoming()[LARGE];
                    let mut ahead = Ahead::new(self.tensors.large.entries, next, &plan.lines, plan.lines_per_step);
                    for strip in 0..kept.pattern.strips() {
                        let sums = self.sum_strip(lanes, kept, strip, summed, &mut ahead);
                        let place = (start, kept.pattern.strip(OUT, strip, L::WIDTH));
                        // SAFETY: the result is dense, so this unit alone has these kept positions in this part.
                        unsafe { self.tensors.out.deposit(lanes, place, sums, how, &mut gauge) };
                    }
                    how.first = false;
                }
            }
        }
        if plan.streamed {
            fence();
        }
        gauge.extremes()
    }
}

impl<T: Float> PointwiseUnits<'_, T> {
    /// The sums, still to be conjugated if the large operand is.
    #[inline(always)]
    fn sum_strip<L: Lanes<T>>(
        &self,
        lanes: L,
        kept: Block<'_>,
        strip: usize,
        summed: Block<'_>,
        ahead: &mut Ahead<'_>,
    ) -> [L::Vector; STRIP] {
        let large = self.tensors.large;
        let large_entries = &large.entries[kept.start[LARGE] + summed.start[LARGE]..];
        let large_strip = kept.pattern.strip(LARGE, strip, L::WIDTH);
        let mut sums = [lanes.zero(); STRIP];
        let Some(small) = self.tensors.small else {
            for &offset in summed.pattern.offsets(LARGE) {
                ahead.step();
                let terms = load_strip(lanes, large_entries, offset, large_strip);
                for at in 0..STRIP {
                    sums[at] = lanes.add(sums[at], terms[at]);
                }
            }
            return sums;
        };
        let small_entries = &small.entries[kept.start[SMALL] + summed.start[SMALL]..];
        let small_strip = kept.pattern.strip(SMALL, strip, L::WIDTH);
        let is_square = self.plan.aligned && large.entries.as_ptr() == small.entries.as_ptr();
        for (&i, &j) in summed.pattern.offsets(LARGE).iter().zip(summed.pattern.offsets(SMALL)) {
            ahead.step();
            let a = load_strip(lanes, large_entries, i, large_strip);
            let b = if is_square { a } else { load_strip(lanes, small_entries, j, small_strip) };
            for at in 0..STRIP {
                let b = if large.conjugate == small.conjugate { b[at] } else { lanes.conjugate(b[at]) };
                sums[at] = lanes.complex_mul_add(a[at], b, sums[at]);
            }
        }
        sums
    }
}
