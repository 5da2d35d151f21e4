//! Moves strips between tensors and registers.

use std::marker::PhantomData;

use num_complex::Complex;

use super::float::Float;
use super::loops::{Access, STRIP, Strip};
use super::simd::{Gauge, Lanes, unrolled};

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
#[allow(unsafe_code)]
pub(super) fn load_strip<T: Float, L: Lanes<T>>(
    lanes: L,
    entries: &[Complex<T>],
    start: usize,
    strip: Strip<'_>,
) -> [L::Vector; STRIP] {
    // SAFETY: the pointer is that of a slice of `extent` entries.
    unsafe { read_strip(lanes, entries[start..][..strip.extent()].as_ptr(), strip) }
}

/// [`load_strip`] for a strip that is known to be made of whole vectors.
#[inline(always)]
pub(super) fn load_vectors<T: Float, L: Lanes<T>>(
    lanes: L,
    entries: &[Complex<T>],
    start: usize,
    strip: Strip<'_>,
) -> [L::Vector; STRIP] {
    // Lets the compiler drop the other cases.
    assert!(strip.access() == Access::Vectors);
    load_strip(lanes, entries, start, strip)
}

/// One check of the strip's extent stands for a check of each entry, which would double the cost of a gather.
///
/// # Safety
/// The strip's entries from `first` must be readable.
#[inline(always)]
#[allow(unsafe_code)]
unsafe fn read_strip<T: Float, L: Lanes<T>>(
    lanes: L,
    first: *const Complex<T>,
    strip: Strip<'_>,
) -> [L::Vector; STRIP] {
    let offsets = &strip.offsets()[..STRIP * L::WIDTH];
    let mut vectors = [lanes.zero(); STRIP];
    // SAFETY: each arm reads only entries at the strip's offsets, by the meaning of its `Access`.
    unsafe {
        match strip.access() {
            Access::Vectors => unrolled!(at < STRIP => {
                vectors[at] = first.add(offsets[at * L::WIDTH]).cast::<L::Vector>().read_unaligned();
            }),
            Access::Repeated => unrolled!(at < STRIP => {
                vectors[at] = lanes.complex_splat(first.add(offsets[at * L::WIDTH]).read());
            }),
            Access::Scattered => unrolled!(at < STRIP => {
                let mut vector = lanes.zero();
                for (lane, entry) in bytemuck::cast_slice_mut(std::slice::from_mut(&mut vector)).iter_mut().enumerate() {
                    *entry = first.add(offsets[at * L::WIDTH + lane]).read();
                }
                vectors[at] = vector;
            }),
        }
    }
    vectors
}

#[inline(always)]
pub(super) fn load_contiguous<T: Float, L: Lanes<T>>(lanes: L, entries: &[Complex<T>]) -> [L::Vector; STRIP] {
    let entries = &entries[..STRIP * L::WIDTH];
    let mut vectors = [lanes.zero(); STRIP];
    unrolled!(at < STRIP => { vectors[at] = lanes.load(&entries[at * L::WIDTH..]) });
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
        assert!(start <= self.length && strip.extent() <= self.length - start);
        let (first, offsets) = (self.first.wrapping_add(start), &strip.offsets()[..STRIP * L::WIDTH]);
        if how.conjugate {
            unrolled!(at < STRIP => { sums[at] = lanes.conjugate(sums[at]) });
        }
        // All reads come before all writes, because a padded strip repeats offsets.
        if !how.first {
            // SAFETY: the strip is in bounds, and the caller has it alone.
            let earlier = unsafe { read_strip(lanes, first, strip) };
            unrolled!(at < STRIP => { sums[at] = lanes.add(sums[at], earlier[at]) });
        }
        if how.last {
            unrolled!(at < STRIP => { gauge.include(sums[at]) });
        }
        // SAFETY: as above, and each arm writes only entries at the strip's offsets.
        unsafe {
            let vector_at = |at: usize| std::slice::from_raw_parts_mut(first.add(offsets[at * L::WIDTH]), L::WIDTH);
            match strip.access() {
                Access::Vectors if how.streamed => {
                    unrolled!(at < STRIP => { lanes.stream(vector_at(at), sums[at]) });
                }
                Access::Vectors => unrolled!(at < STRIP => { lanes.store(vector_at(at), sums[at]) }),
                Access::Repeated | Access::Scattered => unrolled!(at < STRIP => {
                    for (lane, &entry) in bytemuck::cast_slice(&[sums[at]]).iter().enumerate() {
                        first.add(offsets[at * L::WIDTH + lane]).write(entry);
                    }
                }),
            }
        }
    }
}
