//! Runs a product as the dispatches that the scheduler asks for.

use bytemuck::{Pod, Zeroable};

use super::context::{Array, Context, GpuBuffer};
use super::panels::{MOST_PANEL_BYTES, Panels};
use super::piece::{LEFT, Loop, OUT, Piece, RIGHT, Role, positions};
use super::pool::Writer;
use super::scales::UNIT_SLOT;
use super::schedule::{Scheduler, Step, Tiling};
use super::shaders::{Kernel, THREADS, Variant};
use super::stream::bindings;
use super::transfer::encode;
use crate::backend::kernels::View;
use crate::error::Result;
use crate::program::Contraction;
use crate::tensor::C64;

const PANELS_IN_BINDING: u32 = 5;
const PANELS_OUT_BINDING: u32 = 6;

/// `Job` in `product.wgsl`, which explains the fields.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    origin: [u32; 3],
    flags: u32,
    slots: [u32; 3],
    hermitian_size: u32,
    tiles: u32,
    terms: u32,
    kept_axes: u32,
    summed_axes: u32,
    tile_size: [u32; 2],
    tile_counts: [u32; 2],
    rows: [[u32; 4]; 64],
    columns: [[u32; 4]; 64],
    kept: [[u32; 4]; 32],
    summed: [[u32; 4]; 16],
}

/// One of the three arrays of a product.
#[derive(Clone)]
struct Operand {
    pages: Vec<wgpu::Buffer>,
    slot: u32,
    conjugate: bool,
}

impl Operand {
    fn of(array: &Array, conjugate: bool) -> Self {
        Self { pages: array.pages.iter().map(|page| page.buffer.clone()).collect(), slot: array.slot.index, conjugate }
    }

    fn unscaled(buffer: &wgpu::Buffer) -> Self {
        Self { pages: vec![buffer.clone()], slot: UNIT_SLOT, conjugate: false }
    }
}

struct Product {
    operands: [Operand; 3],
    /// 0 unless one triangle is to be mirrored from the other.
    hermitian_size: usize,
    /// False where partial sums are added up, whose exponent was set when they were made.
    sets_exponent: bool,
}

/// What one job's products share.
pub(super) struct Products {
    /// The number 1, by which a reduction is a product, and the rest of its pair.
    one: wgpu::Buffer,
    /// Made on first use.
    panels: Option<Panels>,
    /// The multiplications asked for so far, which decide what is worth compiling.
    work_so_far: usize,
    /// Whether any has run since the device's underflow flag was last read.
    pub may_have_flagged: bool,
}

impl Products {
    pub fn new(context: &mut Context) -> Result<Self> {
        let one = context.stream.device.storage(context.bytes(2))?;
        context.stream.write(&one, 0, &encode(context.precision, [C64::ONE]))?;
        Ok(Self { one, panels: None, work_so_far: 0, may_have_flagged: false })
    }

    /// With no left operand, it is the number 1.
    pub fn multiply(
        &mut self,
        context: &mut Context,
        shape: &Contraction,
        left: Option<View<'_, GpuBuffer>>,
        right: View<'_, GpuBuffer>,
    ) -> Result<Array> {
        let result = context.allocate(shape.result_length(), Writer::Shader)?;
        let mut piece = Piece::whole(shape, left.map_or(0, |view| view.offset), right.offset);
        let operand = |view: View<'_, GpuBuffer>| Operand::of(&view.buffer.0, view.conjugate);
        let left = left.map_or_else(|| Operand::unscaled(&self.one), operand);
        let mut operands = [left, operand(right), Operand::of(&result, false)];
        let (rows, columns) = (piece.count(Role::Row), piece.count(Role::Column));
        // Tiles are never taller than they are wide.
        if rows > columns {
            operands.swap(LEFT, RIGHT);
            piece.origin.swap(LEFT, RIGHT);
            piece.loops.iter_mut().for_each(|each| each.strides.swap(LEFT, RIGHT));
        }
        // An entry's mirror image must be on the same page.
        let mirrored = shape.hermitian && result.pages.len() == 1 && rows == columns && rows * columns == result.length;
        self.may_have_flagged = true;
        self.work_so_far = self.work_so_far.saturating_add(piece.work());
        self.run(
            context,
            &Product { operands, hermitian_size: if mirrored { rows } else { 0 }, sets_exponent: true },
            piece,
        )?;
        Ok(result)
    }

    fn run(&mut self, context: &mut Context, product: &Product, whole: Piece) -> Result<()> {
        const MOST_PARTIAL_SUMS: usize = 1 << 22;
        let spare_entries = (context.stream.spare_bytes() / context.bytes(1)).min(MOST_PARTIAL_SUMS as u64) as usize;
        // The panels are workspace, outside the budget, so only a budget that dwarfs them gets them.
        let affords_panels = context.stream.spare_bytes() >= 8 * MOST_PANEL_BYTES;
        let scheduler = Scheduler {
            tuning: context.tuning,
            page_length: context.page_length(),
            most_workgroups: context.most_workgroups(),
            most_partial_sums: spare_entries.min(context.page_length()),
            most_packed_entries: if affords_panels {
                (Panels::bytes(&context.stream.device) / context.bytes(1)) as usize
            } else {
                0
            },
            work_so_far: self.work_so_far,
        };
        let mut waiting = vec![whole];
        while let Some(piece) = waiting.pop() {
            match scheduler.step(&piece) {
                Step::Cut(cut) => waiting.extend(piece.cut(cut).into_iter().rev()),
                Step::SplitSums { parts, total, length } => self.run_split(context, product, parts, total, length)?,
                Step::Dispatch(tiling) => self.dispatch(context, product, &tiling, piece.cost())?,
            }
        }
        Ok(())
    }

    fn run_split(
        &mut self,
        context: &mut Context,
        product: &Product,
        parts: Piece,
        total: Piece,
        length: usize,
    ) -> Result<()> {
        let page = context.stream.page(context.bytes(length), Writer::Shader)?;
        let partial_sums = Operand::unscaled(&page.buffer);
        let [left, right, out] = product.operands.clone();
        let operands = [left, right, Operand { slot: out.slot, ..partial_sums.clone() }];
        self.run(context, &Product { operands, hermitian_size: 0, ..*product }, parts)?;
        let operands = [Operand::unscaled(&self.one), partial_sums, out];
        self.run(context, &Product { operands, sets_exponent: false, ..*product }, total)
    }

    fn dispatch(&mut self, context: &mut Context, product: &Product, tiling: &Tiling, work: usize) -> Result<()> {
        let page_length = context.page_length();
        let page = |array: usize| &product.operands[array].pages[tiling.rest.origin[array] / page_length];
        let scales = context.stream.scales.buffer.clone();
        let job = Job::new(product, tiling, page_length);
        let parameters = bytemuck::bytes_of(&job);
        let mut resources = bindings([page(LEFT), page(RIGHT), page(OUT), &scales]);
        let kernel = Kernel::Product(tiling.variant);
        if tiling.variant != Variant::PackedTiles {
            return context.launch(kernel, parameters, resources, tiling.workgroups(), work);
        }
        let panels = self.panels.take().map_or_else(|| Panels::new(&context.stream.device, context.precision), Ok)?;
        self.panels = Some(panels.clone());
        // Only packing reads the operands, and only the product writes the result.
        let mut packing: Vec<_> = resources.drain(..OUT).collect();
        packing.extend([resources[1].clone(), (PANELS_OUT_BINDING, panels.binding())]);
        resources.push((PANELS_IN_BINDING, panels.binding()));
        context.launch(Kernel::Pack, parameters, packing, tiling.packed_terms().div_ceil(THREADS), 0)?;
        context.launch(kernel, parameters, resources, tiling.workgroups(), work)
    }
}

impl Job {
    /// The scheduler's bounds on a piece make everything fit.
    fn new(product: &Product, tiling: &Tiling, page_length: usize) -> Self {
        let (piece, [left, right, out]) = (&tiling.rest, &product.operands);
        let [of_left, of_right] = [LEFT, RIGHT].map(|operand| tiling.neighbours(operand));
        let flags = [
            left.conjugate,
            right.conjugate,
            piece.continues_sums,
            piece.completes_sums,
            product.sets_exponent,
            of_left.terms_are_nearer,
            of_left.has_aligned_pairs,
            of_right.terms_are_nearer,
            of_right.has_aligned_pairs,
        ];
        let mut job = Self {
            origin: piece.origin.map(|offset| (offset % page_length) as u32),
            flags: (0..).zip(flags).map(|(bit, set)| u32::from(set) << bit).sum(),
            slots: [left.slot, right.slot, out.slot],
            hermitian_size: product.hermitian_size as u32,
            tiles: piece.outputs() as u32,
            terms: piece.count(Role::Summed) as u32,
            tile_size: [positions(&tiling.rows) as u32, positions(&tiling.columns) as u32],
            tile_counts: [Role::Row, Role::Column].map(|role| piece.count(role) as u32),
            ..Self::zeroed()
        };
        for each in &piece.loops {
            let (axes, count): (&mut [_], _) = match each.role() {
                Role::Summed => (&mut job.summed, &mut job.summed_axes),
                _ => (&mut job.kept, &mut job.kept_axes),
            };
            axes[*count as usize] = words(each.strides, each.length);
            *count += 1;
        }
        if job.summed_axes == 0 {
            (job.summed[0], job.summed_axes) = (words([0; 3], 1), 1);
        }
        fill_offsets(&mut job.rows, &tiling.rows, LEFT, product.hermitian_size);
        fill_offsets(&mut job.columns, &tiling.columns, RIGHT, product.hermitian_size);
        job
    }
}

/// For each position of the loops: its offsets in one operand and in the result, and its Hermitian row and column.
fn fill_offsets(table: &mut [[u32; 4]], loops: &[Loop], operand: usize, hermitian_size: usize) {
    for (position, entry) in table[..positions(loops)].iter_mut().enumerate() {
        let (mut offsets, mut rest) = ([0; 3], position);
        for each in loops {
            offsets = std::array::from_fn(|array| offsets[array] + rest % each.length * each.strides[array]);
            rest /= each.length;
        }
        let out = offsets[OUT];
        let (row, column) = out.checked_div(hermitian_size).map_or((0, 0), |row| (row, out % hermitian_size));
        *entry = [offsets[operand], out, row, column].map(|word| word as u32);
    }
}

fn words([left, right, out]: [usize; 3], last: usize) -> [u32; 4] {
    [left as u32, right as u32, out as u32, last as u32]
}
