//! The heaviest configurations of a product, by best-first search under the guide's upper bounds.
//!
//! Magnitudes are handled as losses: how far, in the logarithm, a bound has fallen below the bound at the start. On a
//! narrow graph the bounds are exact, and each descent finds the next heaviest configuration.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::guide::{Guide, Summary};
use super::linear::Echelon;
use super::product::Product;
use crate::error::Result;

/// Entries that the guide may fill. A cheap guide is often enough, so it is tried first.
const GUIDE_BUDGETS: [usize; 2] = [1 << 18, 1 << 26];
/// Values that a search with each guide may try, beyond what exact bounds would need.
const SPARE_WORK: [usize; 2] = [1 << 18, 1 << 23];
/// Losses that differ by less are ties, of which a circuit has exponentially many.
const TIE: f64 = 1e-10;

pub(super) struct Heaviest {
    /// Heaviest first. No configuration that is left out is heavier than the last.
    pub configurations: Vec<Vec<usize>>,
    /// The search gave up before it had as many as were wanted.
    pub cut_short: bool,
    /// All others are zero.
    pub complete: bool,
}

pub(super) fn heaviest(product: &Product, count: usize) -> Result<Heaviest> {
    let mut best = Heaviest { configurations: Vec::new(), cut_short: false, complete: true };
    let Some(echelon) = Echelon::of(product)? else { return Ok(best) };
    for (budget, spare) in GUIDE_BUDGETS.into_iter().zip(SPARE_WORK) {
        let tables = product.factors.iter().map(|factor| factor.magnitude.clone());
        let guide = Guide::new(&product.sizes, tables, Summary::Maximum, budget)?;
        if guide.vanishes {
            return Ok(Heaviest { configurations: Vec::new(), cut_short: false, complete: true });
        }
        best = Search::new(&product.sizes, &echelon, &guide, count).run(spare);
        if !best.cut_short {
            break;
        }
    }
    Ok(best)
}

/// A value, and the choice for the variable before.
#[derive(Clone, Copy)]
struct Choice {
    value: usize,
    previous: Option<usize>,
}

/// Values for the first `depth` variables, which end in choice number `last`.
#[derive(Clone, Copy)]
struct Prefix {
    loss: f64,
    depth: usize,
    last: Option<usize>,
}

/// The greatest has the least loss, and then was made first.
impl Ord for Prefix {
    fn cmp(&self, other: &Self) -> Ordering {
        other.loss.total_cmp(&self.loss).then(other.last.cmp(&self.last))
    }
}

impl PartialOrd for Prefix {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Prefix {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Prefix {}

struct Search<'a> {
    sizes: &'a [usize],
    echelon: &'a Echelon,
    guide: &'a Guide,
    count: usize,
    choices: Vec<Choice>,
    open: BinaryHeap<Prefix>,
    /// The best whole configurations so far, with the worst of them on top.
    found: BinaryHeap<Reverse<Prefix>>,
    /// A configuration that is not zero had to make room.
    dropped: bool,
    values: Vec<usize>,
    work: usize,
}

impl<'a> Search<'a> {
    fn new(sizes: &'a [usize], echelon: &'a Echelon, guide: &'a Guide, count: usize) -> Self {
        let open = BinaryHeap::from([Prefix { loss: 0.0, depth: 0, last: None }]);
        let (choices, found, values) = (Vec::new(), BinaryHeap::new(), vec![0; sizes.len()]);
        Self { sizes, echelon, guide, count, choices, open, found, dropped: false, values, work: 0 }
    }

    fn run(mut self, spare_work: usize) -> Heaviest {
        let most_work = self.sizes.iter().sum::<usize>().saturating_mul(self.count).saturating_add(spare_work);
        while self.work <= most_work
            && let Some(prefix) = self.open.peek().copied().filter(|prefix| self.could_improve(prefix))
        {
            self.open.pop();
            self.descend(prefix);
        }
        let unexplored = self.open.peek().copied();
        let cut_short = unexplored.is_some_and(|prefix| self.could_improve(&prefix));
        let proven = |found: &Prefix| !cut_short || unexplored.is_none_or(|prefix| found.loss <= prefix.loss + TIE);
        let found = std::mem::take(&mut self.found).into_sorted_vec().into_iter().map(|found| found.0);
        let configurations = found.filter(proven).map(|found| self.restore(&found).to_vec()).collect();
        Heaviest { configurations, cut_short, complete: unexplored.is_none() && !self.dropped }
    }

    fn could_improve(&self, prefix: &Prefix) -> bool {
        self.found.len() < self.count || self.found.peek().is_some_and(|worst| prefix.loss < worst.0.loss - TIE)
    }

    fn restore(&mut self, prefix: &Prefix) -> &[usize] {
        let chain = std::iter::successors(prefix.last, |&at| self.choices[at].previous);
        self.values[..prefix.depth].iter_mut().rev().zip(chain).for_each(|(value, at)| *value = self.choices[at].value);
        &self.values
    }

    /// Follows the best value of each variable, and leaves the others for later.
    fn descend(&mut self, mut prefix: Prefix) {
        self.restore(&prefix);
        // Going back over a long prefix is cheap beside trying values, but not free.
        self.work += prefix.depth / 16;
        while prefix.depth < self.sizes.len() {
            let Some(best) = self.extend(&prefix) else { return };
            if !self.could_improve(&best) {
                return self.open.push(best);
            }
            prefix = best;
        }
        self.found.push(Reverse(prefix));
        if self.found.len() > self.count {
            self.found.pop();
            self.dropped = true;
        }
    }

    /// Sets the next variable to its best value and returns that prefix, unless every value gives zero.
    fn extend(&mut self, prefix: &Prefix) -> Option<Prefix> {
        let variable = prefix.depth;
        let (allowed, promise) =
            (self.echelon.allowed(variable, &self.values), self.guide.promise(variable, &self.values));
        let mut best: Option<Prefix> = None;
        for value in (allowed.first..self.sizes[variable]).step_by(allowed.spacing) {
            self.values[variable] = value;
            self.work += 1;
            let loss = prefix.loss + (promise - self.guide.score(variable, &self.values));
            if loss.is_finite() {
                let child = Prefix { loss, depth: variable + 1, last: Some(self.choices.len()) };
                self.choices.push(Choice { value, previous: prefix.last });
                self.open.extend(best.map(|best| best.min(child)));
                best = best.max(Some(child));
            }
        }
        self.values[variable] = self.choices[best?.last?].value;
        best
    }
}
