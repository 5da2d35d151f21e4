//! Spreads independent units of work over the cores.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};

use super::float::Extremes;

/// Less work than this, in cycles, is over before another thread has woken.
pub(super) const PARALLEL_COST: usize = 200_000;

/// Memory that starts on a cache line and only grows.
#[derive(Default)]
pub(super) struct Scratch(Vec<CacheLine>);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

impl Scratch {
    /// Entries with whatever the last user left in them.
    pub fn entries<E: Pod>(&mut self, length: usize) -> &mut [E] {
        let lines = (length * size_of::<E>()).div_ceil(size_of::<CacheLine>());
        if self.0.len() < lines {
            self.0.resize(lines, CacheLine::zeroed());
        }
        &mut bytemuck::cast_slice_mut(&mut self.0)[..length]
    }
}

/// The calling thread and rayon's workers, each with scratch memory.
#[derive(Default)]
pub(super) struct Team {
    scratch: Vec<Scratch>,
    backwards: bool,
    /// The calling thread does it all, since the others have work of their own.
    pub is_alone: bool,
}

/// Computes some units, and measures what it wrote.
pub(super) type Work<'a> = dyn Fn(Range<usize>, &mut Scratch) -> Extremes + Sync + 'a;

/// How many threads work of this cost deserves. Small work does not even start the pool.
pub(super) fn threads_for(cost: usize) -> usize {
    if cost < PARALLEL_COST { 1 } else { rayon::current_num_threads().min(2 * (cost / PARALLEL_COST)) }
}

impl Team {
    /// Runs the next work from its first unit on, for units whose sizes fall.
    pub fn face_forwards(&mut self) {
        self.backwards = false;
    }

    /// Runs `work` on ranges that cover `0..units` once, which cost about `cost` cycles together.
    ///
    /// Large runs alternate in direction, so that each starts with the memory that the last left in the caches.
    pub fn run(&mut self, units: usize, cost: usize, work: &Work<'_>) -> Extremes {
        const TURNS_PER_THREAD: usize = 32;
        let threads = threads_for(cost).min(units).max(1);
        if self.scratch.len() < threads {
            self.scratch.resize_with(threads, Scratch::default);
        }
        if cost < PARALLEL_COST || units <= 1 || self.is_alone {
            return work(0..units, &mut self.scratch[0]);
        }
        let turns = (8 * (cost / PARALLEL_COST)).min(threads * TURNS_PER_THREAD).min(units);
        let (next, backwards) = (AtomicUsize::new(0), self.backwards);
        self.backwards = !backwards;
        let take_turns = |scratch: &mut Scratch| {
            let taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&turn| turn < turns);
            let ranges =
                taken.map(|turn| super::loops::share(units, turns, if backwards { turns - 1 - turn } else { turn }));
            ranges.fold(Extremes::NONE, |extremes, range| extremes.merged(work(range, scratch)))
        };
        let mut found = vec![Extremes::NONE; threads];
        let busy = AtomicUsize::new(threads - 1);
        rayon::in_place_scope(|scope| {
            let mut members = found.iter_mut().zip(&mut self.scratch);
            let own = members.next();
            for (extremes, scratch) in members {
                scope.spawn(|_| {
                    *extremes = take_turns(scratch);
                    busy.fetch_sub(1, Relaxed);
                });
            }
            if let Some((extremes, scratch)) = own {
                *extremes = take_turns(scratch);
            }
            spin_while(|| busy.load(Relaxed) > 0);
        });
        found.into_iter().fold(Extremes::NONE, Extremes::merged)
    }
}

/// Waits briefly without sleeping: the others are usually closer to their end than a wake-up takes.
fn spin_while(condition: impl Fn() -> bool) {
    const MOST_SPINS: usize = 2000;
    (0..MOST_SPINS).take_while(|_| condition()).for_each(|_| std::hint::spin_loop());
}
