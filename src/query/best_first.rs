//! The one way to rank: keep the best candidates found, and open the most promising branch until none can beat them.
//!
//! A *loss* is anything that falls as a candidate gets better. That of a branch is a bound: no candidate in it has less.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

/// A candidate or a branch. The least comes first: by its loss, and then by its item.
#[derive(Clone, Copy)]
pub(super) struct Scored<T> {
    pub loss: f64,
    pub item: T,
}

impl<T: Ord> Ord for Scored<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.loss.total_cmp(&other.loss).then_with(|| self.item.cmp(&other.item))
    }
}

impl<T: Ord> PartialOrd for Scored<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Ord> PartialEq for Scored<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T: Ord> Eq for Scored<T> {}

pub(super) struct BestFirst<T> {
    count: usize,
    tie: f64,
    open: BinaryHeap<Reverse<Scored<T>>>,
    /// The best candidates so far, with the worst of them on top.
    found: BinaryHeap<Scored<T>>,
    /// A candidate had to make room.
    dropped: bool,
}

pub(super) struct Best<T> {
    /// The best first. None that is left out is better than the last.
    pub items: Vec<T>,
    /// The search stopped while a branch could still have improved the list, so it has fewer than were wanted.
    pub cut_short: bool,
    /// There are no other candidates.
    pub complete: bool,
}

impl<T: Ord> BestFirst<T> {
    /// Looks for `count` candidates. A branch must promise to gain more than `tie` to be opened for a full list.
    pub fn new(count: usize, tie: f64) -> Self {
        Self { count, tie, open: BinaryHeap::new(), found: BinaryHeap::new(), dropped: false }
    }

    pub fn add_branch(&mut self, branch: Scored<T>) {
        self.open.push(Reverse(branch));
    }

    pub fn add_candidate(&mut self, candidate: Scored<T>) {
        if self.found.len() < self.count {
            return self.found.push(candidate);
        }
        self.dropped = true;
        if let Some(mut worst) = self.found.peek_mut().filter(|worst| candidate < **worst) {
            *worst = candidate;
        }
    }

    pub fn could_improve(&self, loss: f64) -> bool {
        self.found.len() < self.count || self.found.peek().is_some_and(|worst| loss < worst.loss - self.tie)
    }

    /// Takes out the most promising branch, unless the list is final.
    pub fn next_branch(&mut self) -> Option<Scored<T>> {
        self.loss_in_doubt()?;
        self.open.pop().map(|branch| branch.0)
    }

    /// The loss of the most promising branch, if that could improve the list.
    fn loss_in_doubt(&self) -> Option<f64> {
        self.open.peek().map(|branch| branch.0.loss).filter(|&loss| self.could_improve(loss))
    }

    /// The candidates that no open branch can beat.
    pub fn finish(self) -> Best<T> {
        let in_doubt = self.loss_in_doubt();
        let mut found = self.found.into_vec();
        found.retain(|candidate| in_doubt.is_none_or(|loss| candidate.loss <= loss + self.tie));
        found.sort_unstable();
        Best {
            items: found.into_iter().map(|candidate| candidate.item).collect(),
            cut_short: in_doubt.is_some(),
            complete: self.open.is_empty() && !self.dropped,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_open_branch_holds_back_the_candidates_that_it_could_beat() {
        let ranked = |branch_loss: f64| {
            let mut ranking = BestFirst::new(3, 0.0);
            for (item, loss) in [4.0, 1.0, 9.0, 2.0, 1.0].into_iter().enumerate() {
                ranking.add_candidate(Scored { loss, item });
            }
            ranking.add_branch(Scored { loss: branch_loss, item: 5 });
            ranking.finish()
        };
        assert!(matches!(ranked(1.5), Best { items, cut_short: true, complete: false } if items == [1, 4]));
        assert!(matches!(ranked(2.0), Best { items, cut_short: false, complete: false } if items == [1, 4, 3]));
    }
}
