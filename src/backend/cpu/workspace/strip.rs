//! One update of some strips: a few neighbouring rows of one sector each.
//!
//! A part of a row is one weighted sum: of the rows that matrices on the left pick, as they are or times a band, and of the
//! same row in other vectors. A matrix on the right that has too many bands acts on the transposed strip first.

use std::ops::Range;

use num_complex::Complex;

use super::bands::{ALIGNMENT, Bands};
use super::form::{Form, Right, RightStorage, Side};
use super::lines::{Banded, WeightedLines, scaled};
use super::sectors::{Sector, Sectors};
use crate::backend::cpu::float::{Float, narrowed, widened};
use crate::backend::cpu::simd::{Kernel, Lanes};
use crate::backend::cpu::sparse::{Matrix, combine_lines, plus};
use crate::backend::cpu::team::Scratch;
use crate::backend::workspace::Update;
use crate::tensor::{C64, stretches};

/// The bytes of a row that are summed at a time. So many of all rows of a strip stay in the cache while their neighbours
/// read them, and a prefetcher follows no more.
const PAGE: usize = 4096;
/// So many columns are transposed at a time, in the first cache.
const TILE: usize = 32;

#[derive(Clone)]
pub(super) struct Strip {
    pub sector: usize,
    pub rows: Range<usize>,
    /// Within one copy.
    pub entries: Range<usize>,
}

pub(super) struct Updating<'a, T> {
    pub form: &'a Form,
    pub sectors: &'a Sectors,
    /// Those of one copy, and the numbers of those to update, counted through all copies.
    pub strips: &'a [Strip],
    pub numbers: Range<usize>,
    pub update: &'a Update,
    pub vectors: &'a [&'a [Complex<T>]],
    /// The entries of these strips.
    pub out: &'a mut [Complex<T>],
    pub scratch: &'a mut Scratch,
}

/// What one product reads for one sector.
struct Reading<'a, T> {
    weight: C64,
    left: Option<&'a Side>,
    right: Option<&'a Right>,
    /// The row of the left matrix for the first row of the sector.
    first_row: usize,
    /// The whole vector, where the sector begins in it, and the length of its rows.
    vector: &'a [Complex<T>],
    offset: usize,
    columns: usize,
}

/// A matrix on the right with its weight, and which of the transposed strips it acts on.
struct Transposed<'a> {
    matrix: &'a Matrix,
    weight: C64,
    entries: Range<usize>,
}

impl<'a, T: Float> Kernel<T> for Updating<'a, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(mut self, lanes: L) {
        let (mut out, mut sum, mut readings) = (std::mem::take(&mut self.out), WeightedLines::new(), Vec::new());
        let Some((weights, source)) = &self.update.generated else {
            self.add_vectors(self.first_entry(self.numbers.start), &mut sum);
            return sum.store(lanes, self.update.own, out);
        };
        for number in self.numbers.clone() {
            let (strip, copy) =
                (&self.strips[number % self.strips.len()], number / self.strips.len() * self.sectors.length);
            let (own, rest) = out.split_at_mut(strip.entries.len());
            let sector = &self.sectors.all[strip.sector];
            if number == self.numbers.start || strip.rows.start == 0 {
                readings.clear();
                readings.extend(self.readings(sector, weights, self.vectors[*source], copy));
            }
            if sector.columns == 1 && readings.iter().all(|reading| reading.right.is_none()) {
                on_a_column(&readings, strip.rows.clone(), self.update.own, own);
                self.add_vectors(self.first_entry(number), &mut sum);
                sum.store(lanes, 1.0, own);
            } else {
                self.on_a_strip(lanes, number, &readings, &mut sum, own);
            }
            out = rest;
        }
    }
}

impl<'a, T: Float> Updating<'a, T> {
    fn first_entry(&self, number: usize) -> usize {
        first_entry(self.strips, self.sectors, number)
    }

    #[inline(always)]
    fn add_vectors(&self, first: usize, sum: &mut WeightedLines<'a, T>) {
        for &(weight, vector) in &self.update.terms {
            sum.add(weight, &self.vectors[vector][first..]);
        }
    }

    /// Of the products that add anything to a sector, in the copy that begins at `copy`.
    fn readings(
        &self,
        sector: &Sector,
        weights: &'a [C64],
        vector: &'a [Complex<T>],
        copy: usize,
    ) -> impl Iterator<Item = Reading<'a, T>> {
        let ([row_group, column_group], sectors) = (sector.groups, self.sectors);
        let first_row = self.form.groups[0].starts[row_group];
        self.form.products.iter().zip(weights).filter_map(move |((left, right), &weight)| {
            let (left, right) = (left.as_ref(), right.as_ref());
            let rows = left.map_or(Some(row_group), |left| left.sources[row_group])?;
            let columns = right.map_or(Some(column_group), |right| right.sources[column_group])?;
            let source = sectors.find([rows, columns]).filter(|_| weight != C64::ZERO)?;
            let weight = weight * right.map_or(1.0, |right| right.scale);
            Some(Reading {
                weight,
                left,
                right,
                first_row,
                vector,
                offset: copy + source.offset,
                columns: source.columns,
            })
        })
    }

    #[inline(always)]
    fn on_a_strip<L: Lanes<T>>(
        &mut self,
        lanes: L,
        number: usize,
        readings: &[Reading<'a, T>],
        sum: &mut WeightedLines<'a, T>,
        out: &mut [Complex<T>],
    ) {
        let (strip, first) = (&self.strips[number % self.strips.len()], self.first_entry(number));
        let (sector, mut scratch) = (&self.sectors.all[strip.sector], std::mem::take(self.scratch));
        let (height, first_column) =
            (strip.rows.len().next_multiple_of(L::WIDTH), self.form.groups[1].starts[sector.groups[1]]);
        let (transposed, entries) = transpose_all(lanes, readings, strip.rows.clone(), height, &mut scratch);
        let (lines, entries) = entries.split_at_mut(height * TILE);
        for columns in stretches(0..sector.columns, (PAGE / size_of::<Complex<T>>()).next_multiple_of(ALIGNMENT)) {
            let mut own = self.update.own;
            if !transposed.is_empty() {
                let rows = first_column + columns.start..first_column + columns.end;
                for (at, product) in transposed.iter().enumerate() {
                    let out = (&mut out[columns.start..], sector.columns);
                    product.add_to(
                        lanes,
                        rows.clone(),
                        &entries[product.entries.clone()],
                        lines,
                        if at == 0 { own } else { 1.0 },
                        out,
                    );
                }
                own = 1.0;
            }
            for (at, out) in out.chunks_exact_mut(sector.columns).enumerate() {
                let (row, out, mut own) = (strip.rows.start + at, &mut out[columns.clone()], own);
                for reading in readings {
                    match reading.right.map(|right| &right.storage) {
                        None => reading.add_row(reading.weight, row, columns.start, sum),
                        Some(RightStorage::Bands(bands)) => {
                            reading.add_bands((bands, sector.groups[1]), row, columns.start, sum, (&mut own, out))
                        }
                        Some(RightStorage::Rows(_)) => {}
                    }
                }
                self.add_vectors(first + at * sector.columns + columns.start, sum);
                sum.store(lanes, own, out);
            }
        }
        *self.scratch = scratch;
    }
}

/// Of the strip with this number, counted through all copies.
pub(super) fn first_entry(strips: &[Strip], sectors: &Sectors, number: usize) -> usize {
    number / strips.len() * sectors.length + strips[number % strips.len()].entries.start
}

/// Where each row is one entry, and all matrices are on the left.
fn on_a_column<T: Float>(readings: &[Reading<'_, T>], rows: Range<usize>, own: f64, out: &mut [Complex<T>]) {
    out.iter_mut().for_each(|entry| *entry = scaled(own, *entry));
    for reading in readings {
        for (out, row) in out.iter_mut().zip(rows.clone()) {
            let mut sum = C64::ZERO;
            reading.for_each_line(row, |value, first| sum += value * widened(reading.vector[first]));
            *out = plus(*out, narrowed(reading.weight * sum));
        }
    }
}

impl<'a, T: Float> Reading<'a, T> {
    /// Calls `visit` with each weight in one row of A, and with the first entry of the row of X that it weighs.
    #[inline(always)]
    fn for_each_line(&self, row: usize, mut visit: impl FnMut(C64, usize)) {
        let Some(left) = self.left else { return visit(C64::ONE, self.offset + row * self.columns) };
        for at in left.pattern.row(self.first_row + row) {
            visit(left.values[at], self.offset + left.pattern.columns[at] as usize * self.columns);
        }
    }

    /// Adds one row of `weight · A X`, from some column on.
    #[inline(always)]
    fn add_row(&self, weight: C64, row: usize, column: usize, sum: &mut WeightedLines<'a, T>) {
        self.for_each_line(
            row,
            #[inline(always)]
            |value, first| sum.add(weight * value, &self.vector[first + column..]),
        );
    }

    /// Adds one row of the product, from some column on. Its sum is to be added to `own · out`.
    #[inline(always)]
    fn add_bands(
        &self,
        (bands, group): (&'a Bands, usize),
        row: usize,
        column: usize,
        sum: &mut WeightedLines<'a, T>,
        (own, out): (&mut f64, &mut [Complex<T>]),
    ) {
        let all_values: &[Complex<T>] = bands.values.entries();
        self.for_each_line(
            row,
            #[inline(always)]
            |value, first| {
                for band in &bands.of_group[group] {
                    let (start, end) = (band.rows.start.max(column), band.rows.end.min(column + out.len()));
                    if start >= end {
                        continue;
                    }
                    let weight = self.weight * if band.is_imaginary { C64::new(-value.im, value.re) } else { value };
                    let values = &all_values[band.first_value + start - band.rows.start..][..end - start];
                    // The zeros that pad a band meet entries of other rows, which at the ends of the vector there may not be.
                    let source = (first + start).wrapping_add_signed(band.shift);
                    match self.vector.get(source..).and_then(|rest| rest.get(..values.len())) {
                        Some(line) => sum.add_banded(weight, Banded { start: start - column, values, line }),
                        None => {
                            let own = std::mem::replace(own, 1.0);
                            out.iter_mut().for_each(|entry| *entry = scaled(own, *entry));
                            for (at, (out, value)) in out[start - column..].iter_mut().zip(values).enumerate() {
                                let entry =
                                    self.vector.get(source.wrapping_add(at)).map_or(C64::ZERO, |&entry| widened(entry));
                                *out = plus(*out, narrowed(weight * value.re.into() * entry));
                            }
                        }
                    }
                }
            },
        );
    }
}

/// Transposes some rows of `A X`, for each product that needs that. Those with no A share theirs. The scratch memory that
/// is returned begins with a tile of spare lines.
#[inline(always)]
fn transpose_all<'a, 's, T: Float, L: Lanes<T>>(
    lanes: L,
    readings: &[Reading<'a, T>],
    rows: Range<usize>,
    height: usize,
    scratch: &'s mut Scratch,
) -> (Vec<Transposed<'a>>, &'s mut [Complex<T>]) {
    let by_rows = || {
        readings.iter().filter_map(|reading| match &reading.right?.storage {
            RightStorage::Rows(matrix) => Some((reading, matrix)),
            RightStorage::Bands(_) => None,
        })
    };
    let widest = by_rows().map(|(reading, _)| reading.columns).max().unwrap_or(0);
    let strips = 1 + by_rows().filter(|(reading, _)| reading.left.is_some()).count();
    let (entries, spare) = scratch
        .entries::<Complex<T>>(height * (TILE + (strips + 1) * widest))
        .split_at_mut(height * (TILE + strips * widest));
    let (mut transposed, mut made, mut shared) = (Vec::new(), 0, None);
    for (reading, matrix) in by_rows() {
        let (mut weight, columns) = (reading.weight * matrix.factor, reading.columns);
        let start = shared.filter(|_| reading.left.is_none()).unwrap_or(made);
        if start == made {
            let mut source = &reading.vector[reading.offset..];
            match reading.left {
                Some(left) => {
                    let mut sum = WeightedLines::new();
                    for (row, line) in rows.clone().zip(spare.chunks_exact_mut(columns)) {
                        reading.add_row(left.scale.recip().into(), row, 0, &mut sum);
                        sum.store(lanes, 0.0, line);
                    }
                    (source, weight) = (&*spare, weight * left.scale);
                }
                None => (source, shared) = (&source[rows.start * columns..], Some(start)),
            }
            transpose(
                &source[..rows.len() * columns],
                columns,
                &mut entries[height * TILE + start..][..columns * height],
            );
            made += columns * height;
        }
        transposed.push(Transposed { matrix, weight, entries: start..start + columns * height });
    }
    (transposed, entries)
}

/// From rows of length `columns` to lines, which end in zeros if there are too few rows.
#[inline(always)]
fn transpose<T: Float>(rows: &[Complex<T>], columns: usize, transposed: &mut [Complex<T>]) {
    let height = transposed.len() / columns;
    if rows.len() < transposed.len() {
        transposed.fill(narrowed(C64::ZERO));
    }
    for (tile, lines) in transposed.chunks_mut(TILE * height).enumerate() {
        for (at, row) in rows.chunks_exact(columns).enumerate() {
            for (line, &entry) in lines.chunks_exact_mut(height).zip(&row[tile * TILE..]) {
                line[at] = entry;
            }
        }
    }
}

impl Transposed<'_> {
    /// Some rows of the matrix give as many columns of `out`, whose rows are `stride` apart.
    #[inline(always)]
    fn add_to<T: Float, L: Lanes<T>>(
        &self,
        lanes: L,
        rows: Range<usize>,
        strip: &[Complex<T>],
        lines: &mut [Complex<T>],
        own: f64,
        (out, stride): (&mut [Complex<T>], usize),
    ) {
        let height = lines.len() / TILE;
        for tile in stretches(rows.clone(), TILE) {
            for (row, line) in tile.clone().zip(lines.chunks_exact_mut(height)) {
                combine_lines(lanes, self.matrix, row, self.weight, strip, line);
            }
            for (at, out) in out.chunks_mut(stride).enumerate() {
                for (out, line) in
                    out[tile.start - rows.start..][..tile.len()].iter_mut().zip(lines.chunks_exact(height))
                {
                    *out = plus(scaled(own, *out), line[at]);
                }
            }
        }
    }
}
