//! A [`Workspace`] on the device, for series and for integration in time.
//!
//! Within a device's limits, each matrix of an update is one dispatch, and so are each two of its further terms.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::context::{Array, Context, GpuBuffer};
use super::pool::{Page, Writer};
use super::product::Products;
use super::scales::Scale;
use super::shaders::{Kernel, THREADS};
use super::sparse::{Slab, SparseMatrices, SparseMatrix};
use super::stream::bindings;
use super::transfer::{encode, read_arrays, write_array};
use crate::backend::clenshaw::Pass;
use crate::backend::kernels::View;
use crate::backend::workspace::{Backward, EFFECT, START, Update, Vector, Work, Workspace};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::Generator;
use crate::program::{Contraction, PairAxis};
use crate::tensor::{C64, Tensor, Wide};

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
struct Product<'a> {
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

struct Vectors<'a> {
    context: &'a mut Context,
    products: &'a mut Products,
    shape: StateShape,
    /// For each generator, the left and the right matrix of each of its products.
    sides: Vec<Vec<[Option<Arc<SparseMatrix>>; 2]>>,
    generator: usize,
    /// The state and the effect at their true scales, and the sums that are queued.
    originals: Vec<GpuBuffer>,
    meetings: Vec<GpuBuffer>,
    /// It has no entries, and stands in a dispatch that only adds vectors.
    zero: Arc<SparseMatrix>,
    vectors: Vec<GpuBuffer>,
    /// For `A X`, on the way to `A X Bᴴ`.
    halfway: Vec<Page>,
}

pub(super) fn run(
    context: &mut Context,
    products: &mut Products,
    matrices: &mut SparseMatrices,
    work: Work<'_>,
    state: &GpuBuffer,
    backward: Option<Backward<'_, GpuBuffer>>,
) -> Result<Array> {
    let (&Generator { blocks, rows: size, columns: width, .. }, length) = (work.generator, state.0.length);
    if size.saturating_mul(blocks.max(width)).max(blocks * width) > 1 << 31 {
        let cause = "on a GPU, a sparse matrix has at most 2^31 rows, and a state under it 2^31 entries";
        return Err(Error::new(ErrorKind::TooLarge, cause).advise("use the cpu backend"));
    }
    let mut sides = Vec::new();
    for generator in [work.generator].into_iter().chain(backward.iter().flat_map(|backward| backward.generators)) {
        let mut own = Vec::new();
        for product in &generator.products {
            let [left, right] = product.sides().map(|side| side.map(|matrix| matrices.get(context, matrix)));
            own.push([left.transpose()?, right.transpose()?]);
        }
        sides.push(own);
    }
    // The updates know nothing of scales. A product before them normalises the state, and one after them measures
    // their result. Its other factor is as deep as the matrices, so that it flags what may have underflowed.
    let copy = Contraction { kept: vec![PairAxis { length, left: 0, right: 1 }], ..Contraction::default() };
    let mut start = products.multiply(context, &copy, None, view(state))?;
    let mut vectors = vec![unscaled(context, std::mem::take(&mut start.pages), length)?];
    let mut originals = vec![state.clone()];
    if let Some(Backward { effect, .. }) = backward {
        start = products.multiply(context, &copy, None, view(effect))?;
        vectors.push(unscaled(context, std::mem::take(&mut start.pages), length)?);
        originals.push(effect.clone());
    }
    while vectors.len() <= work.vectors {
        let pages = context.pages(length, Writer::Shader)?;
        vectors.push(unscaled(context, pages, length)?);
    }
    let has_both_sides = sides.iter().flatten().any(|sides| sides.iter().all(Option::is_some));
    let halfway = context.pages(if has_both_sides { length } else { 0 }, Writer::Shader)?;
    let (shape, zero) = (StateShape { blocks, size, width, length }, matrices.zero(context)?);
    let mut space = Vectors {
        context,
        products,
        shape,
        sides,
        generator: 0,
        originals,
        meetings: Vec::new(),
        zero,
        vectors,
        halfway,
    };
    let result = (work.run)(&mut space)?;
    start.pages = Arc::into_inner(space.vectors.swap_remove(result).0).expect("nothing else holds a work vector").pages;
    drop(space);
    let factor = write_array(context, &Tensor::real([2], [1.0, work.smallest_factor])?.with_exponent(work.exponent))?;
    products.multiply(context, &copy, Some(view(&factor.into())), view(&start.into()))
}

/// Entries that products read as they are.
fn unscaled(context: &mut Context, pages: Vec<Page>, length: usize) -> Result<GpuBuffer> {
    let slot = context.stream.slot()?;
    context.stream.write_scale(slot.index, Scale::normalised(0, 0))?;
    Ok(Array { pages, slot, length }.into())
}

fn view(buffer: &GpuBuffer) -> View<'_, GpuBuffer> {
    View { buffer, offset: 0, conjugate: false }
}

impl Vectors<'_> {
    fn run_update(&mut self, update: &Update) -> Result<()> {
        let Self { context, shape, zero, vectors, halfway, .. } = self;
        let sides = &self.sides[self.generator];
        let (pages, shape) = (|vector: Vector| &vectors[vector].0.pages[..], *shape);
        let (out, mut terms, mut own) = (pages(update.out), update.terms.clone(), update.own);
        // A dispatch takes along what `out` held, a term of its source, and one of any other vector.
        let mut add = |context: &mut Context,
                       product: Product<'_>,
                       source: Option<Vector>,
                       terms: &mut Vec<(C64, Vector)>| {
            let of_source =
                terms.iter().position(|term| Some(term.1) == source).map_or(C64::ZERO, |at| terms.swap_remove(at).0);
            let (of_other, other) = terms.pop().unwrap_or((C64::ZERO, START));
            let weights =
                Pass { newer: of_source, start: of_other, older: std::mem::replace(&mut own, 1.0), ..product.weights };
            run_product(context, Product { weights, start: pages(other), ..product })
        };
        let only = |matrix, weight: C64, from_right: bool, source| Product {
            shape,
            matrix,
            from_right,
            weights: product_only(weight, false),
            source,
            start: pages(START),
            out,
        };
        let mut is_written = false;
        if let Some((weights, source)) = &update.generated {
            // A matrix with no entries has no scale to bring its weight into the range of f32.
            let is_empty = |matrix: &Arc<SparseMatrix>| matrix.slabs.iter().all(|slab| slab.entries == 0);
            for (sides, &weight) in sides.iter().zip(weights) {
                if weight == C64::ZERO || sides.iter().flatten().any(is_empty) {
                    continue;
                }
                let weight = sides.iter().flatten().fold(weight, |weight, matrix| weight * matrix.scale);
                match sides {
                    [Some(left), Some(right)] => {
                        run_product(context, Product { out: halfway, ..only(left, C64::ONE, false, pages(*source)) })?;
                        add(context, only(right, weight, true, halfway), None, &mut terms)?;
                    }
                    [Some(matrix), None] | [None, Some(matrix)] => {
                        add(
                            context,
                            only(matrix, weight, sides[0].is_none(), pages(*source)),
                            Some(*source),
                            &mut terms,
                        )?;
                    }
                    [None, None] => unreachable!("a product has a matrix"),
                }
                is_written = true;
            }
        }
        while !terms.is_empty() || !std::mem::replace(&mut is_written, true) {
            let source = terms.first().map_or(START, |term| term.1);
            let shape = StateShape { blocks: 1, size: 1, width: 1, ..shape };
            add(context, Product { shape, ..only(zero, C64::ZERO, false, pages(source)) }, Some(source), &mut terms)?;
            is_written = true;
        }
        Ok(())
    }
}

impl Vectors<'_> {
    fn dot(&mut self, left: &GpuBuffer, right: &GpuBuffer, conjugate: bool) -> Result<GpuBuffer> {
        let length = self.shape.length;
        let shape = Contraction {
            summed: Vec::from_iter((length > 1).then_some(PairAxis { length, left: 1, right: 1 })),
            ..Contraction::default()
        };
        self.products
            .multiply(self.context, &shape, Some(View { conjugate, ..view(left) }), view(right))
            .map(Into::into)
    }
}

impl Workspace for Vectors<'_> {
    fn switch_to(&mut self, generator: usize) {
        self.generator = generator;
    }

    fn meet(&mut self, effect: Vector, state: Vector) -> Result<()> {
        let sum = self.dot(&self.vectors[effect].clone(), &self.vectors[state].clone(), false)?;
        self.meetings.push(sum);
        Ok(())
    }

    /// The scales stay on the device, so they are read off the norms of the originals and of their copies.
    fn meetings(&mut self) -> Result<Vec<C64>> {
        let mut queued = std::mem::take(&mut self.meetings);
        for vector in [&self.originals[..], &self.vectors[START..=EFFECT]].concat() {
            queued.push(self.dot(&vector, &vector, true)?);
        }
        let sums: Vec<Wide> = read_arrays(self.context, &queued)?.iter().map(Wide::largest_of).collect();
        let (sums, norms) = sums.split_at(sums.len() - 4);
        let log10 = 0.5 * (norms[0].log10() + norms[1].log10() - norms[2].log10() - norms[3].log10());
        let exponent = (log10 * std::f64::consts::LOG2_10).round() as i64;
        Ok(sums.iter().map(|sum| sum.in_units_of(-exponent)).collect())
    }

    fn update(&mut self, updates: &[Update]) -> Result<()> {
        updates.iter().try_for_each(|update| self.run_update(update))
    }

    fn squared_norms(&mut self, vectors: &[Vector]) -> Result<Vec<Vec<f64>>> {
        let area = self.shape.size * self.shape.width;
        let axis = |length: usize, stride: usize| {
            Vec::from_iter((length > 1).then_some(PairAxis { length, left: stride, right: stride }))
        };
        let shape = Contraction { kept: axis(self.shape.length / area, area), summed: axis(area, 1), hermitian: false };
        let mut norms = Vec::new();
        for vector in vectors.iter().map(|&vector| &self.vectors[vector]) {
            let conjugate = View { conjugate: true, ..view(vector) };
            norms.push(self.products.multiply(self.context, &shape, Some(conjugate), view(vector))?.into());
        }
        let real_parts = |norms: Tensor| norms.unscaled().entries().iter().map(|norm| norm.re).collect();
        Ok(read_arrays(self.context, &norms)?.into_iter().map(real_parts).collect())
    }
}

/// Cuts the work so that each dispatch has one slab, one page of the result and one of the source.
fn run_product(context: &mut Context, product: Product<'_>) -> Result<()> {
    let page_length = context.page_length();
    let most_invocations = THREADS.saturating_mul(context.most_workgroups());
    for slab in &product.matrix.slabs {
        let longest = (context.tuning.dispatch_work / cost_per_entry(slab)).clamp(1, most_invocations);
        for mut rest in product.entries_under(slab) {
            while !rest.is_empty() {
                let page = rest.start / page_length;
                let entries = rest.start..rest.end.min(rest.start + longest).min((page + 1) * page_length);
                let read = product.entries_read(slab, &entries);
                let others = (read.start / page_length..read.end.div_ceil(page_length)).filter(|&other| other != page);
                for source_page in [page].into_iter().chain(others) {
                    dispatch_product(context, product, slab, &entries, source_page)?;
                }
                rest.start = entries.end;
            }
        }
    }
    Ok(())
}

fn dispatch_product(
    context: &mut Context,
    product: Product<'_>,
    slab: &Slab,
    entries: &Range<usize>,
    source_page: usize,
) -> Result<()> {
    let (StateShape { blocks, size, width, length }, page_length) = (product.shape, context.page_length());
    let page = entries.start / page_length;
    // An entry's first dispatch does all but the rest of the product.
    let is_first = slab.begins_rows && source_page == page;
    let weights = if is_first { product.weights } else { product_only(product.weights.generated, true) };
    let reads_vectors = weights.newer != C64::ZERO || weights.start != C64::ZERO;
    let flags = [product.from_right, product.matrix.is_complex, weights.older != 0.0, reads_vectors];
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
    let pages = [&slab.page, &product.source[source_page], &product.start[page], &product.out[page]];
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

impl Product<'_> {
    /// Runs of the result that hold all entries which the slab's rows compute.
    fn entries_under(&self, slab: &Slab) -> impl Iterator<Item = Range<usize>> {
        let (StateShape { blocks, size, width, length }, Range { start, end }) = (self.shape, slab.rows.clone());
        let lines = if self.from_right { start / width * size..end.div_ceil(width) * size } else { start..end };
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
        let span = if self.from_right { self.shape.width } else { self.shape.size * stride };
        let first = moved(entries.start, *slab.reach.start()).max(entries.start - entries.start % span);
        first..moved(entries.end, *slab.reach.end()).min(entries.end.next_multiple_of(span))
    }
}
