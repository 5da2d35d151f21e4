//! A generator on a small state, as a few diagonals of one matrix that acts on all its entries in a row.
//!
//! Row by row, gathering the lines of a short row takes as long as adding them up. Here they are gathered once.

use std::collections::BTreeMap;

use num_complex::Complex;

use super::lines::{Banded, WeightedLines};
use crate::backend::cpu::float::{Float, narrowed};
use crate::backend::cpu::pool::{Block, Pool};
use crate::backend::cpu::simd::{Kernel, Lanes};
use crate::backend::cpu::team::Scratch;
use crate::backend::workspace::Update;
use crate::error::Result;
use crate::operator::Generator;
use crate::tensor::{C64, Tensor};

/// All diagonals together stay in the second cache.
const MOST_VALUES: usize = 1 << 15;
/// Copies of a smaller state go together, up to this many entries.
const LEAST_TILE: usize = 256;
/// Gathering the lines of a row takes as long as this many of its entries.
const GATHERING: f64 = 48.0;

pub(super) struct Flat {
    /// The entries that one diagonal covers: some whole copies of the state.
    pub tile: usize,
    /// For each product, the first one with the same envelope. Their diagonals are added up.
    leaders: Vec<usize>,
    diagonals: Vec<Diagonal>,
    /// One tile for each diagonal, with each real number twice.
    values: Block,
    /// The longest shift.
    margin: usize,
}

/// The real or the imaginary parts of one, divided by `scale`.
struct Diagonal {
    product: usize,
    shift: isize,
    is_imaginary: bool,
    scale: f64,
}

/// The entries of a row of one block, each with its column minus its row. With no matrix, those of the identity.
fn shifts(matrix: Option<&Tensor>, block: usize, size: usize, row: usize) -> Vec<(isize, C64)> {
    let shifted = |(column, value): (usize, C64)| (column as isize - row as isize, value);
    matrix.map_or_else(|| vec![(0, C64::ONE)], |matrix| matrix.row(block * size + row).map(shifted).collect())
}

impl Flat {
    /// `None` where rows are quicker.
    pub fn new<T: Float>(generator: &Generator, pool: &mut Pool) -> Result<Option<Self>> {
        let Generator { blocks, rows, columns, ref products, .. } = *generator;
        let length = blocks * rows * columns;
        if columns == 1 || length > MOST_VALUES / 4 {
            return Ok(None);
        }
        let tile = length * (LEAST_TILE / length).max(1);
        let worthwhile = (1.0 + generator.multiply_adds()) * (1.0 + GATHERING / columns as f64);
        let most = (worthwhile as usize).min(MOST_VALUES / tile);
        let leader = |at: usize| products.iter().position(|other| other.weight == products[at].weight).unwrap_or(at);
        let leaders: Vec<usize> = (0..products.len()).map(leader).collect();
        let mut sums = BTreeMap::<(usize, isize), Vec<C64>>::new();
        for (product, &leader) in products.iter().zip(&leaders) {
            let [left, right] = product.sides();
            for block in 0..blocks {
                let of_columns: Vec<_> = (0..columns).map(|column| shifts(right, block, columns, column)).collect();
                let mut by_shift = BTreeMap::<isize, Vec<(usize, C64)>>::new();
                for (column, entries) in of_columns.iter().enumerate() {
                    entries
                        .iter()
                        .for_each(|&(across, value)| by_shift.entry(across).or_default().push((column, value.conj())));
                }
                for (row, (down, factor)) in
                    (0..rows).flat_map(|row| shifts(left, block, rows, row).into_iter().map(move |entry| (row, entry)))
                {
                    for (across, entries) in &by_shift {
                        let sum = sums
                            .entry((leader, down * columns as isize + across))
                            .or_insert_with(|| vec![C64::ZERO; length]);
                        entries
                            .iter()
                            .for_each(|(column, value)| sum[(block * rows + row) * columns + column] += factor * value);
                        if sums.len() > most {
                            return Ok(None);
                        }
                    }
                }
            }
        }
        let (mut diagonals, mut parts) = (Vec::new(), Vec::new());
        for (&(product, shift), sum) in &sums {
            for is_imaginary in [false, true] {
                let part: Vec<f64> = sum.iter().map(|value| if is_imaginary { value.im } else { value.re }).collect();
                let scale = part.iter().fold(0.0, |largest, value| value.abs().max(largest));
                if scale > 0.0 {
                    diagonals.push(Diagonal { product, shift, is_imaginary, scale });
                    parts.extend(
                        part.iter().cycle().take(tile).map(|value| narrowed::<T>(C64::new(*value, *value) / scale)),
                    );
                }
            }
        }
        if diagonals.len() > most {
            return Ok(None);
        }
        let mut values = pool.allocate::<Complex<T>>(parts.len())?;
        values.entries_mut().copy_from_slice(&parts);
        let margin = diagonals.iter().map(|own| own.shift.unsigned_abs()).max().unwrap_or(0);
        Ok(Some(Self { tile, leaders, diagonals, values, margin }))
    }

    /// Whether the products that were added up have equal weights here too.
    pub fn suits(&self, weights: &[C64]) -> bool {
        weights.iter().zip(&self.leaders).all(|(weight, &leader)| *weight == weights[leader])
    }
}

/// One update of some whole tiles.
pub(super) struct OnTiles<'a, T> {
    pub flat: &'a Flat,
    pub update: &'a Update,
    pub vectors: &'a [&'a [Complex<T>]],
    /// Where `out` begins in its vector.
    pub first: usize,
    pub out: &'a mut [Complex<T>],
    pub scratch: &'a mut Scratch,
}

impl<T: Float> Kernel<T> for OnTiles<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, lanes: L) {
        let Flat { tile, margin, ref diagonals, ref values, .. } = *self.flat;
        let Some((weights, source)) = &self.update.generated else { return };
        // Zeros stand beyond both ends, where a shifted line would leave the vector.
        let padded = self.scratch.entries::<Complex<T>>(tile + 2 * margin);
        padded[..margin].fill(narrowed(C64::ZERO));
        for (first, out) in (self.first..).step_by(tile).zip(self.out.chunks_mut(tile)) {
            padded[margin..][..out.len()].copy_from_slice(&self.vectors[*source][first..][..out.len()]);
            padded[margin + out.len()..][..margin].fill(narrowed(C64::ZERO));
            let mut sum = WeightedLines::new();
            for (own, values) in diagonals.iter().zip(values.entries::<Complex<T>>().chunks(tile)) {
                let weight = weights[own.product] * own.scale * if own.is_imaginary { C64::I } else { C64::ONE };
                let line = &padded[margin.wrapping_add_signed(own.shift)..][..out.len()];
                sum.add_banded(weight, Banded { start: 0, values: &values[..out.len()], line });
            }
            for &(weight, vector) in &self.update.terms {
                sum.add(weight, &self.vectors[vector][first..]);
            }
            sum.store(lanes, self.update.own, out);
        }
    }
}
