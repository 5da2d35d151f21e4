//! Batches dispatches into short submissions. One runs and one waits on the device while the next is recorded.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use wgpu::BufferUsages;

use super::device::{Device, PATIENCE, Pipeline, Submission, failure, out_of_memory};
use super::memory::memory_bytes;
use super::pace::Pace;
use super::pool::{Page, Pool, Writer};
use super::scales::{self, Scale, ScaleTable, Slot};
use crate::error::{Error, Result};

/// With the second queued, the device does not wait for the host between them.
const MOST_IN_FLIGHT: usize = 2;
/// The most bytes that wait in staging memory, unless the budget has room for more.
const MOST_STAGED_BYTES: u64 = 16 << 20;
/// The size of a batch's parameters, which bounds its dispatches to a few hundred.
const MOST_PARAMETER_BYTES: u64 = 1 << 20;

/// The bindings after the parameters, with their numbers.
pub(super) type Resources<'a> = Vec<(u32, wgpu::BindingResource<'a>)>;

pub(super) struct Dispatch<'a> {
    pub pipeline: Pipeline,
    /// Binding 0.
    pub parameters: &'a [u8],
    pub resources: Resources<'a>,
    pub workgroups: usize,
    /// How long it takes, in the units of the tuning's `dispatch_work`.
    pub work: usize,
}

/// Whole buffers as the bindings from 1 on.
pub(super) fn bindings<'a>(buffers: impl IntoIterator<Item = &'a wgpu::Buffer>) -> Resources<'a> {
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

struct InFlight {
    submission: Submission,
    work: usize,
    /// It did not start before this.
    earliest_start: Instant,
}

/// What a device has been given.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub dispatches: u64,
    /// Those of fewer than 16 workgroups, which leave most of a GPU idle.
    pub narrow_dispatches: u64,
    pub readbacks: u64,
}

pub(super) struct Stream {
    pub device: Arc<Device>,
    pub pool: Pool,
    pub scales: ScaleTable,
    pub counts: Counts,
    batch: Batch,
    in_flight: VecDeque<InFlight>,
    parameters: wgpu::Buffer,
    budget_bytes: u64,
    pace: Pace,
    /// After a batch has failed, no buffer can be trusted.
    failed: Option<Error>,
}

impl Stream {
    pub fn new(device: Arc<Device>, budget_bytes: u64, dispatch_work: usize) -> Result<Self> {
        let parameter_bytes = MOST_PARAMETER_BYTES.min(device.limits.max_buffer_size);
        Ok(Self {
            pool: Pool::default(),
            scales: ScaleTable::new(&device)?,
            counts: Counts::default(),
            in_flight: VecDeque::new(),
            batch: Batch::default(),
            parameters: device.buffer(parameter_bytes, BufferUsages::UNIFORM | BufferUsages::COPY_DST)?,
            budget_bytes,
            pace: Pace::new(dispatch_work),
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

    /// The most that one page of a sweep, or one readback, should take.
    pub fn share_bytes(&self) -> u64 {
        /// Under a budget smaller than this, a sweep would make little progress.
        const FEWEST: u64 = 64 << 10;
        const MOST: u64 = 128 << 20;
        (self.spare_bytes() / 4).clamp(FEWEST, MOST).min(self.device.page_bytes())
    }

    /// Fails if neither the budget nor the device has room for this much more. A driver that overcommits would not fail
    /// until too late. A budget of `u64::MAX` is none.
    pub fn ensure_room(&self, bytes: u64) -> Result<()> {
        let needed = self.pool.live_bytes().saturating_add(bytes);
        let is_allowed = bytes < MOST_STAGED_BYTES || (needed <= self.budget_bytes && self.budget_bytes < u64::MAX);
        if is_allowed || needed <= memory_bytes(&self.device.raw) { Ok(()) } else { Err(out_of_memory()) }
    }

    pub fn page(&mut self, bytes: u64, writer: Writer) -> Result<Page> {
        const LARGE: u64 = 1 << 20;
        const ALWAYS_WORTH_KEEPING: u64 = 64 << 20;
        /// A kernel may load the last entry together with the one after it.
        const PAIR_BYTES: u64 = 32;
        let bytes = bytes.max(1).next_multiple_of(PAIR_BYTES);
        if writer == Writer::Host && bytes >= LARGE {
            self.submit()?;
        }
        if let Some(page) = self.pool.reuse(bytes, writer) {
            return Ok(page);
        }
        let worth_keeping = self.pool.live_bytes().max(ALWAYS_WORTH_KEEPING);
        if self.pool.trim_to(self.spare_bytes().saturating_sub(bytes).min(worth_keeping)) >= LARGE {
            // Queued work holds on to the memory.
            self.finish()?;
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
        let too_long = self.batch.work > 0 && self.batch.work + dispatch.work > self.pace.work;
        if too_long || (self.batch.parameters.len() + bytes) as u64 > self.parameters.size() {
            self.submit()?;
        }
        let start = self.batch.parameters.len();
        let group = self.bind(&dispatch, start as u64)?;
        self.batch.parameters.extend_from_slice(dispatch.parameters);
        self.batch.parameters.resize(start + bytes, 0);
        self.batch.dispatches.push((dispatch.pipeline.raw, group, dispatch.workgroups as u32));
        self.batch.work += dispatch.work;
        self.counts.dispatches += 1;
        self.counts.narrow_dispatches += u64::from(dispatch.workgroups < 16);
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
        self.wait_until_in_flight(MOST_IN_FLIGHT - 1)?;
        let earliest_start = Instant::now();
        self.in_flight.push_back(InFlight {
            submission: self.device.submit(commands)?,
            work: batch.work,
            earliest_start,
        });
        Ok(())
    }

    /// Waits for the oldest submissions, and times them, until only `most` are left.
    fn wait_until_in_flight(&mut self, most: usize) -> Result<()> {
        /// Merely asking whether work has ended takes less.
        const SHORTEST_WAIT: Duration = Duration::from_millis(1);
        while self.in_flight.len() > most
            && let Some(oldest) = self.in_flight.pop_front()
        {
            let asked = Instant::now();
            self.device.wait_for(oldest.submission)?;
            let ended = Instant::now();
            let was_waited_for = ended - asked >= SHORTEST_WAIT;
            self.pace.observe(oldest.work, ended - oldest.earliest_start, was_waited_for);
            if let Some(next) = self.in_flight.front_mut().filter(|_| was_waited_for) {
                next.earliest_start = ended;
            }
        }
        Ok(())
    }

    /// Runs all that is queued, and waits for it.
    pub fn finish(&mut self) -> Result<()> {
        self.submit()?;
        self.wait_until_in_flight(0)
    }

    /// Runs all that is queued and hands the bytes of each span, with its index, to `receive`: in order, in one round
    /// trip if they are few, and otherwise in parts that are multiples of 16 bytes.
    pub fn read(&mut self, spans: &[Span<'_>], mut receive: impl FnMut(usize, &[u8])) -> Result<()> {
        let most = self.staging_bytes().max(self.share_bytes() / 16 * 16);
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
        self.counts.readbacks += 1;
        self.wait_until_in_flight(0)?;
        self.device.wait_for(Submission::ALL)?;
        // Another thread's wait may be the one that runs the callback.
        mapped.recv_timeout(PATIENCE).map_err(failure)?.map_err(|_| failure("the device was lost"))?;
        let view = self.device.checked(|| staging.get_mapped_range(..))?.map_err(failure)?;
        for (index, part, place) in parts {
            receive(*index, &view[*place as usize..][..part.bytes as usize]);
        }
        Ok(())
    }
}
