//! Batches dispatches into short submissions. One batch runs while the next is recorded, and no more are queued.

use std::num::NonZeroU64;
use std::sync::{Arc, mpsc};

use wgpu::BufferUsages;

use super::device::{Device, PATIENCE, Pipeline, failure, out_of_memory};
use super::discovery::memory_bytes;
use super::pool::{Page, Pool, Writer};
use super::scales::{self, Scale, ScaleTable, Slot};
use crate::error::{Error, Result};

/// The most bytes that wait in staging memory, on their way to or from the device.
const MOST_STAGED_BYTES: u64 = 16 << 20;
/// The size of a batch's parameters, which bounds its dispatches to a few hundred.
const MOST_PARAMETER_BYTES: u64 = 512 << 10;

pub(super) struct Dispatch<'a> {
    pub pipeline: Pipeline,
    /// Binding 0.
    pub parameters: &'a [u8],
    /// The other bindings, with their numbers.
    pub resources: Vec<(u32, wgpu::BindingResource<'a>)>,
    pub workgroups: usize,
    /// How long it takes, in the units of the tuning's `submission_work`.
    pub work: usize,
}

/// Whole buffers as the bindings from 1 on.
pub(super) fn bindings<'a>(
    buffers: impl IntoIterator<Item = &'a wgpu::Buffer>,
) -> Vec<(u32, wgpu::BindingResource<'a>)> {
    (1..).zip(buffers.into_iter().map(wgpu::Buffer::as_entire_binding)).collect()
}

/// Bytes of a buffer.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    pub buffer: &'a wgpu::Buffer,
    pub start: u64,
    pub bytes: u64,
}

#[derive(Default)]
struct Batch {
    dispatches: Vec<(wgpu::ComputePipeline, wgpu::BindGroup, u32)>,
    parameters: Vec<u8>,
    work: usize,
    staged_bytes: u64,
}

pub(super) struct Stream {
    pub device: Arc<Device>,
    pub pool: Pool,
    pub scales: ScaleTable,
    pub dispatches: u64,
    batch: Batch,
    parameters: wgpu::Buffer,
    budget_bytes: u64,
    submission_work: usize,
    /// After a batch has failed, no buffer can be trusted.
    failed: Option<Error>,
}

impl Stream {
    pub fn new(device: Arc<Device>, budget_bytes: u64, submission_work: usize) -> Result<Self> {
        let parameter_bytes = MOST_PARAMETER_BYTES.min(device.limits.max_buffer_size);
        Ok(Self {
            pool: Pool::default(),
            scales: ScaleTable::new(&device)?,
            dispatches: 0,
            batch: Batch::default(),
            parameters: device.buffer(parameter_bytes, BufferUsages::UNIFORM | BufferUsages::COPY_DST)?,
            budget_bytes,
            submission_work,
            failed: None,
            device,
        })
    }

    /// What the budget leaves for new pages.
    pub fn spare_bytes(&self) -> u64 {
        self.budget_bytes.saturating_sub(self.pool.live_bytes())
    }

    /// The largest transfer that should be made at once.
    pub fn staging_bytes(&self) -> u64 {
        MOST_STAGED_BYTES.min(self.device.page_bytes())
    }

    /// Fails if the device cannot hold this much more. A driver that overcommits would not fail until too late.
    pub fn ensure_room(&self, bytes: u64) -> Result<()> {
        let small = bytes < MOST_STAGED_BYTES;
        let fits = || self.pool.live_bytes().saturating_add(bytes) <= memory_bytes(&self.device.raw);
        if small || fits() { Ok(()) } else { Err(out_of_memory()) }
    }

    pub fn page(&mut self, bytes: u64, writer: Writer) -> Result<Page> {
        const LARGE: u64 = 1 << 20;
        const ALWAYS_WORTH_KEEPING: u64 = 64 << 20;
        if writer == Writer::Host && bytes >= LARGE {
            self.submit()?;
        }
        if let Some(page) = self.pool.reuse(bytes, writer) {
            return Ok(page);
        }
        let worth_keeping = self.pool.live_bytes().max(ALWAYS_WORTH_KEEPING);
        if self.pool.trim_to(self.spare_bytes().saturating_sub(bytes).min(worth_keeping)) >= LARGE {
            // Queued work holds on to the memory.
            self.submit()?;
            self.device.wait()?;
        }
        Ok(self.pool.adopt(self.device.storage(bytes)?))
    }

    /// A slot that is zero.
    pub fn slot(&mut self) -> Result<Slot> {
        if let Some(slot) = self.scales.take() {
            return Ok(slot);
        }
        self.submit()?;
        if self.scales.is_crowded() {
            self.scales.grow(&self.device)?;
        }
        self.scales.take().ok_or_else(out_of_memory)
    }

    /// Takes effect before the batch being recorded, which must not use these bytes for anything else.
    pub fn write(&mut self, buffer: &wgpu::Buffer, start: u64, data: &[u8]) -> Result<()> {
        /// What a staging allocation costs, however small.
        const OVERHEAD_BYTES: u64 = 4 << 10;
        self.device.checked(|| self.device.queue.write_buffer(buffer, start, data))?;
        self.batch.staged_bytes += data.len() as u64 + OVERHEAD_BYTES;
        if self.batch.staged_bytes >= MOST_STAGED_BYTES { self.submit() } else { Ok(()) }
    }

    /// The slot must not have been used since it was taken.
    pub fn write_scale(&mut self, slot: u32, scale: Scale) -> Result<()> {
        self.write(&self.scales.buffer.clone(), scales::offset(slot), bytemuck::bytes_of(&scale))
    }

    pub fn dispatch(&mut self, dispatch: Dispatch<'_>) -> Result<()> {
        let alignment = self.device.limits.min_uniform_buffer_offset_alignment as usize;
        let bytes = dispatch.parameters.len().next_multiple_of(alignment);
        let too_long = self.batch.work > 0 && self.batch.work + dispatch.work > self.submission_work;
        if too_long || (self.batch.parameters.len() + bytes) as u64 > self.parameters.size() {
            self.submit()?;
        }
        let start = self.batch.parameters.len();
        let group = self.bind(&dispatch, start as u64)?;
        self.batch.parameters.extend_from_slice(dispatch.parameters);
        self.batch.parameters.resize(start + bytes, 0);
        self.batch.dispatches.push((dispatch.pipeline.raw, group, dispatch.workgroups as u32));
        self.batch.work += dispatch.work;
        self.dispatches += 1;
        Ok(())
    }

    fn bind(&self, dispatch: &Dispatch<'_>, offset: u64) -> Result<wgpu::BindGroup> {
        let size = NonZeroU64::new(dispatch.parameters.len() as u64);
        let parameters = wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.parameters, offset, size });
        let resources = [(0, parameters)].into_iter().chain(dispatch.resources.iter().cloned());
        let entries: Vec<_> = resources.map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource }).collect();
        let descriptor =
            wgpu::BindGroupDescriptor { label: None, layout: &dispatch.pipeline.layout, entries: &entries };
        self.device.checked(|| self.device.raw.create_bind_group(&descriptor))
    }

    pub fn submit(&mut self) -> Result<()> {
        self.submit_with(|_| {})
    }

    /// Submits the batch as one pass, followed by the commands of `after`.
    pub fn submit_with(&mut self, after: impl FnOnce(&mut wgpu::CommandEncoder)) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        if self.failed.is_none() {
            self.failed = self.run(&batch, after).err();
        }
        self.pool.start_batch();
        self.failed.clone().map_or(Ok(()), Err)
    }

    fn run(&mut self, batch: &Batch, after: impl FnOnce(&mut wgpu::CommandEncoder)) -> Result<()> {
        let device = &self.device;
        let commands = device.checked(|| {
            let mut encoder = device.raw.create_command_encoder(&Default::default());
            if !batch.dispatches.is_empty() {
                device.queue.write_buffer(&self.parameters, 0, &batch.parameters);
                let mut pass = encoder.begin_compute_pass(&Default::default());
                for (pipeline, group, workgroups) in &batch.dispatches {
                    pass.set_pipeline(pipeline);
                    pass.set_bind_group(0, group, &[]);
                    pass.dispatch_workgroups(*workgroups, 1, 1);
                }
            }
            after(&mut encoder);
            self.scales.recycle(&mut encoder);
            encoder.finish()
        })?;
        device.wait()?;
        device.checked(|| device.queue.submit([commands])).map(drop)
    }

    /// Runs all that is queued and hands the bytes of each span, with its index, to `receive`: in order, in one round
    /// trip if they are few, and otherwise in parts that are multiples of 16 bytes.
    pub fn read(&mut self, spans: &[Span<'_>], mut receive: impl FnMut(usize, &[u8])) -> Result<()> {
        let most = self.staging_bytes();
        let (mut trip, mut filled) = (vec![], 0);
        for (index, span) in spans.iter().enumerate() {
            for skipped in (0..span.bytes).step_by(most as usize) {
                let part = Span { start: span.start + skipped, bytes: most.min(span.bytes - skipped), ..*span };
                if filled + part.bytes > most {
                    self.round_trip(&std::mem::take(&mut trip), std::mem::take(&mut filled), &mut receive)?;
                }
                trip.push((index, part, filled));
                filled += part.bytes.next_multiple_of(16);
            }
        }
        self.round_trip(&trip, filled.max(16), &mut receive)
    }

    /// Each part is its span's index, its bytes, and their place in a staging buffer of `size` bytes.
    fn round_trip(
        &mut self,
        parts: &[(usize, Span<'_>, u64)],
        size: u64,
        receive: &mut impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        let staging = self.device.buffer(size, BufferUsages::MAP_READ | BufferUsages::COPY_DST)?;
        self.submit_with(|encoder| {
            for (_, part, place) in parts {
                encoder.copy_buffer_to_buffer(part.buffer, part.start, &staging, *place, part.bytes);
            }
        })?;
        let (sender, mapped) = mpsc::channel();
        self.device.checked(|| {
            staging.map_async(wgpu::MapMode::Read, .., move |outcome| sender.send(outcome).unwrap_or(()))
        })?;
        self.device.wait()?;
        // Another thread's wait may be the one that runs the callback.
        mapped.recv_timeout(PATIENCE).map_err(failure)?.map_err(|_| failure("the device was lost"))?;
        let view = self.device.checked(|| staging.get_mapped_range(..))?.map_err(failure)?;
        for (index, part, place) in parts {
            receive(*index, &view[*place as usize..][..part.bytes as usize]);
        }
        Ok(())
    }
}
