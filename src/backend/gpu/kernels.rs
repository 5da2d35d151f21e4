//! The GPU's implementation of [`Kernels`].

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::device::Device;
use super::panels::Panels;
use super::pool::{Page, Writer};
use super::scales::{self, Scale, Slot, UNDERFLOW_SLOT};
use super::sparse::SparseMatrix;
use super::stream::{Span, Stream};
use super::transfer::encode;
use super::tuning::Tuning;
use crate::backend::Precision;
use crate::backend::kernels::{Kernels, Sweep, Underflow, View};
use crate::error::Result;
use crate::plan::{Axis, Contraction, PairAxis, Reduction, Series};
use crate::tensor::{C64, Tensor};

/// One job's queue of work and its memory, in one precision.
pub(crate) struct GpuKernels {
    pub(super) stream: Stream,
    pub(super) precision: Precision,
    pub(super) tuning: Tuning,
    /// The number 1, by which a reduction is a product.
    pub(super) one: wgpu::Buffer,
    /// Made on first use.
    pub(super) panels: Option<Panels>,
    /// By their storage and what they were divided by.
    pub(super) sparse_matrices: FxHashMap<(usize, u64), Arc<SparseMatrix>>,
    /// The multiplications asked for so far, which decide what is worth compiling.
    pub(super) work_so_far: usize,
    /// What the host has seen. The device keeps its own flag.
    pub(super) underflow: Underflow,
}

/// An array on the device.
#[derive(Clone)]
pub(crate) struct GpuBuffer(pub(super) Arc<Array>);

pub(super) struct Array {
    /// All but the last are full.
    pub pages: Vec<Page>,
    pub slot: Slot,
    pub length: usize,
}

impl GpuKernels {
    pub(super) fn new(device: Arc<Device>, precision: Precision, budget_bytes: u64, tuning: Tuning) -> Result<Self> {
        let one = device.storage(precision.entry_bytes() as u64)?;
        let mut stream = Stream::new(device, budget_bytes, tuning.submission_work)?;
        stream.write(&one, 0, &encode(precision, [C64::ONE]))?;
        Ok(Self {
            stream,
            precision,
            tuning,
            one,
            panels: None,
            sparse_matrices: FxHashMap::default(),
            work_so_far: 0,
            underflow: Underflow::None,
        })
    }

    #[cfg(test)]
    pub(crate) fn dispatches(&self) -> u64 {
        self.stream.dispatches
    }

    /// The most that tensors, scratch arrays and the pool have held at once. Idle and optional memory stays within the
    /// budget; keeping live tensors within it is the planner's task.
    #[cfg(test)]
    pub(crate) fn peak_bytes(&self) -> u64 {
        self.stream.pool.peak_bytes()
    }

    /// The entries on a full page.
    pub(super) fn page_length(&self) -> usize {
        self.stream.device.page_bytes() as usize / self.precision.entry_bytes()
    }

    pub(super) fn bytes(&self, entries: usize) -> u64 {
        (entries as u64).saturating_mul(self.precision.entry_bytes() as u64)
    }

    pub(super) fn allocate(&mut self, length: usize, writer: Writer) -> Result<Array> {
        let slot = self.stream.slot()?;
        Ok(Array { pages: self.pages(length, writer)?, slot, length })
    }

    pub(super) fn pages(&mut self, length: usize, writer: Writer) -> Result<Vec<Page>> {
        self.stream.ensure_room(self.bytes(length))?;
        let full = self.page_length();
        (0..length).step_by(full).map(|start| self.stream.page(self.bytes(full.min(length - start)), writer)).collect()
    }
}

impl Kernels for GpuKernels {
    type Buffer = GpuBuffer;

    fn upload(&mut self, tensor: &Tensor) -> Result<GpuBuffer> {
        Ok(GpuBuffer(Arc::new(self.write_array(tensor)?)))
    }

    fn download(&mut self, buffers: &[GpuBuffer]) -> Result<Vec<Tensor>> {
        self.read_arrays(buffers)
    }

    fn contract(
        &mut self,
        shape: &Contraction,
        left: View<'_, GpuBuffer>,
        right: View<'_, GpuBuffer>,
    ) -> Result<GpuBuffer> {
        Ok(GpuBuffer(Arc::new(self.product(shape, Some(left), right)?)))
    }

    fn reduce(&mut self, shape: &Reduction, source: View<'_, GpuBuffer>) -> Result<GpuBuffer> {
        let paired = |axes: &[Axis]| {
            axes.iter().map(|axis| PairAxis { length: axis.length, left: 0, right: axis.stride }).collect()
        };
        let shape = Contraction { kept: paired(&shape.kept), summed: paired(&shape.summed), hermitian: false };
        Ok(GpuBuffer(Arc::new(self.product(&shape, None, source)?)))
    }

    fn series(&mut self, series: &Series, drift: &Tensor, jumps: &[Tensor], state: &GpuBuffer) -> Result<GpuBuffer> {
        Ok(GpuBuffer(Arc::new(self.run_series(series, drift, jumps, state)?)))
    }

    fn sweep(&mut self, sweep: Sweep<'_>) -> Result<()> {
        self.run_sweep(sweep)
    }

    fn finish(&mut self) -> Result<Underflow> {
        let (table, start) = (self.stream.scales.buffer.clone(), scales::offset(UNDERFLOW_SLOT));
        let mut flagged = false;
        let flag = Span { buffer: &table, start, bytes: Scale::BYTES };
        self.stream.read(&[flag], |_, bytes| flagged = bytes.iter().any(|&byte| byte != 0))?;
        if flagged {
            self.stream.write(&table, start, &[0; Scale::BYTES as usize])?;
            self.underflow = Underflow::Possible;
        }
        Ok(std::mem::replace(&mut self.underflow, Underflow::None))
    }
}
