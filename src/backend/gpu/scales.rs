//! The table on the device in which each buffer has a slot for its exponent and its extreme magnitudes.

use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::{Pod, Zeroable};

use super::device::{Device, out_of_memory};
use crate::error::Result;

/// `Scale` in `product.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Scale {
    pub exponent: i64,
    largest: u32,
    smallest: u32,
}

impl Scale {
    pub const BYTES: u64 = size_of::<Self>() as u64;
    pub const LEVEL_OF_ONE: u32 = 2048;

    /// For entries that need no normalising, the smallest of which is `depth` powers of two below the largest.
    pub fn normalised(exponent: i64, depth: u32) -> Self {
        Self { exponent, largest: Self::LEVEL_OF_ONE, smallest: depth.wrapping_sub(Self::LEVEL_OF_ONE) }
    }

    /// The binary exponent of the largest entry, unless all are zero.
    pub fn largest_exponent(self) -> Option<i64> {
        (self.largest != 0).then(|| i64::from(self.largest) - i64::from(Self::LEVEL_OF_ONE))
    }
}

/// Its exponent is not zero once a product may have underflowed.
pub(super) const UNDERFLOW_SLOT: u32 = 0;
/// For entries that are to be read as they are.
pub(super) const UNIT_SLOT: u32 = 1;

pub(super) struct Slot {
    pub index: u32,
    dropped: Arc<Mutex<Vec<u32>>>,
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.dropped.lock().unwrap_or_else(PoisonError::into_inner).push(self.index);
    }
}

pub(super) struct ScaleTable {
    pub buffer: wgpu::Buffer,
    /// Zero on the device, and not used by the batch being recorded.
    free: Vec<u32>,
    dropped: Arc<Mutex<Vec<u32>>>,
}

impl ScaleTable {
    pub fn new(device: &Device) -> Result<Self> {
        const FIRST_SLOTS: u32 = 1024;
        let buffer = device.storage(offset(FIRST_SLOTS))?;
        let unit = Scale::normalised(0, 0);
        device.checked(|| device.queue.write_buffer(&buffer, offset(UNIT_SLOT), bytemuck::bytes_of(&unit)))?;
        Ok(Self { buffer, free: (UNIT_SLOT + 1..FIRST_SLOTS).rev().collect(), dropped: Arc::default() })
    }

    pub fn take(&mut self) -> Option<Slot> {
        Some(Slot { index: self.free.pop()?, dropped: Arc::clone(&self.dropped) })
    }

    /// Whether so few slots are free that batches would be cut short.
    pub fn is_crowded(&self) -> bool {
        offset(self.free.len() as u32) < self.buffer.size() / 4
    }

    /// Doubles the table. No recorded dispatch may be waiting to be submitted.
    pub fn grow(&mut self, device: &Device) -> Result<()> {
        let bytes = self.buffer.size();
        if 2 * bytes > device.page_bytes() {
            return if self.free.is_empty() { Err(out_of_memory()) } else { Ok(()) };
        }
        let larger = device.storage(2 * bytes)?;
        device.checked(|| {
            let mut encoder = device.raw.create_command_encoder(&Default::default());
            encoder.copy_buffer_to_buffer(&self.buffer, 0, &larger, 0, bytes);
            device.queue.submit([encoder.finish()]);
        })?;
        let slots = (bytes / Scale::BYTES) as u32;
        self.free.extend((slots..2 * slots).rev());
        self.buffer = larger;
        Ok(())
    }

    /// Ends a batch by clearing the slots that were dropped during it.
    pub fn recycle(&mut self, encoder: &mut wgpu::CommandEncoder) {
        let mut dropped = self.dropped.lock().unwrap_or_else(PoisonError::into_inner);
        dropped.sort_unstable();
        for run in dropped.chunk_by(|a, b| a + 1 == *b) {
            encoder.clear_buffer(&self.buffer, offset(run[0]), Some(offset(run.len() as u32)));
        }
        self.free.extend(dropped.drain(..).rev());
    }
}

pub(super) fn offset(slot: u32) -> u64 {
    u64::from(slot) * Scale::BYTES
}
