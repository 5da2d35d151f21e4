//! The kernel whose lanes run along the sum: dot products, and matrices times a few vectors along their rows.

use std::ops::Range;

use num_complex::Complex;

use super::access::{Tensors, load_strip};
use super::float::{Extremes, Float, narrowed, widened};
use super::loops::{Block, Blocks, LARGE, OUT, Pattern, SMALL, STRIP, Strip, ordered, share};
use super::problem::{Division, Problem};
use super::simd::{Kernel, Lanes, prefetch, unrolled};
use crate::tensor::C64;

/// The sums that advance side by side. They share the small operand's cache lines, and keep several streams going.
const GROUP: usize = 4;
/// How far ahead each stream of the large operand is fetched.
const BYTES_AHEAD: usize = 4096;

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
        let mask = [[lanes.splat(T::rounded(1.0)); STRIP], [lanes.zero(); STRIP]];
        let mask = bytemuck::cast_slice(mask.as_flattened());
        for (part, units) in division.by_part(self.units.clone()) {
            let terms = share(plan.summed.count(), division.parts, part);
            let mut summed_blocks = plan.summed.walk(0..0);
            for kept in plan.kept.walk(units) {
                // Blocks are added in f64, so that rounding in f32 does not grow with the length.
                let mut totals = [C64::ZERO; GROUP];
                summed_blocks.restart(terms.clone());
                for summed in &mut summed_blocks {
                    self.add_block(lanes, kept, summed, mask, &mut totals);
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
    /// The usual case, without offset tables: a full group in which both operands are contiguous. Returns how many
    /// strips it has added.
    #[inline(always)]
    fn add_runs<L: Lanes<T>>(
        &self,
        lanes: L,
        kept: Block<'_>,
        summed: Block<'_>,
        sums: &mut [[L::Vector; 2]; GROUP],
    ) -> usize {
        let contiguous = summed.pattern.is_contiguous(LARGE) && summed.pattern.is_contiguous(SMALL);
        let Some(small) = self.tensors.small.filter(|_| contiguous && kept.pattern.size == GROUP) else { return 0 };
        let strips = summed.pattern.size / (STRIP * L::WIDTH);
        let mut runs = [[self.tensors.large.entries, small.entries]; GROUP];
        unrolled!(member < GROUP => {
            for tensor in [LARGE, SMALL] {
                runs[member][tensor] = &runs[member][tensor][start(kept, summed, tensor, member)..][..strips * STRIP * L::WIDTH];
            }
        });
        for at in (0..strips * STRIP).map(|vector| vector * L::WIDTH) {
            unrolled!(member < GROUP => {
                let [a, b] = runs[member];
                prefetch(a.as_ptr().wrapping_add(at).wrapping_byte_add(BYTES_AHEAD));
                add_product(lanes, lanes.load(&a[at..]), lanes.load(&b[at..]), &mut sums[member]);
            });
        }
        strips
    }

    /// Adds the sums over one block, still to be conjugated if the large operand is.
    #[inline(always)]
    fn add_block<L: Lanes<T>>(
        &self,
        lanes: L,
        kept: Block<'_>,
        summed: Block<'_>,
        mask: &[Complex<T>],
        totals: &mut [C64; GROUP],
    ) {
        let (large, small) = (self.tensors.large, self.tensors.small);
        let mut sums = [[lanes.zero(); 2]; GROUP];
        let done = self.add_runs(lanes, kept, summed, &mut sums);
        for strip in done..summed.pattern.strips() {
            let large_strip = summed.pattern.strip(LARGE, strip, L::WIDTH);
            let small_strip = summed.pattern.strip(SMALL, strip, L::WIDTH);
            unrolled!(member < GROUP => {
                if member < kept.pattern.size {
                    let a = load_strip(lanes, large.entries, start(kept, summed, LARGE, member), large_strip);
                    fetch_ahead::<T, L>(&large.entries[start(kept, summed, LARGE, member)..], large_strip);
                    let a = without_padding(lanes, a, mask, summed.pattern, strip);
                    let b = match small {
                        Some(small) => load_strip(lanes, small.entries, start(kept, summed, SMALL, member), small_strip),
                        None => [lanes.complex_splat(narrowed(C64::ONE)); STRIP],
                    };
                    unrolled!(at < STRIP => { add_product(lanes, a[at], b[at], &mut sums[member]) });
                }
            });
        }
        let opposite = small.is_some_and(|small| small.conjugate != large.conjugate);
        unrolled!(member < GROUP => {
            let (straight, crossed) = (lanes.complex_sum(sums[member][0]), lanes.complex_sum(sums[member][1]));
            totals[member] += product(widened(straight), widened(crossed), opposite);
        });
    }
}

/// Where one member of a group starts in a tensor.
#[inline(always)]
fn start(kept: Block<'_>, summed: Block<'_>, tensor: usize, member: usize) -> usize {
    kept.start[tensor] + summed.start[tensor] + kept.pattern.offsets(tensor)[member]
}

#[inline(always)]
fn fetch_ahead<T: Float, L: Lanes<T>>(entries: &[Complex<T>], strip: Strip<'_>) {
    let ahead = entries.as_ptr().wrapping_byte_add(BYTES_AHEAD);
    unrolled!(at < STRIP => { prefetch(ahead.wrapping_add(strip.offsets()[at * L::WIDTH])) });
}

/// Adds to the two sums that [`product`] takes.
#[inline(always)]
fn add_product<T: Float, L: Lanes<T>>(lanes: L, a: L::Vector, b: L::Vector, [straight, crossed]: &mut [L::Vector; 2]) {
    *straight = lanes.mul_add(a, b, *straight);
    *crossed = lanes.mul_add(a, lanes.swap(b), *crossed);
}

/// `Σ a·b`, or `Σ a·conj(b)`, from `Σ (a.re·b.re, a.im·b.im)` and `Σ (a.re·b.im, a.im·b.re)`.
#[inline(always)]
fn product(straight: C64, crossed: C64, conjugate_b: bool) -> C64 {
    if conjugate_b {
        C64::new(straight.re + straight.im, crossed.im - crossed.re)
    } else {
        C64::new(straight.re - straight.im, crossed.im + crossed.re)
    }
}

/// Zeroes the lanes that lie past the end of the pattern. `mask` is a strip of ones and a strip of zeros.
#[inline(always)]
fn without_padding<T: Float, L: Lanes<T>>(
    lanes: L,
    mut vectors: [L::Vector; STRIP],
    mask: &[Complex<T>],
    pattern: &Pattern,
    strip: usize,
) -> [L::Vector; STRIP] {
    let valid = pattern.size - strip * STRIP * L::WIDTH;
    if valid < STRIP * L::WIDTH {
        let mask = &mask[STRIP * L::WIDTH - valid..];
        unrolled!(at < STRIP => { vectors[at] = lanes.mul(vectors[at], lanes.load(&mask[at * L::WIDTH..])) });
    }
    vectors
}
