//! Runs many short rounds of work on threads that stay awake from one round to the next.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::loops::share;
use super::team::Scratch;

/// A round of fewer cycles is not worth another thread's share of the cache lines.
pub(super) const LEAST_SHARED_ROUND: usize = 20_000;

/// Calls `work(round, part, scratch)` once for each part of each round. Every call of a round happens before any call
/// of the next.
///
/// A thread takes its own parts, which stay in its cache, and then whatever the others have left. So no thread waits
/// for one that has not started.
pub(super) fn in_lockstep(
    threads: usize,
    rounds: usize,
    parts: usize,
    work: &(dyn Fn(usize, usize, &mut Scratch) + Sync),
) {
    let board = Board { rounds, claims: (0..parts).map(|_| Counter::default()).collect(), done: Counter::default() };
    if threads == 1 {
        return board.take_part(0, 1, work);
    }
    rayon::in_place_scope(|scope| {
        let board = &board;
        (1..threads).for_each(|thread| scope.spawn(move |_| board.take_part(thread, threads, work)));
        board.take_part(0, threads, work);
    });
}

/// Alone on its cache line.
#[derive(Default)]
#[repr(align(64))]
struct Counter(AtomicUsize);

struct Board {
    rounds: usize,
    /// For each part, the first round in which no thread has taken it.
    claims: Vec<Counter>,
    /// The parts finished, over all rounds.
    done: Counter,
}

impl Board {
    fn take_part(&self, thread: usize, threads: usize, work: &dyn Fn(usize, usize, &mut Scratch)) {
        let (parts, mut scratch, _release) = (self.claims.len(), Scratch::default(), ReleaseOnPanic(self));
        let own = share(parts, threads, thread);
        let mut round = 0;
        loop {
            round = self.wait_for(round);
            if round >= self.rounds {
                return;
            }
            let claim = |&part: &usize| {
                let claim = &self.claims[part].0;
                claim.load(Relaxed) == round && claim.compare_exchange(round, round + 1, Relaxed, Relaxed).is_ok()
            };
            let order = own.clone().chain((0..own.start).rev()).chain((own.end..parts).rev());
            let finished = order.filter(claim).map(|part| work(round, part, &mut scratch)).count();
            self.done.0.fetch_add(finished, Release);
            round += 1;
        }
    }

    /// Returns the current round, once it is no earlier than `round`.
    fn wait_for(&self, round: usize) -> usize {
        const MOST_SPINS: usize = 500;
        let mut spins = 0;
        loop {
            let current = self.done.0.load(Acquire) / self.claims.len();
            if current >= round {
                return current;
            }
            spins += 1;
            if spins < MOST_SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
        }
    }
}

/// Ends all rounds, so that a panic reaches the caller and leaves no thread waiting.
struct ReleaseOnPanic<'a>(&'a Board);

impl Drop for ReleaseOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.done.0.fetch_add(self.0.rounds * self.0.claims.len(), Release);
        }
    }
}

/// A vector that threads write in parts in one round and read whole in the next, which no borrow can express.
pub(super) struct Shared<'a, E> {
    first: *mut E,
    length: usize,
    borrow: PhantomData<&'a mut [E]>,
}

#[allow(unsafe_code)]
// SAFETY: entries are reached only through unsafe methods, whose callers keep writers apart from all others.
unsafe impl<E: Send + Sync> Sync for Shared<'_, E> {}

#[allow(unsafe_code)]
impl<'a, E> Shared<'a, E> {
    pub fn new(entries: &'a mut [E]) -> Self {
        Self { first: entries.as_mut_ptr(), length: entries.len(), borrow: PhantomData }
    }

    /// # Safety
    /// No part may be in use while the result is.
    pub unsafe fn whole(&self) -> &'a [E] {
        // SAFETY: these are the borrowed entries, which nothing writes.
        unsafe { std::slice::from_raw_parts(self.first, self.length) }
    }

    /// # Safety
    /// Nothing else may use these entries while the result does.
    pub unsafe fn part(&self, range: Range<usize>) -> &'a mut [E] {
        assert!(range.start <= range.end && range.end <= self.length);
        // SAFETY: the range is within the borrowed entries, and the caller has it alone.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(range.start), range.len()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_never_overlap_even_with_more_threads_than_the_pool_has() {
        const PARTS: usize = 13;
        let (calls, rounds_done) = (AtomicUsize::new(0), [(); PARTS].map(|()| AtomicUsize::new(0)));
        in_lockstep(9, 300, PARTS, &|round, part, _| {
            assert_eq!(calls.fetch_add(1, Relaxed) / PARTS, round);
            assert_eq!(rounds_done[part].fetch_add(1, Relaxed), round);
        });
        assert_eq!(calls.into_inner(), 300 * PARTS);
    }

    #[test]
    #[should_panic = "part 3"]
    fn a_panic_reaches_the_caller() {
        in_lockstep(2, 50, 4, &|round, part, _| assert!((round, part) != (20, 3), "part {part}"));
    }
}
