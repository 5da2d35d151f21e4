//! Memory for tensors. Large blocks are mapped and kept for reuse, because a page fault costs more than the
//! arithmetic on its page.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::{ensure_fits, format_bytes};

const SMALLEST_MAP: usize = 128 << 10;
const MOST_IDLE_MAPS: usize = 64;
const CACHE_LINE: usize = 64;

pub(super) struct Pool {
    budget: u64,
    peak: u64,
    ledger: Arc<Ledger>,
}

/// What blocks update when they are dropped.
#[derive(Default)]
struct Ledger {
    live: AtomicU64,
    /// The size of `idle`. It changes only under that lock, but small blocks read it without.
    idle_bytes: AtomicU64,
    /// Oldest first.
    idle: Mutex<Vec<MmapMut>>,
}

impl Ledger {
    fn idle(&self) -> MutexGuard<'_, Vec<MmapMut>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Unmaps the oldest maps until the rest take at most `room` bytes.
    fn release(&self, idle: &mut Vec<MmapMut>, room: u64) {
        while self.idle_bytes.load(Relaxed) > room || idle.len() > MOST_IDLE_MAPS {
            self.idle_bytes.fetch_sub(idle.remove(0).len() as u64, Relaxed);
        }
    }
}

/// Bytes with arbitrary contents, starting on a cache line unless they are very few.
pub(super) struct Block {
    memory: Memory,
    bytes: usize,
    ledger: Arc<Ledger>,
}

enum Memory {
    Heap { words: Vec<u64>, start: usize },
    Mapped(MmapMut),
}

impl Pool {
    pub fn new(budget: u64) -> Self {
        Self { budget, peak: 0, ledger: Arc::default() }
    }

    #[cfg(test)]
    pub fn peak_bytes(&self) -> u64 {
        self.peak
    }

    /// Room for `length` entries. Keeping the live blocks within the budget is the planner's job.
    pub fn allocate<E: Pod>(&mut self, length: usize) -> Result<Block> {
        let bytes = length.saturating_mul(size_of::<E>());
        let live = self.ledger.live.load(Relaxed).saturating_add(bytes as u64);
        let memory = if bytes < SMALLEST_MAP {
            if live + self.ledger.idle_bytes.load(Relaxed) > self.budget {
                self.ledger.release(&mut self.ledger.idle(), self.budget.saturating_sub(live));
            }
            heap(bytes)?
        } else {
            Memory::Mapped(self.map(bytes, live)?)
        };
        self.ledger.live.fetch_add(bytes as u64, Relaxed);
        self.peak = self.peak.max(live);
        Ok(Block { memory, bytes, ledger: Arc::clone(&self.ledger) })
    }

    /// `live` includes the new block.
    fn map(&self, bytes: usize, live: u64) -> Result<MmapMut> {
        let peak = self.peak.max(live);
        let mut idle = self.ledger.idle();
        // A map that is too long holds memory that the ledger does not count, so it needs a budget with room to spare.
        let longest = if peak <= self.budget / 4 { bytes.saturating_mul(2) } else { bytes };
        let fitting = idle.iter().enumerate().rev().filter(|(_, map)| (bytes..=longest).contains(&map.len()));
        if let Some((at, _)) = fitting.min_by_key(|(_, map)| map.len()) {
            self.ledger.idle_bytes.fetch_sub(idle[at].len() as u64, Relaxed);
            return Ok(idle.remove(at));
        }
        // Under a generous budget, the process should still not grow far past what it needs.
        let limit = self.budget.min(peak.saturating_add(peak / 4).saturating_add(32 << 20));
        self.ledger.release(&mut idle, limit.saturating_sub(live));
        ensure_fits("the computation", live as f64)?;
        let map = MmapMut::map_anon(bytes).or_else(|_| {
            self.ledger.release(&mut idle, 0);
            MmapMut::map_anon(bytes).map_err(|_| refused(bytes))
        })?;
        // Only advice: the map works without it.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(map)
    }

    #[cfg(test)]
    pub fn idle_bytes(&self) -> u64 {
        self.ledger.idle().iter().map(|map| map.len() as u64).sum()
    }
}

fn heap(bytes: usize) -> Result<Memory> {
    let slack = if bytes >= 8 * CACHE_LINE { CACHE_LINE } else { 0 };
    let length = (bytes + slack).div_ceil(8);
    let mut words = Vec::<u64>::new();
    words.try_reserve_exact(length).map_err(|_| refused(bytes))?;
    words.resize(length, 0);
    let start = if slack == 0 { 0 } else { words.as_ptr().addr().wrapping_neg() % CACHE_LINE };
    Ok(Memory::Heap { words, start })
}

pub(super) fn refused(bytes: usize) -> Error {
    Error::new(ErrorKind::TooLarge, format!("the system refused {} of memory", format_bytes(bytes as f64)))
        .advise("set a lower memory budget")
}

impl Block {
    pub fn entries<E: Pod>(&self) -> &[E] {
        let bytes: &[u8] = match &self.memory {
            Memory::Heap { words, start } => &bytemuck::cast_slice(words)[*start..],
            Memory::Mapped(map) => map,
        };
        bytemuck::cast_slice(&bytes[..self.bytes])
    }

    pub fn entries_mut<E: Pod>(&mut self) -> &mut [E] {
        let bytes: &mut [u8] = match &mut self.memory {
            Memory::Heap { words, start } => &mut bytemuck::cast_slice_mut(words)[*start..],
            Memory::Mapped(map) => map,
        };
        bytemuck::cast_slice_mut(&mut bytes[..self.bytes])
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.ledger.live.fetch_sub(self.bytes as u64, Relaxed);
        if let Memory::Mapped(map) = std::mem::replace(&mut self.memory, Memory::Heap { words: Vec::new(), start: 0 }) {
            let mut idle = self.ledger.idle();
            self.ledger.idle_bytes.fetch_add(map.len() as u64, Relaxed);
            idle.push(map);
        }
    }
}
