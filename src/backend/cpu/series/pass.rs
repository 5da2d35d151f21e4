//! One pass over some lines of a state. The generator fills a short buffer, which is combined with the other vectors
//! while it is in the cache.

use num_complex::Complex;

use crate::backend::clenshaw::Pass;
use crate::backend::cpu::float::{Float, narrowed};
use crate::backend::cpu::simd::{Kernel, Lanes};
use crate::backend::cpu::sparse::{Matrix, add_product, combine_lines, splat, without_tiny_parts};
use crate::backend::cpu::team::Scratch;
use crate::tensor::C64;

/// The length of the buffer, unless one line is longer.
const BUFFERED: usize = 256;

/// A state is `[any, blocks, size]` lines, each of `width` entries: one entry of a vector, or the same entry of
/// several vectors.
pub(super) struct Lines<'a, T> {
    pub drift: &'a Matrix,
    pub pass: &'a Pass,
    pub width: usize,
    pub start: &'a [Complex<T>],
    pub newer: &'a [Complex<T>],
    /// The lines to overwrite, and the number of the first.
    pub older: &'a mut [Complex<T>],
    pub first: usize,
    pub scratch: &'a mut Scratch,
}

impl<T: Float> Kernel<T> for Lines<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, lanes: L) {
        let Self { drift, pass, width, start, newer, mut older, first: mut line, scratch } = self;
        let ([rows, size], most_lines) = (drift.tensor.matrix_shape(), (BUFFERED / width).max(1));
        let buffer = scratch.entries::<Complex<T>>(most_lines * width);
        let minus_i = C64::new(0.0, -drift.factor);
        while !older.is_empty() {
            let (block, row) = (line % rows / size, line % size);
            let count = most_lines.min(size - row).min(older.len() / width);
            let (generated, mut weight) = (&mut buffer[..count * width], pass.generated);
            let lines = &newer[(line - row) * width..][..size * width];
            if width == 1 {
                generated.fill(narrowed(C64::ZERO));
                add_product(drift, block * size + row..block * size + row + count, lines, generated);
                weight *= minus_i;
            } else {
                for (row, out) in (row..).zip(generated.chunks_exact_mut(width)) {
                    combine_lines(lanes, drift, block * size + row, minus_i, lines, out);
                }
            }
            let (out, rest) = older.split_at_mut(count * width);
            let sources = [generated, &newer[line * width..], &start[line * width..]];
            finish(lanes, [weight, pass.newer, pass.start], sources, pass.older, out);
            (older, line) = (rest, line + count);
        }
    }
}

/// `out = Σ weights · sources + own_weight · out`. With no weight, what `out` held does not matter.
#[inline(always)]
fn finish<T: Float, L: Lanes<T>>(
    lanes: L,
    weights: [C64; 3],
    sources: [&[Complex<T>]; 3],
    own_weight: f64,
    out: &mut [Complex<T>],
) {
    if own_weight == 0.0 {
        out.fill(narrowed(C64::ZERO));
    }
    let weights = [splat(lanes, weights[0]), splat(lanes, weights[1]), splat(lanes, weights[2])];
    let own_weight = lanes.splat(T::rounded(own_weight));
    let (whole, rest) = out.split_at_mut(out.len() - out.len() % L::WIDTH);
    let [a, b, c] = sources;
    let chunks = a.chunks_exact(L::WIDTH).zip(b.chunks_exact(L::WIDTH)).zip(c.chunks_exact(L::WIDTH));
    for (out, ((a, b), c)) in whole.chunks_exact_mut(L::WIDTH).zip(chunks) {
        let own = lanes.mul(own_weight, lanes.load(out));
        lanes.store(out, weighted_sum(lanes, weights, [lanes.load(a), lanes.load(b), lanes.load(c)], own));
    }
    // The same instructions, so that an entry does not depend on where the threads' parts end.
    for (at, entry) in (whole.len()..).zip(rest) {
        let vectors = [lanes.complex_splat(a[at]), lanes.complex_splat(b[at]), lanes.complex_splat(c[at])];
        let sum = weighted_sum(lanes, weights, vectors, lanes.mul(own_weight, lanes.complex_splat(*entry)));
        *entry = bytemuck::cast_slice(&[sum])[0];
    }
}

#[inline(always)]
fn weighted_sum<T: Float, L: Lanes<T>>(
    lanes: L,
    weights: [[L::Vector; 2]; 3],
    vectors: [L::Vector; 3],
    own: L::Vector,
) -> L::Vector {
    let sum = lanes.scalar_mul_add(weights[0], vectors[0], own);
    let sum = lanes.scalar_mul_add(weights[1], vectors[1], sum);
    without_tiny_parts(lanes, lanes.scalar_mul_add(weights[2], vectors[2], sum))
}
