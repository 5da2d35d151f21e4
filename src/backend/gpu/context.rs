//! What every operation works in: one job's queue and memory, and the arrays that live there.

use std::sync::Arc;

use super::pool::{Page, Writer};
use super::scales::Slot;
use super::shaders::Kernel;
use super::stream::{Dispatch, Resources, Stream};
use super::tuning::Tuning;
use crate::backend::Precision;
use crate::backend::kernels::Underflow;
use crate::error::Result;

/// An array on the device.
#[derive(Clone)]
pub(crate) struct GpuBuffer(pub(super) Arc<Array>);

pub(super) struct Array {
    /// All but the last are full.
    pub pages: Vec<Page>,
    pub slot: Slot,
    pub length: usize,
}

impl From<Array> for GpuBuffer {
    fn from(array: Array) -> Self {
        Self(Arc::new(array))
    }
}

pub(super) struct Context {
    pub stream: Stream,
    pub precision: Precision,
    pub tuning: Tuning,
    /// What the host has seen. The device keeps its own flag.
    pub underflow: Underflow,
}

impl Context {
    /// The entries on a full page.
    pub fn page_length(&self) -> usize {
        self.stream.device.page_bytes() as usize / self.precision.entry_bytes()
    }

    pub fn bytes(&self, entries: usize) -> u64 {
        (entries as u64).saturating_mul(self.precision.entry_bytes() as u64)
    }

    /// Whether a shader may bind more than the four buffers that every device allows.
    pub fn binds_eight_buffers(&self) -> bool {
        self.stream.device.limits.max_storage_buffers_per_shader_stage >= 8
    }

    pub fn most_workgroups(&self) -> usize {
        self.stream.device.limits.max_compute_workgroups_per_dimension as usize
    }

    /// `work` is in the units of the tuning's `dispatch_work`.
    pub fn launch(
        &mut self,
        kernel: Kernel,
        parameters: &[u8],
        resources: Resources<'_>,
        workgroups: usize,
        work: usize,
    ) -> Result<()> {
        let pipeline = self.stream.device.pipeline(kernel, self.precision)?;
        self.stream.dispatch(Dispatch { pipeline, parameters, resources, workgroups, work })
    }

    pub fn allocate(&mut self, length: usize, writer: Writer) -> Result<Array> {
        let slot = self.stream.slot()?;
        Ok(Array { pages: self.pages(length, writer)?, slot, length })
    }

    /// A page of this many bytes that starts with `data`.
    pub fn page_with(&mut self, bytes: usize, data: &[u8]) -> Result<Page> {
        let page = self.stream.page(bytes as u64, Writer::Host)?;
        self.stream.write(&page.buffer, 0, data)?;
        Ok(page)
    }

    pub fn page_of<T: bytemuck::Pod>(&mut self, items: &[T]) -> Result<Page> {
        self.page_with(size_of_val(items), bytemuck::cast_slice(items))
    }

    pub fn pages(&mut self, length: usize, writer: Writer) -> Result<Vec<Page>> {
        self.stream.ensure_room(self.bytes(length))?;
        let full = self.page_length();
        (0..length).step_by(full).map(|start| self.stream.page(self.bytes(full.min(length - start)), writer)).collect()
    }
}
