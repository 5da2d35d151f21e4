//! The GPU's implementation of [`Kernels`].

use std::sync::Arc;

use super::context::{Context, GpuBuffer};
use super::device::Device;
use super::draw;
use super::naive::{self, Dense};
use super::product::Products;
use super::scales::{self, Scale, UNDERFLOW_SLOT};
use super::series;
use super::sparse::SparseMatrices;
use super::stream::{Span, Stream};
use super::sweep::{self, Tables};
use super::transfer::{read_arrays, write_array};
use super::tuning::Tuning;
use crate::backend::Precision;
use crate::backend::kernels::{Draw, DrawnBuffers, Kernels, Underflow, View};
use crate::backend::portions::Portions;
use crate::backend::sweep::{Blend, Shots, Sweep, Weighing};
use crate::backend::workspace::{Backward, Work};
use crate::error::Result;
use crate::program::{Axis, Contraction, PairAxis, Reduction};
use crate::tensor::Tensor;

/// One job's context, and what its operations keep from call to call.
pub(crate) struct GpuKernels {
    context: Context,
    products: Products,
    sparse_matrices: SparseMatrices,
    tables: Tables,
}

impl GpuKernels {
    pub(super) fn new(device: Arc<Device>, precision: Precision, budget_bytes: u64, tuning: Tuning) -> Result<Self> {
        let stream = Stream::new(device, budget_bytes, tuning.dispatch_work)?;
        let mut context = Context { stream, precision, tuning, underflow: Underflow::None };
        let products = Products::new(&mut context)?;
        Ok(Self { context, products, sparse_matrices: SparseMatrices::default(), tables: Tables::default() })
    }

    /// See [`naive::run`].
    pub fn naive(&mut self, operation: Dense, operands: &[GpuBuffer]) -> Result<GpuBuffer> {
        naive::run(&mut self.context, operation, operands)
    }

    #[cfg(test)]
    pub(crate) fn dispatches(&self) -> u64 {
        self.counts().dispatches
    }

    #[cfg(test)]
    pub(crate) fn counts(&self) -> super::stream::Counts {
        self.context.stream.counts
    }

    /// The most that tensors, scratch arrays and the pool have held at once. Idle and optional memory stays within the
    /// budget; keeping live tensors within it is the planner's task.
    #[cfg(test)]
    pub(crate) fn peak_bytes(&self) -> u64 {
        self.context.stream.pool.peak_bytes()
    }

    #[cfg(test)]
    pub(super) fn tuning(&self) -> Tuning {
        self.context.tuning
    }

    #[cfg(test)]
    pub(super) fn uploaded_sparse_matrices(&self) -> usize {
        self.sparse_matrices.count()
    }
}

impl Kernels for GpuKernels {
    type Buffer = GpuBuffer;

    fn epsilon(&self) -> f64 {
        self.context.precision.epsilon()
    }

    fn portions(&self) -> Portions {
        self.context.tuning.portions
    }

    fn upload(&mut self, tensor: &Tensor) -> Result<GpuBuffer> {
        write_array(&mut self.context, tensor).map(GpuBuffer::from)
    }

    fn download(&mut self, buffers: &[GpuBuffer]) -> Result<Vec<Tensor>> {
        read_arrays(&mut self.context, buffers)
    }

    fn contract(
        &mut self,
        shape: &Contraction,
        left: View<'_, GpuBuffer>,
        right: View<'_, GpuBuffer>,
    ) -> Result<GpuBuffer> {
        self.products.multiply(&mut self.context, shape, Some(left), right).map(GpuBuffer::from)
    }

    fn reduce(&mut self, shape: &Reduction, source: View<'_, GpuBuffer>) -> Result<GpuBuffer> {
        let paired = |axes: &[Axis]| {
            axes.iter().map(|axis| PairAxis { length: axis.length, left: 0, right: axis.stride }).collect()
        };
        let shape = Contraction { kept: paired(&shape.kept), summed: paired(&shape.summed), hermitian: false };
        self.products.multiply(&mut self.context, &shape, None, source).map(GpuBuffer::from)
    }

    fn work_with(
        &mut self,
        work: Work<'_>,
        state: &GpuBuffer,
        backward: Option<Backward<'_, GpuBuffer>>,
    ) -> Result<GpuBuffer> {
        series::run(&mut self.context, &mut self.products, &mut self.sparse_matrices, work, state, backward)
            .map(GpuBuffer::from)
    }

    fn sweep(&mut self, sweep: Sweep<'_>) -> Result<()> {
        sweep::run(&mut self.context, &mut self.tables, sweep)
    }

    fn blend(&mut self, blend: Blend<'_>) -> Result<()> {
        sweep::blend(&mut self.context, blend)
    }

    fn weigh(&mut self, weighing: &mut Weighing<'_>) -> Result<bool> {
        sweep::weigh(&mut self.context, &mut self.tables, weighing)
    }

    fn draw_shots(&mut self, shots: &mut Shots<'_>) -> Result<bool> {
        sweep::draw_shots(&mut self.context, &mut self.tables, shots)
    }

    fn draw(&mut self, draw: Draw, weights: &GpuBuffer) -> Result<Option<DrawnBuffers<GpuBuffer>>> {
        draw::run(&mut self.context, draw, weights)
    }

    fn finish(&mut self) -> Result<Underflow> {
        if !std::mem::take(&mut self.products.may_have_flagged) {
            self.context.stream.finish()?;
            return Ok(std::mem::take(&mut self.context.underflow));
        }
        let (table, start) = (self.context.stream.scales.buffer.clone(), scales::offset(UNDERFLOW_SLOT));
        let mut flagged = false;
        let flag = Span { buffer: &table, start, bytes: Scale::BYTES };
        self.context.stream.read(&[flag], |_, bytes| flagged = bytes.iter().any(|&byte| byte != 0))?;
        if flagged {
            self.context.stream.write(&table, start, &[0; Scale::BYTES as usize])?;
            self.context.underflow = Underflow::Possible;
        }
        Ok(std::mem::take(&mut self.context.underflow))
    }
}
