//! Gauss's complex product, which takes three real multiplications instead of four.
//!
//! With p = a.re·b.re, q = a.im·b.im and s = (a.re + a.im)(b.re + b.im), the product is p − q + i(s − p − q). A large
//! matrix product sums p, q and s apart, and adds up the parts of each entry only once. Its error is still a few
//! roundings of Σ|a||b|, and real operands give an imaginary part of exactly 0.

use num_complex::Complex;

use super::float::Float;
use super::loops::STRIP;
use super::simd::{Lanes, unrolled};

/// The vectors that hold re + im for a strip. Each serves two of its vectors, in its even and its odd lanes.
pub(super) const PART_SUMS: usize = STRIP / 2;

/// 1 in the real lanes, and 1 in the imaginary ones.
#[inline(always)]
fn masks<T: Float, L: Lanes<T>>(lanes: L) -> [L::Vector; 2] {
    let (zero, one) = (T::rounded(0.0), T::rounded(1.0));
    [lanes.complex_splat(Complex::new(one, zero)), lanes.complex_splat(Complex::new(zero, one))]
}

#[inline(always)]
pub(super) fn store_part_sums<T: Float, L: Lanes<T>>(lanes: L, strip: [L::Vector; STRIP], target: &mut [Complex<T>]) {
    let [even, odd] = masks(lanes);
    unrolled!(at < PART_SUMS => {
        let (first, second) = (strip[2 * at], strip[2 * at + 1]);
        let first = lanes.mul(lanes.add(first, lanes.swap(first)), even);
        lanes.store(&mut target[at * L::WIDTH..], lanes.mul_add(lanes.add(second, lanes.swap(second)), odd, first));
    });
}

/// The sums of a tile of `ROWS` rows by one strip.
pub(super) struct GaussSums<V, const ROWS: usize> {
    /// p in the real lanes, and q in the imaginary ones.
    straight: [[V; STRIP]; ROWS],
    mixed: [[V; PART_SUMS]; ROWS],
}

impl<V: Copy, const ROWS: usize> GaussSums<V, ROWS> {
    #[inline(always)]
    pub fn new(zero: V) -> Self {
        Self { straight: [[zero; STRIP]; ROWS], mixed: [[zero; PART_SUMS]; ROWS] }
    }

    /// Adds one term. `columns` is a strip followed by its part sums.
    #[inline(always)]
    pub fn add<T: Float, L: Lanes<T, Vector = V>>(
        &mut self,
        lanes: L,
        factors: &[Complex<T>; ROWS],
        part_sums: &[T; ROWS],
        columns: &[Complex<T>],
    ) {
        unrolled!(at < STRIP => {
            let column = lanes.load(&columns[at * L::WIDTH..]);
            unrolled!(row < ROWS => {
                self.straight[row][at] = lanes.mul_add(lanes.complex_splat(factors[row]), column, self.straight[row][at]);
            });
        });
        unrolled!(at < PART_SUMS => {
            let column = lanes.load(&columns[(STRIP + at) * L::WIDTH..]);
            unrolled!(row < ROWS => {
                self.mixed[row][at] = lanes.mul_add(lanes.splat(part_sums[row]), column, self.mixed[row][at]);
            });
        });
    }

    #[inline(always)]
    pub fn products<T: Float, L: Lanes<T, Vector = V>>(self, lanes: L) -> [[V; STRIP]; ROWS] {
        let (mut products, odd, minus_one) = (self.straight, masks(lanes)[1], lanes.splat(T::rounded(-1.0)));
        unrolled!(row < ROWS => {
            unrolled!(at < STRIP => {
                let (straight, mixed) = (self.straight[row][at], self.mixed[row][at / 2]);
                let mixed = if at % 2 == 0 { lanes.swap(mixed) } else { mixed };
                let without_mixed = lanes.mul_add(lanes.swap(straight), minus_one, lanes.conjugate(straight));
                products[row][at] = lanes.mul_add(mixed, odd, without_mixed);
            });
        });
        products
    }
}
