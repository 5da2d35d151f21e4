//! Moves strips between tensors and registers.

use std::marker::PhantomData;

use num_complex::Complex;

use super::float::Float;
use super::loops::{Access, STRIP, Strip};
use super::simd::{Gauge, Lanes};

/// An operand from its offset on.
#[derive(Clone, Copy)]
pub(super) struct Operand<'a, T> {
    pub entries: &'a [Complex<T>],
    pub conjugate: bool,
}

/// What a kernel computes from and into.
#[derive(Clone, Copy)]
pub(super) struct Tensors<'a, T> {
    pub large: Operand<'a, T>,
    /// A reduction has none.
    pub small: Option<Operand<'a, T>>,
    pub out: Output<'a, T>,
}

#[inline(always)]
pub(super) fn load_strip<T: Float, L: Lanes<T>>(
    lanes: L,
    entries: &[Complex<T>],
    start: usize,
    strip: Strip<'_>,
) -> [L::Vector; STRIP] {
    let (entries, offsets) = (&entries[start..], &strip.offsets[..STRIP * L::WIDTH]);
    let mut vectors = [lanes.zero(); STRIP];
    match strip.access {
        Access::Contiguous => vectors = load_contiguous(lanes, &entries[offsets[0]..]),
        Access::Vectors => {
            for (at, vector) in vectors.iter_mut().enumerate() {
                *vector = lanes.load(&entries[offsets[at * L::WIDTH]..]);
            }
        }
        Access::Repeated => {
            for (at, vector) in vectors.iter_mut().enumerate() {
                bytemuck::cast_slice_mut(std::slice::from_mut(vector)).fill(entries[offsets[at * L::WIDTH]]);
            }
        }
        Access::Scattered => {
            for (at, vector) in vectors.iter_mut().enumerate() {
                for (lane, entry) in bytemuck::cast_slice_mut(std::slice::from_mut(vector)).iter_mut().enumerate() {
                    *entry = entries[offsets[at * L::WIDTH + lane]];
                }
            }
        }
    }
    vectors
}

#[inline(always)]
pub(super) fn load_contiguous<T: Float, L: Lanes<T>>(lanes: L, entries: &[Complex<T>]) -> [L::Vector; STRIP] {
    let entries = &entries[..STRIP * L::WIDTH];
    let mut vectors = [lanes.zero(); STRIP];
    for (at, vector) in vectors.iter_mut().enumerate() {
        *vector = lanes.load(&entries[at * L::WIDTH..]);
    }
    vectors
}

/// A result that several threads fill at interleaved places, which no split of a slice can express.
#[derive(Clone, Copy)]
pub(super) struct Output<'a, T> {
    first: *mut Complex<T>,
    length: usize,
    borrow: PhantomData<&'a mut [Complex<T>]>,
}

#[allow(unsafe_code)]
// SAFETY: entries are reached only through unsafe methods, whose callers keep threads apart.
unsafe impl<T: Send> Sync for Output<'_, T> {}

/// What to do with a strip of sums over one block of the summed positions.
#[derive(Clone, Copy)]
pub(super) struct Deposit {
    pub conjugate: bool,
    /// No earlier block is in the result yet.
    pub first: bool,
    /// No later block will follow.
    pub last: bool,
    /// The result is too large to stay in the caches.
    pub streamed: bool,
}

#[allow(unsafe_code)]
impl<'a, T: Float> Output<'a, T> {
    pub fn new(entries: &'a mut [Complex<T>]) -> Self {
        Self { first: entries.as_mut_ptr(), length: entries.len(), borrow: PhantomData }
    }

    #[inline(always)]
    pub fn address(&self, at: usize) -> *const Complex<T> {
        self.first.wrapping_add(at)
    }

    /// # Safety
    /// Nothing else may use these entries while the slice lives.
    #[inline(always)]
    pub unsafe fn claim(&self, at: usize, length: usize) -> &'a mut [Complex<T>] {
        assert!(at <= self.length && length <= self.length - at);
        // SAFETY: the range is in bounds, and the caller has it alone.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(at), length) }
    }

    /// Writes or adds `sums` at a strip, and measures them if they are final.
    ///
    /// # Safety
    /// No other thread may use the strip's entries.
    #[inline(always)]
    pub unsafe fn deposit<L: Lanes<T>>(
        &self,
        lanes: L,
        (start, strip): (usize, Strip<'_>),
        mut sums: [L::Vector; STRIP],
        how: Deposit,
        gauge: &mut Gauge<T, L>,
    ) {
        let offsets = &strip.offsets[..STRIP * L::WIDTH];
        if how.conjugate {
            for sum in &mut sums {
                *sum = lanes.conjugate(*sum);
            }
        }
        // One-lane vectors that repeat an offset look contiguous, but must not be added twice.
        if strip.access == Access::Contiguous || (strip.access == Access::Vectors && L::WIDTH > 1) {
            for (at, sum) in sums.iter_mut().enumerate() {
                // SAFETY: these entries are in the strip.
                let target = unsafe { self.claim(start + offsets[at * L::WIDTH], L::WIDTH) };
                if !how.first {
                    *sum = lanes.add(*sum, lanes.load(target));
                }
                if how.streamed { lanes.stream(target, *sum) } else { lanes.store(target, *sum) }
            }
        } else {
            let mut spilled = sums;
            // SAFETY: passed on from the caller.
            unsafe { self.scatter(start, offsets, bytemuck::cast_slice_mut(&mut spilled), how.first) };
            sums = spilled;
        }
        if how.last {
            for sum in sums {
                gauge.include(sum);
            }
        }
    }

    /// Leaves the totals in `sums`. All reads come before all writes, because a padded strip repeats an offset.
    #[inline(never)]
    unsafe fn scatter(&self, start: usize, offsets: &[usize], sums: &mut [Complex<T>], first: bool) {
        if !first {
            for (sum, offset) in sums.iter_mut().zip(offsets) {
                // SAFETY: the entry is in the strip.
                let earlier = unsafe { self.claim(start + offset, 1) }[0];
                *sum = Complex::new(sum.re + earlier.re, sum.im + earlier.im);
            }
        }
        for (sum, offset) in sums.iter().zip(offsets) {
            // SAFETY: the entry is in the strip.
            unsafe { self.claim(start + offset, 1)[0] = *sum };
        }
    }
}
