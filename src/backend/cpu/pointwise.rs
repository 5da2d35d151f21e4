//! The kernel for work with nothing to reuse: each lane sums one entry of the result. It runs batched tiny products,
//! permutations and most sums.

use std::ops::Range;

use super::access::{Deposit, Tensors, load_strip};
use super::float::{Extremes, Float};
use super::loops::{Block, Blocks, LARGE, OUT, SMALL, STRIP, contiguous_run, ordered, positions, share};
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
}

impl Pointwise {
    pub fn new(problem: &Problem) -> Self {
        let (width, sum_length) = (problem.width, positions(&problem.summed));
        // Follow whichever tensor has most of the traffic.
        let order = if sum_length >= 8 { LARGE } else { OUT };
        let (kept, summed) = (ordered(&problem.kept, order), ordered(&problem.summed, LARGE));
        let long_runs = contiguous_run(&kept, LARGE) >= 64;
        let in_order = kept.iter().map(|each| each.strides[LARGE]).filter(|&stride| stride > 0).is_sorted();
        // Long runs are read as a few streams side by side. Otherwise a block is small enough that the cache lines
        // which it leaves half used are still there for the next one.
        let (kept_limit, summed_limit) = match (sum_length >= 8, long_runs, in_order) {
            (true, true, _) => (1024, 8),
            (true, false, _) => (STRIP * width, 256),
            (false, _, true) => (256, 8),
            (false, _, false) => (64, 8),
        };
        let kept = Blocks::new(&kept, kept_limit, width, LARGE);
        let summed = Blocks::new(&summed, summed_limit, width, LARGE);
        let parts = problem.parts(summed.count(), 16);
        let cost = problem.products().saturating_mul(2);
        Self {
            division: Division { parts, result_length: problem.entries(OUT), units: kept.count(), cost },
            streamed: problem.result_outgrows_caches() && summed.count() == 1,
            aligned: problem.kept.iter().chain(&problem.summed).all(|each| each.strides[LARGE] == each.strides[SMALL]),
            kept,
            summed,
        }
    }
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
            for kept in plan.kept.walk(units) {
                let start = part * division.result_length + kept.start[OUT];
                let conjugate = self.tensors.large.conjugate;
                let mut how = Deposit { conjugate, first: true, last: false, streamed: plan.streamed };
                summed_blocks.restart(terms.clone());
                while let Some(summed) = summed_blocks.next() {
                    how.last = summed_blocks.is_done();
                    for strip in 0..kept.pattern.strips() {
                        let sums = self.sum_strip(lanes, kept, strip, summed);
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
    fn sum_strip<L: Lanes<T>>(&self, lanes: L, kept: Block<'_>, strip: usize, summed: Block<'_>) -> [L::Vector; STRIP] {
        let large = self.tensors.large;
        let large_entries = &large.entries[kept.start[LARGE] + summed.start[LARGE]..];
        let large_strip = kept.pattern.strip(LARGE, strip, L::WIDTH);
        let mut sums = [lanes.zero(); STRIP];
        let Some(small) = self.tensors.small else {
            for &offset in summed.pattern.offsets(LARGE) {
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
