//! The kernel whose lanes run along the sum: dot products, and matrices times a few vectors along their rows.

use std::ops::Range;

use num_complex::Complex;

use super::access::{Tensors, load_strip};
use super::float::{Extremes, Float, narrowed, widened};
use super::loops::{Block, Blocks, LARGE, OUT, Pattern, SMALL, STRIP, ordered, share};
use super::problem::{Division, Problem};
use super::simd::{Kernel, Lanes};
use crate::tensor::C64;

/// The sums that advance side by side. They share the small operand's cache lines, and keep several streams going.
const GROUP: usize = 4;

#[derive(Debug)]
pub(super) struct Dot {
    pub division: Division,
    kept: Blocks,
    summed: Blocks,
}

impl Dot {
    pub fn new(problem: &Problem) -> Self {
        // Positions that read the same entries of the large operand come together.
        let mut kept = ordered(&problem.kept, LARGE);
        kept.sort_by_key(|each| each.strides[LARGE]);
        let kept = Blocks::new(&kept, GROUP, 1, LARGE);
        let summed = Blocks::new(&ordered(&problem.summed, LARGE), 1024, problem.width, LARGE);
        let parts = problem.parts(summed.count(), 16);
        let (result_length, cost) = (problem.entries(OUT), problem.products());
        Self { division: Division { parts, result_length, units: kept.count(), cost }, kept, summed }
    }
}

pub(super) struct DotUnits<'a, T> {
    pub plan: &'a Dot,
    pub tensors: Tensors<'a, T>,
    pub units: Range<usize>,
}

impl<T: Float> Kernel<T> for DotUnits<'_, T> {
    type Output = Extremes;

    #[inline(always)]
    #[allow(unsafe_code)]
    fn run<L: Lanes<T>>(self, lanes: L) -> Extremes {
        let (plan, division) = (self.plan, self.plan.division);
        let mut extremes = Extremes::NONE;
        for (part, units) in division.by_part(self.units.clone()) {
            let terms = share(plan.summed.count(), division.parts, part);
            let mut summed_blocks = plan.summed.walk(0..0);
            for kept in plan.kept.walk(units) {
                // Blocks are added in f64, so that rounding in f32 does not grow with the length.
                let mut totals = [C64::ZERO; GROUP];
                summed_blocks.restart(terms.clone());
                for summed in &mut summed_blocks {
                    self.add_block(lanes, kept, summed, &mut totals);
                }
                let start = part * division.result_length + kept.start[OUT];
                for (total, offset) in totals.iter().zip(kept.pattern.offsets(OUT)) {
                    let entry = narrowed(if self.tensors.large.conjugate { total.conj() } else { *total });
                    // SAFETY: the result is dense, so this unit alone has these kept positions in this part.
                    unsafe { self.tensors.out.claim(start + offset, 1)[0] = entry };
                    extremes = extremes.with::<T>(entry);
                }
            }
        }
        extremes
    }
}

impl<T: Float> DotUnits<'_, T> {
    /// Adds the sums over one block, still to be conjugated if the large operand is.
    #[inline(always)]
    fn add_block<L: Lanes<T>>(&self, lanes: L, kept: Block<'_>, summed: Block<'_>, totals: &mut [C64; GROUP]) {
        let (large, small) = (self.tensors.large, self.tensors.small);
        let start = |tensor, member| kept.start[tensor] + summed.start[tensor] + kept.pattern.offsets(tensor)[member];
        let mut sums = [[lanes.zero(); 2]; GROUP];
        for strip in 0..summed.pattern.strips() {
            let large_strip = summed.pattern.strip(LARGE, strip, L::WIDTH);
            let small_strip = summed.pattern.strip(SMALL, strip, L::WIDTH);
            for (member, [straight, crossed]) in sums.iter_mut().enumerate().take(kept.pattern.size) {
                let a = load_strip(lanes, large.entries, start(LARGE, member), large_strip);
                let a = without_padding(lanes, a, summed.pattern, strip);
                let b = match small {
                    Some(small) => load_strip(lanes, small.entries, start(SMALL, member), small_strip),
                    None => [lanes.load(&[narrowed(C64::ONE); WIDEST]); STRIP],
                };
                for at in 0..STRIP {
                    *straight = lanes.mul_add(a[at], b[at], *straight);
                    *crossed = lanes.mul_add(a[at], lanes.swap(b[at]), *crossed);
                }
            }
        }
        let opposite = small.is_some_and(|small| small.conjugate != large.conjugate);
        for (total, [straight, crossed]) in totals.iter_mut().zip(sums) {
            *total += product(widened(lanes.complex_sum(straight)), widened(lanes.complex_sum(crossed)), opposite);
        }
    }
}

/// The most complex numbers in any vector.
const WIDEST: usize = 8;

/// `Σ a·b`, or `Σ a·conj(b)`, from `Σ (a.re·b.re, a.im·b.im)` and `Σ (a.re·b.im, a.im·b.re)`.
#[inline(always)]
fn product(straight: C64, crossed: C64, conjugate_b: bool) -> C64 {
    if conjugate_b {
        C64::new(straight.re + straight.im, crossed.im - crossed.re)
    } else {
        C64::new(straight.re - straight.im, crossed.im + crossed.re)
    }
}

/// Zeroes the lanes of a last strip that lie past the end of the pattern.
#[inline(always)]
fn without_padding<T: Float, L: Lanes<T>>(
    lanes: L,
    mut vectors: [L::Vector; STRIP],
    pattern: &Pattern,
    strip: usize,
) -> [L::Vector; STRIP] {
    let valid = pattern.size - strip * STRIP * L::WIDTH;
    if valid < STRIP * L::WIDTH {
        let mut mask = [Complex::new(T::rounded(1.0), T::rounded(1.0)); STRIP * WIDEST];
        mask[valid..].fill(narrowed(C64::ZERO));
        for (at, vector) in vectors.iter_mut().enumerate() {
            *vector = lanes.mul(*vector, lanes.load(&mask[at * L::WIDTH..]));
        }
    }
    vectors
}
