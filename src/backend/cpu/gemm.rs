//! Batched matrix products over any strides: how they are cut up. [`super::tile`] does the arithmetic.
//!
//! The small operand gives the rows and the large one the columns. A block of rows by a block of the sum (the depth)
//! is packed and stays in the second-level cache. The large operand passes by one strip of columns at a time, which
//! stays in the first-level cache while every row meets it. No more of it is ever copied, so a gate acts on a state in
//! one pass over memory.

use super::ahead::cache_lines;
use super::loops::{Blocks, LARGE, Loop, OUT, SMALL, contiguous_run, ordered, positions};
use super::problem::{Division, Problem};
use super::team::threads_for;

const ROW_BLOCK: usize = 128;
const DEPTH_BLOCK: usize = 128;
/// Of rows and of the depth. A strip with its part sums is half as large again, and takes longer to make.
const GAUSS_BLOCKS: [usize; 2] = [256, 64];
const COLUMN_BLOCK: usize = 128;
/// With so few rows the product is bound by memory, which is fastest when read as a few long streams.
pub(super) const FEW_ROWS: usize = 4;
const STREAMS: usize = 8;

#[derive(Debug)]
pub(super) struct Gemm {
    /// A unit is a group of column blocks, a batch position and a block of rows, the last varying fastest.
    pub division: Division,
    pub batch: Blocks,
    pub rows: Blocks,
    pub columns: Blocks,
    pub depth: Blocks,
    pub column_groups: usize,
    /// The side of a Hermitian result, of which tiles below the diagonal are skipped.
    pub hermitian_side: Option<usize>,
    pub streamed: bool,
    /// Whether it is large enough to gain from [`gauss`](super::gauss).
    pub by_gauss: bool,
    /// The cache lines under a strip.
    pub lines: Vec<usize>,
}

impl Gemm {
    pub fn new(problem: &Problem, hermitian: bool) -> Self {
        let width = problem.width;
        let (batch, rows, columns) = (problem.batch(), problem.kept_only_in(SMALL), problem.kept_only_in(LARGE));
        let (row_count, column_count, depth_count) =
            (positions(&rows), positions(&columns), positions(&problem.summed));
        let hermitian_side = (hermitian && batch.is_empty() && row_count == column_count).then_some(row_count);
        let streaming = row_count <= FEW_ROWS && contiguous_run(&columns, LARGE) >= 256;
        let (column_order, column_walk) = match hermitian_side {
            Some(_) => (OUT, OUT),
            None if depth_count > 2 * row_count => (LARGE, LARGE),
            None => (OUT, LARGE),
        };
        let by_gauss = row_count >= 32 && depth_count >= 64 && column_count >= 64;
        let [row_block, depth_block] = match () {
            () if streaming => [ROW_BLOCK, STREAMS],
            () if by_gauss => GAUSS_BLOCKS,
            () => [ROW_BLOCK, DEPTH_BLOCK],
        };
        let batch = Blocks::new(&ordered(&batch, LARGE), 1, 1, LARGE);
        let rows = Blocks::new(&ordered(&rows, OUT), row_block, 1, OUT);
        let columns = Blocks::new(&ordered(&columns, column_order), COLUMN_BLOCK, width, column_walk);
        let depth = Blocks::new(&depth_order(problem, row_count > column_count), depth_block, 1, LARGE);

        let parts = problem.parts(depth.count(), 8);
        let traffic = problem.entries(LARGE).saturating_add(problem.entries(OUT));
        let cost = (problem.products() / width).saturating_add(traffic);
        // Each group packs the rows anew, so groups are wide unless threads would lack work.
        let widest = if streaming || depth.count() == 1 { 32 } else { 8 };
        let wanted = if threads_for(cost) == 1 { 1 } else { 2 * threads_for(cost) };
        let other_units = batch.count() * rows.count();
        let column_groups =
            columns.count().div_ceil(widest).max(wanted.div_ceil(parts * other_units)).min(columns.count());
        let first_strip = columns.full.strip(LARGE, 0, width).offsets();
        Self {
            division: Division { parts, result_length: problem.entries(OUT), units: column_groups * other_units, cost },
            streamed: problem.result_outgrows_caches() && depth.count() == 1 && hermitian_side.is_none(),
            lines: cache_lines(problem, first_strip, depth.full.offsets(LARGE)),
            batch,
            rows,
            columns,
            depth,
            column_groups,
            hermitian_side,
            by_gauss,
        }
    }
}

/// The sum follows the memory of whichever operand has more entries.
fn depth_order(problem: &Problem, more_rows: bool) -> Vec<Loop> {
    ordered(&problem.summed, if more_rows { SMALL } else { LARGE })
}
