//! The inner loops: a sparse matrix times one vector, and a sparse row times many.

use std::ops::Range;

use num_complex::Complex;

use super::matrix::{Matrix, Values};
use crate::backend::cpu::float::{Float, narrowed, power_of_two, widened};
use crate::backend::cpu::simd::{Lanes, prefetch, unrolled};
use crate::tensor::C64;

/// The vectors that [`combine_lines`] sums at once.
pub(in crate::backend::cpu) const STRIP: usize = 4;

/// A stored value, real or complex.
trait Value<T: Float>: Copy {
    const IS_REAL: bool;

    fn parts(self) -> [T; 2];
}

impl<T: Float> Value<T> for [T; 1] {
    const IS_REAL: bool = true;

    #[inline(always)]
    fn parts(self) -> [T; 2] {
        [self[0], T::zeroed()]
    }
}

impl<T: Float> Value<T> for Complex<T> {
    const IS_REAL: bool = false;

    #[inline(always)]
    fn parts(self) -> [T; 2] {
        [self.re, self.im]
    }
}

/// Evaluates `body` with the matrix's values as a slice of some [`Value`].
macro_rules! with_values {
    ($matrix:expr, $values:ident => $body:expr) => {
        match $matrix.values::<T>() {
            Values::Real(values) => {
                let $values = values.as_chunks::<1>().0;
                $body
            }
            Values::Complex($values) => $body,
        }
    };
}

/// `out += matrix[rows] · vector`.
///
/// Not inlined: it gathers one complex number at a time, and wider vectors only make that slower.
#[inline(never)]
pub(in crate::backend::cpu) fn add_product<T: Float>(
    matrix: &Matrix,
    rows: Range<usize>,
    vector: &[Complex<T>],
    out: &mut [Complex<T>],
) {
    let pattern = matrix.pattern();
    let ends = pattern.starts[rows.start..=rows.end].windows(2);
    with_values!(matrix, values => {
        for (entry, ends) in out.iter_mut().zip(ends) {
            fetch_ahead(values, &pattern.columns, ends[0]..ends[1]);
            let sum = gathered(&values[ends[0]..ends[1]], &pattern.columns[ends[0]..ends[1]], vector);
            *entry = plus(*entry, sum);
        }
    });
}

/// The gathers keep the hardware's prefetchers too busy to follow the matrix.
#[inline(always)]
fn fetch_ahead<V>(values: &[V], columns: &[u32], stored: Range<usize>) {
    const DISTANCE: usize = 512;
    const CACHE_LINE: usize = 64;
    for at in stored.step_by(CACHE_LINE / size_of::<V>()) {
        prefetch(values.as_ptr().wrapping_add(at + DISTANCE));
        prefetch(columns.as_ptr().wrapping_add(at + DISTANCE));
    }
}

#[inline(always)]
fn gathered<T: Float, V: Value<T>>(values: &[V], columns: &[u32], vector: &[Complex<T>]) -> Complex<T> {
    // The sums by the real and by the imaginary parts of the values, twice over to hide the latency of addition.
    let mut sums = [[narrowed::<T>(C64::ZERO); 2]; 2];
    let add = |sums: &mut [Complex<T>; 2], value: V, column: u32| {
        let ([re, im], entry) = (value.parts(), vector[column as usize]);
        sums[0] = plus(sums[0], Complex::new(re * entry.re, re * entry.im));
        if !V::IS_REAL {
            sums[1] = plus(sums[1], Complex::new(im * entry.re, im * entry.im));
        }
    };
    let ((value_pairs, last_value), (column_pairs, last_column)) = (values.as_chunks::<2>(), columns.as_chunks::<2>());
    for (values, columns) in value_pairs.iter().zip(column_pairs) {
        add(&mut sums[0], values[0], columns[0]);
        add(&mut sums[1], values[1], columns[1]);
    }
    if let (&[value], &[column]) = (last_value, last_column) {
        add(&mut sums[0], value, column);
    }
    let (by_re, by_im) = (plus(sums[0][0], sums[1][0]), plus(sums[0][1], sums[1][1]));
    if V::IS_REAL { by_re } else { plus(by_re, Complex::new(-by_im.im, by_im.re)) }
}

#[inline(always)]
pub(in crate::backend::cpu) fn plus<T: Float>(a: Complex<T>, b: Complex<T>) -> Complex<T> {
    Complex::new(a.re + b.re, a.im + b.im)
}

/// `out = weight · Σ matrix[row, column] · lines[column]`, where each line is as long as `out`.
#[inline(always)]
pub(in crate::backend::cpu) fn combine_lines<T: Float, L: Lanes<T>>(
    lanes: L,
    matrix: &Matrix,
    row: usize,
    weight: C64,
    lines: &[Complex<T>],
    out: &mut [Complex<T>],
) {
    let (stored, pattern) = (matrix.pattern().row(row), matrix.pattern());
    let columns = &pattern.columns[stored.clone()];
    with_values!(matrix, values => combine(lanes, &values[stored], columns, weight, lines, out));
}

#[inline(always)]
fn combine<T: Float, L: Lanes<T>, V: Value<T>>(
    lanes: L,
    values: &[V],
    columns: &[u32],
    weight: C64,
    lines: &[Complex<T>],
    out: &mut [Complex<T>],
) {
    let width = out.len();
    if width >= STRIP * L::WIDTH {
        return combine_strips::<T, L, V, STRIP>(lanes, values, columns, weight, lines, out);
    }
    if width >= L::WIDTH {
        return combine_strips::<T, L, V, 1>(lanes, values, columns, weight, lines, out);
    }
    for (at, entry) in out.iter_mut().enumerate() {
        let term = |(value, &column): (&V, &u32)| {
            let [re, im] = value.parts();
            widened(Complex::new(re, im)) * widened(lines[column as usize * width + at])
        };
        *entry = narrowed(weight * values.iter().zip(columns).map(term).sum::<C64>());
    }
}

/// The last strip overlaps the one before it, if the strips do not fill the line.
#[inline(always)]
fn combine_strips<T: Float, L: Lanes<T>, V: Value<T>, const VECTORS: usize>(
    lanes: L,
    values: &[V],
    columns: &[u32],
    weight: C64,
    lines: &[Complex<T>],
    out: &mut [Complex<T>],
) {
    let (width, strip, weight) = (out.len(), VECTORS * L::WIDTH, splat(lanes, weight));
    for index in 0..width.div_ceil(strip) {
        let start = (index * strip).min(width - strip);
        let mut sums = [lanes.zero(); VECTORS];
        for (value, &column) in values.iter().zip(columns) {
            let (line, [re, im]) = (&lines[column as usize * width + start..][..strip], value.parts());
            let (re, im) = (lanes.splat(re), lanes.splat(im));
            unrolled!(at < VECTORS => {
                let entries = lanes.load(&line[at * L::WIDTH..]);
                sums[at] = if V::IS_REAL {
                    lanes.mul_add(re, entries, sums[at])
                } else {
                    lanes.scalar_mul_add([re, im], entries, sums[at])
                };
            });
        }
        let out = &mut out[start..][..strip];
        unrolled!(at < VECTORS => {
            lanes.store(&mut out[at * L::WIDTH..], lanes.scalar_mul_add(weight, sums[at], lanes.zero()));
        });
    }
}

/// For [`Lanes::scalar_mul_add`].
#[inline(always)]
pub(in crate::backend::cpu) fn splat<T: Float, L: Lanes<T>>(lanes: L, number: C64) -> [L::Vector; 2] {
    [lanes.splat(T::rounded(number.re)), lanes.splat(T::rounded(number.im))]
}

/// Parts within about 2^24 of being subnormal are rounded away, by adding and subtracting a number whose last digit
/// is that large. The tails of a wave packet are full of them, and many processors take a hundred times longer over a
/// subnormal.
#[inline(always)]
pub(in crate::backend::cpu) fn without_tiny_parts<T: Float, L: Lanes<T>>(lanes: L, vector: L::Vector) -> L::Vector {
    let coarse = T::rounded(T::SMALLEST_NORMAL * power_of_two(24) / T::EPSILON);
    lanes.add(lanes.add(vector, lanes.splat(coarse)), lanes.splat(-coarse))
}
