//! The products that have only a matrix on the left, on a sector too large for the cache.
//!
//! Row by row, each entry of such a matrix would read one row from far away. A *panel*, a few columns of all rows, is read
//! once, and then serves all of them from the cache.

use std::ops::Range;

use num_complex::Complex;

use super::form::Form;
use super::lines::scaled;
use super::sectors::{Sector, Sectors};
use crate::backend::cpu::float::Float;
use crate::backend::cpu::lockstep::Shared;
use crate::backend::cpu::simd::{Kernel, Lanes, prefetch};
use crate::backend::cpu::sparse::{Matrix, combine_lines, plus};
use crate::backend::cpu::team::Scratch;
use crate::tensor::{C64, stretches};

/// In bytes. Shorter pieces of a row come from memory more slowly.
const WIDTH: usize = 512;

pub(super) struct Panel {
    sector: usize,
    columns: Range<usize>,
}

impl Panel {
    /// Those of one copy, or none if rows are quicker.
    pub fn all<T>(form: &Form, sectors: &Sectors) -> Vec<Self> {
        const CACHE: usize = 4 << 20;
        const LEAST_PER_ROW: usize = 8;
        let entries: usize = form.left_alone.iter().map(|(_, matrix)| matrix.tensor.entries().len()).sum();
        let is_large = |sector: &Sector| sector.rows * sector.columns * size_of::<Complex<T>>() > CACHE;
        if entries < LEAST_PER_ROW * form.groups[0].starts[form.groups[0].count()] || !sectors.all.iter().any(is_large)
        {
            return Vec::new();
        }
        let width = WIDTH / size_of::<Complex<T>>();
        let of_sector = |(sector, own): (usize, &Sector)| {
            stretches(0..own.columns, width).map(move |columns| Self { sector, columns })
        };
        sectors.all.iter().enumerate().flat_map(of_sector).collect()
    }
}

/// `out ← own · out + Σ weight · A · source` on one panel.
pub(super) struct OnAPanel<'a, T> {
    pub form: &'a Form,
    pub sectors: &'a Sectors,
    pub panel: &'a Panel,
    /// Where its copy begins.
    pub copy: usize,
    pub weights: &'a [C64],
    pub source: &'a [Complex<T>],
    pub own: f64,
    /// Nothing else may use this panel's entries in it.
    pub out: &'a Shared<'a, Complex<T>>,
    pub scratch: &'a mut Scratch,
}

impl<'a, T: Float> Kernel<T> for OnAPanel<'a, T> {
    type Output = ();

    #[inline(always)]
    #[allow(unsafe_code)]
    fn run<L: Lanes<T>>(self, lanes: L) {
        /// No prefetcher follows rows this far apart, so they are asked for this many ahead.
        const AHEAD: usize = 8;
        let (sector, width) = (&self.sectors.all[self.panel.sector], self.panel.columns.len());
        let (first, stride) = (self.copy + sector.offset + self.panel.columns.start, sector.columns);
        let (packed, line) =
            self.scratch.entries::<Complex<T>>((sector.rows + 1) * width).split_at_mut(sector.rows * width);
        for (row, packed) in packed.chunks_exact_mut(width).enumerate() {
            let own = &self.source[first + row * stride..][..width];
            fetch(own.as_ptr().wrapping_add(AHEAD * stride));
            packed.copy_from_slice(own);
        }
        let first_row = self.form.groups[0].starts[sector.groups[0]];
        let weighted = |(product, matrix): &'a (usize, Matrix)| {
            (matrix, self.weights[*product] * matrix.factor * matrix.tensor.magnitudes().scale())
        };
        let products: Vec<(&Matrix, C64)> = self.form.left_alone.iter().map(weighted).collect();
        for row in 0..sector.rows {
            // SAFETY: these entries are of this panel, which the caller has given to nothing else.
            let (out, mut own) =
                (unsafe { self.out.part(first + row * stride..first + row * stride + width) }, self.own);
            fetch(out.as_ptr().wrapping_add(AHEAD * stride));
            for &(matrix, weight) in &products {
                combine_lines(lanes, matrix, first_row + row, weight, packed, line);
                add_line(lanes, std::mem::replace(&mut own, 1.0), line, out);
            }
        }
    }
}

#[inline(always)]
fn fetch<E>(piece: *const E) {
    const CACHE_LINE: usize = 64;
    for line in 0..WIDTH / CACHE_LINE {
        prefetch(piece.wrapping_byte_add(line * CACHE_LINE));
    }
}

/// `out ← own · out + line`.
#[inline(always)]
fn add_line<T: Float, L: Lanes<T>>(lanes: L, own: f64, line: &[Complex<T>], out: &mut [Complex<T>]) {
    if own == 0.0 {
        return out.copy_from_slice(line);
    }
    let (weight, whole) = (lanes.splat(T::rounded(own)), line.len() - line.len() % L::WIDTH);
    for (out, line) in out.chunks_exact_mut(L::WIDTH).zip(line.chunks_exact(L::WIDTH)) {
        lanes.store(out, lanes.mul_add(weight, lanes.load(out), lanes.load(line)));
    }
    for (out, &entry) in out[whole..].iter_mut().zip(&line[whole..]) {
        *out = plus(scaled(own, *out), entry);
    }
}
