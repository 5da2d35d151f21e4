//! Device memory: pages that return to a pool when dropped, and the count of their bytes.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// One buffer, small enough to be bound whole.
pub(super) struct Page {
    pub buffer: wgpu::Buffer,
    pool: Pool,
}

impl Drop for Page {
    fn drop(&mut self) {
        let mut shelves = self.pool.lock();
        let (bytes, batch) = (self.buffer.size(), shelves.batch);
        shelves.live_bytes -= bytes;
        shelves.idle_bytes += bytes;
        shelves.idle.entry(bytes).or_default().push_back((self.buffer.clone(), batch));
    }
}

/// Who writes to a page first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writer {
    Shader,
    /// The host's writes overtake the batch being recorded, so they need a page that it does not use.
    Host,
}

#[derive(Clone, Default)]
pub(super) struct Pool(Arc<Mutex<Shelves>>);

#[derive(Default)]
struct Shelves {
    /// By size, the oldest first, each with the batch during which it was dropped.
    idle: BTreeMap<u64, VecDeque<(wgpu::Buffer, u64)>>,
    idle_bytes: u64,
    live_bytes: u64,
    peak_bytes: u64,
    batch: u64,
}

impl Pool {
    pub fn reuse(&self, bytes: u64, writer: Writer) -> Option<Page> {
        let mut shelves = self.lock();
        let batch = shelves.batch;
        let shelf = shelves.idle.get_mut(&bytes)?;
        let (buffer, _) = match writer {
            Writer::Shader => shelf.pop_back()?,
            Writer::Host if shelf.front()?.1 < batch => shelf.pop_front()?,
            Writer::Host => return None,
        };
        shelves.idle_bytes -= bytes;
        shelves.live_bytes += bytes;
        Some(Page { buffer, pool: self.clone() })
    }

    pub fn adopt(&self, buffer: wgpu::Buffer) -> Page {
        let mut shelves = self.lock();
        shelves.live_bytes += buffer.size();
        shelves.peak_bytes = shelves.peak_bytes.max(shelves.live_bytes + shelves.idle_bytes);
        Page { buffer, pool: self.clone() }
    }

    /// Lets go of idle pages, the largest first, until at most `bytes` are left. Returns the bytes let go.
    pub fn trim_to(&self, bytes: u64) -> u64 {
        let shelves = &mut *self.lock();
        let before = shelves.idle_bytes;
        while shelves.idle_bytes > bytes
            && let Some(mut shelf) = shelves.idle.last_entry()
        {
            match shelf.get_mut().pop_front() {
                Some((buffer, _)) => shelves.idle_bytes -= buffer.size(),
                None => drop(shelf.remove()),
            }
        }
        before - shelves.idle_bytes
    }

    pub fn start_batch(&self) {
        self.lock().batch += 1;
    }

    pub fn live_bytes(&self) -> u64 {
        self.lock().live_bytes
    }

    /// The most that live and idle pages have held together.
    #[cfg(test)]
    pub fn peak_bytes(&self) -> u64 {
        self.lock().peak_bytes
    }

    fn lock(&self) -> MutexGuard<'_, Shelves> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
