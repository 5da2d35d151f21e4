//! The heaviest configurations of a product, by best-first search under the guide's upper bounds.
//!
//! Magnitudes are handled as losses: how far, in the logarithm, a bound has fallen below the bound at the start. On a
//! narrow graph the bounds are exact, and each descent finds the next heaviest configuration.

use super::guide::{Guide, Summary};
use super::linear::Echelon;
use super::product::Product;
use crate::error::Result;
use crate::query::best_first::{Best, BestFirst, Scored};

/// Entries that the guide may fill. A cheap guide is often enough, so it is tried first.
const GUIDE_BUDGETS: [usize; 2] = [1 << 18, 1 << 26];
/// Values that a search with each guide may try, beyond what exact bounds would need.
const SPARE_WORK: [usize; 2] = [1 << 18, 1 << 23];
/// Losses that differ by less are ties, of which a circuit has exponentially many.
const TIE: f64 = 1e-10;

/// The `count` heaviest configurations that are not zero.
pub(super) fn heaviest(product: &Product, count: usize) -> Result<Best<Vec<usize>>> {
    const NONE: Best<Vec<usize>> = Best { items: Vec::new(), cut_short: false, complete: true };
    let Some(echelon) = Echelon::of(product)? else { return Ok(NONE) };
    let mut best = NONE;
    for (budget, spare) in GUIDE_BUDGETS.into_iter().zip(SPARE_WORK) {
        let tables = product.factors.iter().map(|factor| factor.magnitude.clone());
        let guide = Guide::new(&product.sizes, tables, Summary::Maximum, budget)?;
        if guide.vanishes {
            return Ok(NONE);
        }
        best = Search::new(&product.sizes, &echelon, &guide).run(count, spare);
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

/// Values for the first `depth` variables, which end in choice number `last`. Of two that tie, the older goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Prefix {
    last: Option<usize>,
    depth: usize,
}

struct Search<'a> {
    sizes: &'a [usize],
    echelon: &'a Echelon,
    guide: &'a Guide,
    choices: Vec<Choice>,
    values: Vec<usize>,
    work: usize,
}

impl<'a> Search<'a> {
    fn new(sizes: &'a [usize], echelon: &'a Echelon, guide: &'a Guide) -> Self {
        Self { sizes, echelon, guide, choices: Vec::new(), values: vec![0; sizes.len()], work: 0 }
    }

    fn run(mut self, count: usize, spare_work: usize) -> Best<Vec<usize>> {
        let most_work = self.sizes.iter().sum::<usize>().saturating_mul(count).saturating_add(spare_work);
        let mut ranking = BestFirst::new(count, TIE);
        ranking.add_branch(Scored { loss: 0.0, item: Prefix { last: None, depth: 0 } });
        while self.work <= most_work
            && let Some(prefix) = ranking.next_branch()
        {
            self.descend(prefix, &mut ranking);
        }
        let Best { items, cut_short, complete } = ranking.finish();
        Best { items: items.into_iter().map(|prefix| self.restore(prefix).to_vec()).collect(), cut_short, complete }
    }

    fn restore(&mut self, prefix: Prefix) -> &[usize] {
        let chain = std::iter::successors(prefix.last, |&at| self.choices[at].previous);
        self.values[..prefix.depth].iter_mut().rev().zip(chain).for_each(|(value, at)| *value = self.choices[at].value);
        &self.values
    }

    /// Follows the best value of each variable, and leaves the others for later.
    fn descend(&mut self, mut prefix: Scored<Prefix>, ranking: &mut BestFirst<Prefix>) {
        self.restore(prefix.item);
        // Going back over a long prefix is cheap beside trying values, but not free.
        self.work += prefix.item.depth / 16;
        while prefix.item.depth < self.sizes.len() {
            let Some(best) = self.extend(prefix, ranking) else { return };
            if !ranking.could_improve(best.loss) {
                return ranking.add_branch(best);
            }
            prefix = best;
        }
        ranking.add_candidate(prefix);
    }

    /// Sets the next variable to its best value and returns that prefix, unless every value gives zero.
    fn extend(&mut self, prefix: Scored<Prefix>, ranking: &mut BestFirst<Prefix>) -> Option<Scored<Prefix>> {
        let variable = prefix.item.depth;
        let allowed = self.echelon.allowed(variable, &self.values);
        let promise = self.guide.promise(variable, &self.values);
        let mut best: Option<Scored<Prefix>> = None;
        for value in (allowed.first..self.sizes[variable]).step_by(allowed.spacing) {
            self.values[variable] = value;
            self.work += 1;
            let loss = prefix.loss + (promise - self.guide.score(variable, &self.values));
            if loss.is_finite() {
                let child = Scored { loss, item: Prefix { last: Some(self.choices.len()), depth: variable + 1 } };
                self.choices.push(Choice { value, previous: prefix.item.last });
                if let Some(rival) = best {
                    ranking.add_branch(child.max(rival));
                }
                best = Some(best.map_or(child, |rival| child.min(rival)));
            }
        }
        self.values[variable] = self.choices[best?.item.last?].value;
        best
    }
}
