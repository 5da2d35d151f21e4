//! The arithmetic of a [`Gemm`]: a few rows by one strip of columns, summed in registers.

use std::ops::Range;

use num_complex::Complex;

use super::access::{Deposit, Operand, Tensors, load_contiguous, load_strip, load_vectors};
use super::ahead::Ahead;
use super::float::{Extremes, Float};
use super::gauss::{GaussSums, PART_SUMS, store_part_sums};
use super::gemm::Gemm;
use super::loops::{Access, Block, LARGE, OUT, SMALL, STRIP, Strip, share};
use super::simd::{Gauge, Kernel, Lanes, fence, prefetch, unrolled};
use super::team::Scratch;

/// Far enough ahead to cover the latency of memory.
const LINES_AHEAD: usize = 128;
/// A strip that more tiles read is worth a copy, whose lines cannot evict one another.
const MOST_TILES_IN_PLACE: usize = 4;

pub(super) struct GemmUnits<'a, T> {
    pub plan: &'a Gemm,
    pub tensors: Tensors<'a, T>,
    pub units: Range<usize>,
    pub scratch: &'a mut Scratch,
}

/// One block of rows by one block of the depth, for one batch position.
struct Panel<'a, T> {
    plan: &'a Gemm,
    tensors: Tensors<'a, T>,
    /// Tile after tile, each `[depth, rows of the tile]`.
    packed: &'a [Complex<T>],
    /// re + im of each of those, for Gauss's product.
    part_sums: &'a [T],
    /// Each row's offset in the result.
    rows: &'a [usize],
    /// Each term's offset in the large operand.
    terms: &'a [usize],
    start: [usize; 3],
    first_row_offset: usize,
    how: Deposit,
}

impl<T: Float> Kernel<T> for GemmUnits<'_, T> {
    type Output = Extremes;

    #[inline(always)]
    fn run<L: Lanes<T>>(self, lanes: L) -> Extremes {
        let Self { plan, tensors, units, scratch } = self;
        let small = tensors.small.expect("a matrix product has two operands");
        // The rows take both conjugations, and the sums undo the one that belongs to the columns.
        let small = Operand { conjugate: small.conjugate != tensors.large.conjugate, ..small };
        let strip_entries = plan.depth.full.size * (STRIP + PART_SUMS) * L::WIDTH;
        let packed_entries = plan.depth.full.size * plan.rows.full.size;
        let (staged, packed) = scratch.entries(strip_entries + 2 * packed_entries).split_at_mut(strip_entries);
        let (packed, part_sums) = packed.split_at_mut(packed_entries);
        let part_sums: &mut [T] = bytemuck::cast_slice_mut(part_sums);
        let (row_blocks, batches, depth_blocks) = (plan.rows.count(), plan.batch.count(), plan.depth.count());
        let mut gauge = Gauge::new(lanes);
        for (part, units) in plan.division.by_part(units) {
            let terms = share(depth_blocks, plan.division.parts, part);
            for unit in units {
                let (rows, batch) = (plan.rows.block(unit % row_blocks), plan.batch.block(unit / row_blocks % batches));
                let columns = share(plan.columns.count(), plan.column_groups, unit / row_blocks / batches);
                for index in terms.clone() {
                    let depth = plan.depth.block(index);
                    let mut start = [0, 0, part * plan.division.result_length];
                    for (tensor, start) in start.iter_mut().enumerate() {
                        *start += batch.start[tensor] + rows.start[tensor] + depth.start[tensor];
                    }
                    pack_rows(small, start[SMALL], rows, depth, tile_rows::<T, L>(), packed);
                    if plan.by_gauss {
                        part_sums.iter_mut().zip(&*packed).for_each(|(sum, entry)| *sum = entry.re + entry.im);
                    }
                    let (first, last) = (index == terms.start, index + 1 == terms.end);
                    let panel = Panel {
                        plan,
                        tensors,
                        packed,
                        part_sums,
                        rows: rows.pattern.offsets(OUT),
                        terms: depth.pattern.offsets(LARGE),
                        start,
                        first_row_offset: rows.start[OUT],
                        how: Deposit { conjugate: tensors.large.conjugate, first, last, streamed: plan.streamed },
                    };
                    panel.multiply(lanes, columns.clone(), staged, &mut gauge);
                }
            }
        }
        if plan.streamed {
            fence();
        }
        gauge.extremes()
    }
}

/// A tile's sums take half of the registers.
#[inline(always)]
fn tile_rows<T: Float, L: Lanes<T>>() -> usize {
    L::REGISTERS / 2 / STRIP
}

fn pack_rows<T: Float>(
    small: Operand<'_, T>,
    start: usize,
    rows: Block<'_>,
    depth: Block<'_>,
    tile_rows: usize,
    packed: &mut [Complex<T>],
) {
    let terms = depth.pattern.offsets(SMALL);
    // The way to the rows a few tiles on, wherever strides are regular. The rows of a tile take turns to fetch.
    let ahead =
        small.entries.as_ptr().wrapping_add(start + rows.pattern.offsets(SMALL).get(8 * tile_rows).unwrap_or(&0));
    let packed = &mut packed[..rows.pattern.size * terms.len()];
    for (rows, tile) in rows.pattern.offsets(SMALL).chunks(tile_rows).zip(packed.chunks_mut(tile_rows * terms.len())) {
        if let &[a, b, c, d] = rows {
            for (index, (targets, term)) in tile.as_chunks_mut().0.iter_mut().zip(terms).enumerate() {
                prefetch(ahead.wrapping_add(term + rows[index % 4]));
                let entries = &small.entries[start + term..];
                *targets = [entries[a], entries[b], entries[c], entries[d]];
            }
            continue;
        }
        for (at, row) in rows.iter().enumerate() {
            for (target, term) in tile[at..].iter_mut().step_by(rows.len()).zip(terms) {
                *target = small.entries[start + term + row];
            }
        }
    }
    if small.conjugate {
        packed.iter_mut().for_each(|entry| entry.im = -entry.im);
    }
}

impl<T: Float> Panel<'_, T> {
    #[inline(always)]
    fn multiply<L: Lanes<T>>(
        &self,
        lanes: L,
        blocks: Range<usize>,
        staged: &mut [Complex<T>],
        gauge: &mut Gauge<T, L>,
    ) {
        let strips_ahead = LINES_AHEAD.div_ceil(self.plan.lines.len().max(1)).min(self.plan.columns.full.strips());
        let large = &self.tensors.large.entries[self.start[LARGE]..];
        let steps = self.rows.len().div_ceil(tile_rows::<T, L>()) * self.terms.len();
        let lines_per_step = self.plan.lines.len().div_ceil(steps);
        let strip_starts = self.plan.columns.full.offsets(LARGE);
        let mut blocks = self.plan.columns.walk(blocks);
        while let Some(columns) = blocks.next() {
            for index in 0..columns.pattern.strips() {
                let (source, target) =
                    (columns.pattern.strip(LARGE, index, L::WIDTH), columns.pattern.strip(OUT, index, L::WIDTH));
                let rows = self.rows_to_compute(columns.start[OUT] + target.offsets()[STRIP * L::WIDTH - 1]);
                let ahead = match (index + strips_ahead).checked_sub(columns.pattern.strips()) {
                    None => columns.start[LARGE] + strip_starts[(index + strips_ahead) * STRIP * L::WIDTH],
                    Some(past) => blocks.upcoming()[LARGE] + strip_starts[past * STRIP * L::WIDTH],
                };
                let entries = &large[columns.start[LARGE]..];
                let strip = if rows == 0 {
                    continue;
                } else if rows <= MOST_TILES_IN_PLACE * tile_rows::<T, L>() && source.access() == Access::Vectors {
                    Columns::InPlace(entries, source)
                } else {
                    self.stage(lanes, entries, source, staged);
                    if self.plan.by_gauss { Columns::WithPartSums(staged) } else { Columns::Staged(staged) }
                };
                let ahead = Ahead::new(large, ahead, &self.plan.lines, lines_per_step);
                let place = (self.start[OUT] + columns.start[OUT], target);
                self.multiply_strip(lanes, rows, strip, place, ahead, gauge);
            }
        }
    }

    /// All rows, or in a Hermitian result those that meet the upper triangle by `last_column`.
    #[inline(always)]
    fn rows_to_compute(&self, last_column: usize) -> usize {
        match self.plan.hermitian_side {
            None => self.rows.len(),
            Some(side) => (last_column + 1).saturating_sub(self.first_row_offset / side).min(self.rows.len()),
        }
    }

    #[inline(always)]
    fn stage<L: Lanes<T>>(&self, lanes: L, entries: &[Complex<T>], strip: Strip<'_>, staged: &mut [Complex<T>]) {
        let vectors_each = if self.plan.by_gauss { STRIP + PART_SUMS } else { STRIP };
        for (target, &term) in staged.chunks_exact_mut(vectors_each * L::WIDTH).zip(self.terms) {
            let vectors = load_strip(lanes, entries, term, strip);
            unrolled!(at < STRIP => { lanes.store(&mut target[at * L::WIDTH..], vectors[at]) });
            if self.plan.by_gauss {
                store_part_sums(lanes, vectors, &mut target[STRIP * L::WIDTH..]);
            }
        }
    }

    /// Runs the tiles that hold the first `rows` rows, and spreads over them the fetching of the strip at `ahead`.
    #[inline(always)]
    fn multiply_strip<L: Lanes<T>>(
        &self,
        lanes: L,
        rows: usize,
        columns: Columns<'_, T>,
        place: (usize, Strip<'_>),
        mut ahead: Ahead<'_>,
        gauge: &mut Gauge<T, L>,
    ) {
        let tile_rows = tile_rows::<T, L>();
        for first in (0..rows).step_by(tile_rows) {
            match tile_rows.min(self.rows.len() - first) {
                1 => self.tile::<L, 1>(lanes, first, columns, place, &mut ahead, gauge),
                3 if tile_rows > 2 => self.tile::<L, 3>(lanes, first, columns, place, &mut ahead, gauge),
                4 if tile_rows > 2 => self.tile::<L, 4>(lanes, first, columns, place, &mut ahead, gauge),
                _ => self.tile::<L, 2>(lanes, first, columns, place, &mut ahead, gauge),
            }
        }
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    fn tile<L: Lanes<T>, const ROWS: usize>(
        &self,
        lanes: L,
        first: usize,
        columns: Columns<'_, T>,
        (start, strip): (usize, Strip<'_>),
        ahead: &mut Ahead<'_>,
        gauge: &mut Gauge<T, L>,
    ) {
        let factors = self.packed[first * self.terms.len()..][..ROWS * self.terms.len()].as_chunks::<ROWS>().0;
        let rows = &self.rows[first..][..ROWS];
        if !self.how.streamed && self.terms.len() >= 32 {
            for row in rows {
                for at in 0..STRIP {
                    prefetch(self.tensors.out.address(start + row + strip.offsets()[at * L::WIDTH]));
                }
            }
        }
        let mut sums = [[lanes.zero(); STRIP]; ROWS];
        match columns {
            Columns::Staged(entries) => {
                for (factors, entries) in factors.iter().zip(entries.chunks_exact(STRIP * L::WIDTH)) {
                    ahead.step();
                    add_products(lanes, factors, load_contiguous(lanes, entries), &mut sums);
                }
            }
            Columns::WithPartSums(entries) => {
                let part_sums = self.part_sums[first * self.terms.len()..].as_chunks::<ROWS>().0;
                let columns = entries.chunks_exact((STRIP + PART_SUMS) * L::WIDTH);
                let mut apart = GaussSums::new(lanes.zero());
                for ((factors, part_sums), columns) in factors.iter().zip(part_sums).zip(columns) {
                    ahead.step();
                    apart.add(lanes, factors, part_sums, columns);
                }
                sums = apart.products(lanes);
            }
            Columns::InPlace(entries, strip) => {
                for (factors, &term) in factors.iter().zip(self.terms) {
                    ahead.step();
                    add_products(lanes, factors, load_vectors(lanes, entries, term, strip), &mut sums);
                }
            }
        }
        unrolled!(row < ROWS => {
            // SAFETY: the result is dense, so this unit alone has this batch position, row and strip in this part.
            unsafe { self.tensors.out.deposit(lanes, (start + rows[row], strip), sums[row], self.how, gauge) };
        });
    }
}

/// Where a strip of columns is read from.
#[derive(Clone, Copy)]
enum Columns<'a, T> {
    /// A dense `[depth, strip]` copy.
    Staged(&'a [Complex<T>]),
    /// The same, with each strip followed by its part sums.
    WithPartSums(&'a [Complex<T>]),
    /// The operand itself, at the terms' offsets.
    InPlace(&'a [Complex<T>], Strip<'a>),
}

#[inline(always)]
fn add_products<T: Float, L: Lanes<T>, const ROWS: usize>(
    lanes: L,
    factors: &[Complex<T>; ROWS],
    vectors: [L::Vector; STRIP],
    sums: &mut [[L::Vector; STRIP]; ROWS],
) {
    for at in 0..STRIP {
        for row in 0..ROWS {
            let factor = [lanes.splat(factors[row].re), lanes.splat(factors[row].im)];
            sums[row][at] = lanes.scalar_mul_add(factor, vectors[at], sums[row][at]);
        }
    }
}
