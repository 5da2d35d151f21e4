//! A sparse matrix of a sweep times one vector. Threads share the rows of a large one.

use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;

use crate::backend::cpu::simd::{Kernel, Lanes, Level, Real};
use crate::backend::sweep::{Banded, Compressed, Number, ROWS_PER_BAND};
use crate::program::{Coordinates, MatrixSize};
use crate::tensor::C64;

/// `result` has one entry for each row.
#[inline(always)]
pub(super) fn sparse_times<E: Number, L: Lanes<f64>>(lanes: L, matrix: &Compressed<E>, source: &[E], result: &mut [E]) {
    if matrix.values.len() < MatrixSize::SHARED_NON_ZEROS {
        return Rows { matrix, first: 0, source, result }.run(lanes);
    }
    // Few and equal parts, so that each thread tends to keep its own in its cache.
    let parts = rayon::current_num_threads().min(2 * matrix.values.len() / MatrixSize::SHARED_NON_ZEROS);
    let each = result.len().div_ceil(parts).next_multiple_of(ROWS_PER_BAND);
    let level = Level::best();
    let run =
        |(part, result): (usize, &mut [E])| f64::dispatch(level, Rows { matrix, first: part * each, source, result });
    result.par_chunks_mut(each).enumerate().for_each(run);
}

/// Some rows of the product, from the first of a band on.
struct Rows<'a, E> {
    matrix: &'a Compressed<E>,
    first: usize,
    source: &'a [E],
    result: &'a mut [E],
}

impl<E: Number> Kernel<f64> for Rows<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, lanes: L) {
        match self.matrix.banded() {
            Some(banded) => self.by_runs(lanes, banded),
            None => self.by_entries(),
        }
    }
}

impl<E: Number> Rows<'_, E> {
    #[inline(always)]
    fn by_runs<L: Lanes<f64>>(self, lanes: L, banded: &Banded<E>) {
        for (result, runs) in self.result.chunks_mut(ROWS_PER_BAND).zip(&banded.bands[self.first / ROWS_PER_BAND..]) {
            result.fill(E::zeroed());
            for run in runs {
                let values = &banded.values[run.values.clone()];
                let (source, sums) = (&self.source[run.first_column..], &mut result[run.first_row..]);
                add_products(lanes, values, &source[..values.len()], &mut sums[..values.len()]);
            }
        }
    }

    #[inline(always)]
    fn by_entries(self) {
        let (indices, values) = (&self.matrix.indices[..], &self.matrix.values[..]);
        let term = |column: u32, value: E| value * self.source[column as usize];
        for (entry, ends) in self.result.iter_mut().zip(self.matrix.starts[self.first..].windows(2)) {
            let stored = ends[0] as usize..ends[1] as usize;
            // Starting a loop would take longer than the shortest rows.
            *entry = match (&indices[stored.clone()], &values[stored]) {
                (&[column], &[value]) => term(column, value),
                (&[first, second], &[a, b]) => term(first, a) + term(second, b),
                (columns, values) => {
                    columns.iter().zip(values).fold(E::zeroed(), |sum, (&column, &value)| sum + term(column, value))
                }
            };
        }
    }
}

/// Entry by entry, `sums += a · b`.
#[inline(always)]
fn add_products<E: Number, L: Lanes<f64>>(lanes: L, a: &[E], b: &[E], sums: &mut [E]) {
    let per_vector = L::WIDTH * size_of::<C64>() / size_of::<E>();
    let whole = a.len() / per_vector * per_vector;
    let (vectors, rest) = sums.split_at_mut(whole);
    let [left, right] = [a, b].map(|entries| cast_slice::<E, C64>(&entries[..whole]).chunks_exact(L::WIDTH));
    for ((sum, a), b) in cast_slice_mut::<E, C64>(vectors).chunks_exact_mut(L::WIDTH).zip(left).zip(right) {
        let (a, b, so_far) = (lanes.load(a), lanes.load(b), lanes.load(sum));
        let is_real = E::COORDINATES == Coordinates::Real;
        lanes.store(sum, if is_real { lanes.mul_add(a, b, so_far) } else { lanes.complex_mul_add(a, b, so_far) });
    }
    for ((sum, &a), &b) in rest.iter_mut().zip(&a[whole..]).zip(&b[whole..]) {
        *sum += a * b;
    }
}
