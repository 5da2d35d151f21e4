//! A weighted sum of lines, kept in registers until it is stored.

use num_complex::Complex;

use crate::backend::cpu::float::{Float, narrowed};
use crate::backend::cpu::simd::{Lanes, unrolled};
use crate::backend::cpu::sparse::{STRIP, without_tiny_parts};
use crate::tensor::C64;

/// The terms with real weights, and those with imaginary ones. Most weights are one or the other.
pub(super) struct WeightedLines<'a, T>([Terms<'a, T>; 2]);

struct Terms<'a, T> {
    plain: Vec<(T, &'a [Complex<T>])>,
    banded: Vec<(T, Banded<'a, T>)>,
}

/// From the place `start` of the result on: each of `values` times the entry of `line` beside it, part by part.
#[derive(Clone, Copy)]
pub(super) struct Banded<'a, T> {
    pub start: usize,
    pub values: &'a [Complex<T>],
    pub line: &'a [Complex<T>],
}

impl<'a, T: Float> WeightedLines<'a, T> {
    pub fn new() -> Self {
        Self([(); 2].map(|()| Terms { plain: Vec::new(), banded: Vec::new() }))
    }

    /// The line may be longer than the result.
    #[inline(always)]
    pub fn add(&mut self, weight: C64, line: &'a [Complex<T>]) {
        if weight.re != 0.0 {
            self.0[0].plain.push((T::rounded(weight.re), line));
        }
        if weight.im != 0.0 {
            self.0[1].plain.push((T::rounded(weight.im), line));
        }
    }

    /// It must be aligned as a band is.
    #[inline(always)]
    pub fn add_banded(&mut self, weight: C64, banded: Banded<'a, T>) {
        if weight.re != 0.0 {
            self.0[0].banded.push((T::rounded(weight.re), banded));
        }
        if weight.im != 0.0 {
            self.0[1].banded.push((T::rounded(weight.im), banded));
        }
    }

    /// `out ← own · out + the sum`, which it then forgets. If `own` is zero, `out` may hold anything.
    #[inline(always)]
    pub fn store<L: Lanes<T>>(&mut self, lanes: L, own: f64, out: &mut [Complex<T>]) {
        let done = self.store_strips::<L, STRIP>(lanes, own, out, 0);
        let done = self.store_strips::<L, 2>(lanes, own, out, done);
        let done = self.store_strips::<L, 1>(lanes, own, out, done);
        // The same instructions, so that an entry does not depend on where its line begins.
        for (at, entry) in out.iter_mut().enumerate().skip(done) {
            let mut sums = [lanes.zero(); 2];
            if own != 0.0 {
                sums[0] = lanes.mul(lanes.splat(T::rounded(own)), lanes.complex_splat(*entry));
            }
            for (sum, terms) in sums.iter_mut().zip(&self.0) {
                *sum = terms.add_one(lanes, at, *sum);
            }
            *entry = bytemuck::cast_slice(&[without_tiny_parts(lanes, lanes.add(sums[0], lanes.times_i(sums[1])))])[0];
        }
        for terms in &mut self.0 {
            terms.plain.clear();
            terms.banded.clear();
        }
    }

    /// Returns where the whole strips end.
    #[inline(always)]
    fn store_strips<L: Lanes<T>, const VECTORS: usize>(
        &self,
        lanes: L,
        own: f64,
        out: &mut [Complex<T>],
        mut start: usize,
    ) -> usize {
        let (strip, own_weight) = (VECTORS * L::WIDTH, lanes.splat(T::rounded(own)));
        for out in out[start..].chunks_exact_mut(strip) {
            let (mut real, mut imaginary) = ([lanes.zero(); VECTORS], [lanes.zero(); VECTORS]);
            if own != 0.0 {
                unrolled!(at < VECTORS => { real[at] = lanes.mul(own_weight, lanes.load(&out[at * L::WIDTH..])); });
            }
            self.0[0].add_strip(lanes, start, &mut real);
            self.0[1].add_strip(lanes, start, &mut imaginary);
            unrolled!(at < VECTORS => {
                let sum = lanes.add(real[at], lanes.times_i(imaginary[at]));
                lanes.store(&mut out[at * L::WIDTH..], without_tiny_parts(lanes, sum));
            });
            start += strip;
        }
        start
    }
}

impl<T: Float> Terms<'_, T> {
    #[inline(always)]
    fn add_strip<L: Lanes<T>, const VECTORS: usize>(&self, lanes: L, start: usize, sums: &mut [L::Vector; VECTORS]) {
        let strip = VECTORS * L::WIDTH;
        for &(weight, line) in &self.plain {
            let (weight, line) = (lanes.splat(weight), &line[start..start + strip]);
            unrolled!(at < VECTORS => { sums[at] = lanes.mul_add(weight, lanes.load(&line[at * L::WIDTH..]), sums[at]); });
        }
        for (weight, banded) in &self.banded {
            let within = start.wrapping_sub(banded.start);
            if within < banded.values.len() {
                let (weight, values, line) =
                    (lanes.splat(*weight), &banded.values[within..][..strip], &banded.line[within..][..strip]);
                unrolled!(at < VECTORS => {
                    let factor = lanes.mul(weight, lanes.load(&values[at * L::WIDTH..]));
                    sums[at] = lanes.mul_add(factor, lanes.load(&line[at * L::WIDTH..]), sums[at]);
                });
            }
        }
    }

    #[inline(always)]
    fn add_one<L: Lanes<T>>(&self, lanes: L, at: usize, mut sum: L::Vector) -> L::Vector {
        for &(weight, line) in &self.plain {
            sum = lanes.mul_add(lanes.splat(weight), lanes.complex_splat(line[at]), sum);
        }
        for (weight, banded) in &self.banded {
            let within = at.wrapping_sub(banded.start);
            if let Some(value) = banded.values.get(within) {
                sum = lanes.mul_add(lanes.splat(*weight * value.re), lanes.complex_splat(banded.line[within]), sum);
            }
        }
        sum
    }
}

/// `own · entry`, where an entry with no weight may hold anything.
#[inline(always)]
pub(super) fn scaled<T: Float>(own: f64, entry: Complex<T>) -> Complex<T> {
    if own == 0.0 { narrowed(C64::ZERO) } else { Complex::new(T::rounded(own) * entry.re, T::rounded(own) * entry.im) }
}
