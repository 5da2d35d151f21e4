//! Polynomials in a sparse generator, by Clenshaw's recurrence.
//!
//! Within a device's limits a pass is one dispatch. With jumps it is two, and two more for each jump.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::context::{Array, Context, GpuBuffer};
use super::pool::{Page, Writer};
use super::product::Products;
use super::shaders::{Kernel, THREADS};
use super::sparse::{Slab, SparseMatrices, SparseMatrix};
use super::stream::bindings;
use super::transfer::{encode, write_array};
use crate::backend::clenshaw::Pass;
use crate::backend::kernels::View;
use crate::error::{Error, ErrorKind, Result};
use crate::program::{Contraction, PairAxis, Series};
use crate::tensor::{C64, Polynomial, Tensor};

/// `Job` in `series.wgsl`, which explains the fields, up to its weights.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    first: u32,
    count: u32,
    first_line: u32,
    first_place: u32,
    width: u32,
    size: u32,
    matrix_rows: u32,
    flags: u32,
    first_row: u32,
    rows: u32,
    source_shift: u32,
    source_length: u32,
}

/// A state is `[any, blocks, size]` lines of `width` entries.
#[derive(Clone, Copy)]
struct StateShape {
    blocks: usize,
    size: usize,
    width: usize,
    length: usize,
}

/// `out ← generated · product + newer · source + older · out + start · start`, by the weights of a [`Pass`].
#[derive(Clone, Copy)]
struct Update<'a> {
    shape: StateShape,
    matrix: &'a SparseMatrix,
    /// The product is `source · matrixᴴ`, not `matrix · source`.
    from_right: bool,
    weights: Pass,
    source: &'a [Page],
    start: &'a [Page],
    out: &'a [Page],
}

/// The weights that only add a product to `out`, or that replace it.
fn product_only(weight: C64, adds: bool) -> Pass {
    Pass { generated: weight, newer: C64::ZERO, older: f64::from(adds), start: C64::ZERO }
}

/// The matrices of a series on the device, divided by its radius.
pub(super) struct Generator {
    blocks: usize,
    size: usize,
    /// The entries in a line of the state: 1 for a vector, and `size` for a density matrix.
    width: usize,
    drift: Arc<SparseMatrix>,
    jumps: Vec<Arc<SparseMatrix>>,
}

impl Generator {
    pub fn upload(
        context: &mut Context,
        matrices: &mut SparseMatrices,
        series: &Series,
        drift: &Tensor,
        jumps: &[Tensor],
    ) -> Result<Self> {
        let &Series { size, blocks, polynomial: Polynomial { radius, .. } } = series;
        let width = if jumps.is_empty() { 1 } else { size };
        if size.saturating_mul(blocks.max(width)) > 1 << 31 {
            let cause = "on a GPU, a sparse matrix has at most 2^31 rows, and a state under it 2^31 entries";
            return Err(Error::new(ErrorKind::TooLarge, cause).advise("use the cpu backend"));
        }
        let drift = matrices.get(context, drift, radius)?;
        let jumps = jumps.iter().map(|jump| matrices.get(context, jump, radius.sqrt())).collect::<Result<_>>()?;
        Ok(Self { blocks, size, width, drift, jumps })
    }
}

pub(super) fn run(
    context: &mut Context,
    products: &mut Products,
    polynomial: &Polynomial,
    generator: &Generator,
    state: &GpuBuffer,
) -> Result<Array> {
    let &Generator { blocks, size, width, ref drift, ref jumps } = generator;
    let length = state.0.length;
    let shape = StateShape { blocks, size, width, length };
    // The passes know nothing of scales. A product before them normalises the state, and one after them measures
    // their sum. Its other factor is as deep as the matrices, so that it flags what may have underflowed.
    let copy = Contraction { kept: vec![PairAxis { length, left: 0, right: 1 }], ..Contraction::default() };
    let mut array = products.multiply(context, &copy, None, view(state))?;
    let (passes, exponent) = Pass::all(polynomial);
    array.pages = run_passes(context, shape, &passes, drift, jumps, &array.pages)?;
    let smallest = jumps.iter().fold(drift.smallest, |smallest, jump| smallest.min(jump.smallest));
    let factor = write_array(context, &Tensor::real([2], [1.0, smallest])?.with_exponent(exponent))?;
    products.multiply(context, &copy, Some(view(&factor.into())), view(&array.into()))
}

fn view(buffer: &GpuBuffer) -> View<'_, GpuBuffer> {
    View { buffer, offset: 0, conjugate: false }
}

fn run_passes(
    context: &mut Context,
    shape: StateShape,
    passes: &[Pass],
    drift: &SparseMatrix,
    jumps: &[Arc<SparseMatrix>],
    start: &[Page],
) -> Result<Vec<Page>> {
    let mut vector = |needed: bool| context.pages(if needed { shape.length } else { 0 }, Writer::Shader);
    let (mut older, mut newer, jumped) = (vector(true)?, vector(passes.len() > 1)?, vector(!jumps.is_empty())?);
    for (index, &pass) in passes.iter().enumerate() {
        let (source, weight) = (if index == 0 { start } else { &newer }, pass.generated);
        let weights = Pass { generated: -C64::I * weight, ..pass };
        let left = Update { shape, matrix: drift, from_right: false, weights, source, start, out: &older };
        run_update(context, left)?;
        let right = Update { from_right: true, weights: product_only(C64::I * weight, true), ..left };
        if !jumps.is_empty() {
            run_update(context, right)?;
        }
        for matrix in jumps {
            run_update(context, Update { matrix, weights: product_only(C64::ONE, false), out: &jumped, ..left })?;
            run_update(context, Update { matrix, weights: product_only(weight, true), source: &jumped, ..right })?;
        }
        std::mem::swap(&mut older, &mut newer);
    }
    Ok(newer)
}

/// Cuts the work so that each dispatch has one slab, one page of the result and one of the source.
fn run_update(context: &mut Context, update: Update<'_>) -> Result<()> {
    let page_length = context.page_length();
    let most_invocations = THREADS.saturating_mul(context.most_workgroups());
    for slab in &update.matrix.slabs {
        let longest = (context.tuning.dispatch_work / cost_per_entry(slab)).clamp(1, most_invocations);
        for mut rest in update.entries_under(slab) {
            while !rest.is_empty() {
                let page = rest.start / page_length;
                let entries = rest.start..rest.end.min(rest.start + longest).min((page + 1) * page_length);
                let read = update.entries_read(slab, &entries);
                let others = (read.start / page_length..read.end.div_ceil(page_length)).filter(|&other| other != page);
                for source_page in [page].into_iter().chain(others) {
                    dispatch_update(context, update, slab, &entries, source_page)?;
                }
                rest.start = entries.end;
            }
        }
    }
    Ok(())
}

fn dispatch_update(
    context: &mut Context,
    update: Update<'_>,
    slab: &Slab,
    entries: &Range<usize>,
    source_page: usize,
) -> Result<()> {
    let (StateShape { blocks, size, width, length }, page_length) = (update.shape, context.page_length());
    let page = entries.start / page_length;
    // An entry's first dispatch does all but the rest of the product.
    let is_first = slab.begins_rows && source_page == page;
    let weights = if is_first { update.weights } else { product_only(update.weights.generated, true) };
    let reads_vectors = weights.newer != C64::ZERO || weights.start != C64::ZERO;
    let flags = [update.from_right, update.matrix.is_complex, weights.older != 0.0, reads_vectors];
    let job = Job {
        first: (entries.start % page_length) as u32,
        count: entries.len() as u32,
        first_line: (entries.start / width % (blocks * size)) as u32,
        first_place: (entries.start % width) as u32,
        width: width as u32,
        size: size as u32,
        matrix_rows: (blocks * size) as u32,
        flags: (0..).zip(flags).map(|(bit, set)| u32::from(set) << bit).sum(),
        first_row: slab.rows.start as u32,
        rows: slab.rows.len() as u32,
        source_shift: (page * page_length).wrapping_sub(source_page * page_length) as u32,
        source_length: page_length.min(length - source_page * page_length) as u32,
    };
    let weights = encode(context.precision, [weights.generated, weights.newer, weights.start, weights.older.into()]);
    let pages = [&slab.page, &update.source[source_page], &update.start[page], &update.out[page]];
    context.launch(
        Kernel::Series,
        &[bytemuck::bytes_of(&job), &weights].concat(),
        bindings(pages.map(|page| &page.buffer)),
        entries.len().div_ceil(THREADS),
        entries.len() * cost_per_entry(slab),
    )
}

/// In the units of the tuning's `dispatch_work`, in which an entry read or written counts as 8.
fn cost_per_entry(slab: &Slab) -> usize {
    8 * (4 + 2 * slab.entries.div_ceil(slab.rows.len()))
}

impl Update<'_> {
    /// Runs of the result that hold all entries which the slab's rows compute.
    fn entries_under(&self, slab: &Slab) -> impl Iterator<Item = Range<usize>> {
        let (StateShape { blocks, size, width, length }, Range { start, end }) = (self.shape, slab.rows.clone());
        let lines = if self.from_right { start - start % size..end.next_multiple_of(size) } else { start..end };
        let (run, period) = match lines.len() == blocks * size {
            true => (0..length, length),
            false => (lines.start * width..lines.end * width, blocks * size * width),
        };
        (0..length).step_by(period).map(move |first| first + run.start..first + run.end)
    }

    /// A run of the source that holds all terms of these entries.
    fn entries_read(&self, slab: &Slab, entries: &Range<usize>) -> Range<usize> {
        let stride = if self.from_right { 1 } else { self.shape.width };
        let moved = |at: usize, columns: isize| at.saturating_add_signed(columns * stride as isize);
        let span = self.shape.size * stride;
        let first = moved(entries.start, *slab.reach.start()).max(entries.start - entries.start % span);
        first..moved(entries.end, *slab.reach.end()).min(entries.end.next_multiple_of(span))
    }
}
