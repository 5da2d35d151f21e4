//! Slices indices until an order fits in memory, and reorders to suit the slices.

use fastrand::Rng;
use rayon::prelude::*;

use super::anneal::{self, Annealing, sweep_work};
use super::budget::{Budget, PARALLEL_WORK};
use super::network::{Network, Order, Path};
use super::options::Search;
use super::sliced::Sliced;
use super::window;

/// The work for each tensor of choosing an index or costing an order, in nominal nanoseconds.
const CHOICE_WORK: u64 = 800;

/// After this much work on choosing indices one at a time, a trial takes all the rest at once.
const PATIENCE: u64 = 100_000_000;

/// The shortest and longest trial, in sweeps.
const TRIAL_SWEEPS: (u64, u64) = (200, 20_000);

/// The share of trials that start afresh from the unsliced order. The others go on from the best.
const FRESH_SHARE: f64 = 0.4;

/// The cheapest order found whose [`peak`](super::Cost::peak) is at most `peak_entries`, or else the one of least peak.
/// Open indices may be sliced too. This has the whole effort of `search` to itself.
pub(crate) fn slice(network: &Network, path: Path, peak_entries: f64, search: &Search) -> Order {
    let budget = Budget::new(search, network.inputs.len());
    let Some(whole) = Sliced::new(network, &path, Vec::new(), search.objective) else {
        return Order { path, sliced: Vec::new() };
    };
    if whole.peak <= peak_entries || path.is_empty() {
        return whole.order();
    }
    Slicer { network, whole, peak_entries, search, budget }.run().order()
}

struct Slicer<'a> {
    network: &'a Network,
    /// The order before any slicing.
    whole: Sliced,
    peak_entries: f64,
    search: &'a Search,
    budget: Budget,
}

impl Slicer<'_> {
    /// Slices the order as it stands, then runs ever longer trials that reorder it too.
    fn run(&mut self) -> Sliced {
        let mut rng = Rng::with_seed(self.search.seed);
        let mut first = Trial { slicer: self, rng: rng.fork(), spent: 0 };
        let mut best = first.fit(self.whole.clone(), 0);
        self.budget.spent += first.spent;

        let sweep = sweep_work(self.network.inputs.len());
        let (shortest, longest) = (TRIAL_SWEEPS.0 * sweep, TRIAL_SWEEPS.1 * sweep);
        let mut planned = shortest;
        loop {
            self.budget.review(best.value);
            let left = self.budget.left(best.value);
            let lanes = if planned.min(left) < PARALLEL_WORK { 1 } else { self.budget.lanes() as u64 };
            let work = planned.min(left / lanes);
            if work < shortest / 2 {
                return best;
            }
            let run = |rng: Rng| Trial { slicer: self, rng, spent: 0 }.run(&best, work);
            let rngs: Vec<Rng> = (0..lanes).map(|_| rng.fork()).collect();
            let outcomes: Vec<_> =
                if lanes > 1 { rngs.into_par_iter().map(run).collect() } else { rngs.into_iter().map(run).collect() };
            for (candidate, spent) in outcomes {
                best = self.better(best, candidate);
                self.budget.spent += spent;
            }
            planned = (planned + planned / 2).min(longest);
        }
    }

    /// The cheaper of two orders that fit, or the one that comes closer to fitting.
    fn better(&self, incumbent: Sliced, candidate: Sliced) -> Sliced {
        let rank = |order: &Sliced| (order.peak.max(self.peak_entries), order.value, order.indices.len());
        if rank(&candidate) < rank(&incumbent) { candidate } else { incumbent }
    }
}

struct Trial<'a> {
    slicer: &'a Slicer<'a>,
    rng: Rng,
    spent: u64,
}

impl Trial<'_> {
    /// The order that about `work` leads to, and the work done.
    fn run(mut self, best: &Sliced, work: u64) -> (Sliced, u64) {
        let order = match self.anneal_with_slices(best, work) {
            Some(annealed) => self.fit(annealed, 0),
            None => self.fit(self.slicer.whole.clone(), work / (best.indices.len() as u64 + 1)),
        };
        (order, self.spent.max(work))
    }

    /// `None` if the network is too large to anneal whole.
    fn anneal_with_slices(&mut self, best: &Sliced, work: u64) -> Option<Sliced> {
        let Slicer { whole, peak_entries, .. } = self.slicer;
        let start = if self.rng.f64() < FRESH_SHARE { whole } else { best };
        if whole.graph.sizes.len() > anneal::MAX_INDICES || start.value > anneal::MAX_VALUE {
            return None;
        }
        // The annealer bounds single results, and the peak is seldom more than three of the largest.
        let cap =
            if self.rng.bool() { best.entries_cap(*peak_entries) } else { peak_entries / (1.0 + 2.0 * self.rng.f64()) };
        let hottest = anneal::hottest(work, self.slicer.network.inputs.len()).min(2.5);
        let temperature = hottest * (0.2 + 0.8 * self.rng.f64());
        let annealing = self.annealing(cap.max(1.0), temperature, work);
        let order = annealing.reslice(&whole.graph, &start.order(), start.tree.largest(), &mut self.rng);
        self.assess(&order.path, order.sliced)
    }

    /// Slices one index after another until the peak fits or only scalars are left, annealing for `work` after each.
    fn fit(&mut self, mut order: Sliced, work: u64) -> Sliced {
        let peak_entries = self.slicer.peak_entries;
        let mut choosing = 0;
        while order.peak > peak_entries {
            choosing += 2 * self.choice_work();
            self.spent += self.choice_work();
            let hurried = choosing > PATIENCE || self.slicer.budget.is_late();
            let cap = order.entries_cap(peak_entries);
            let mut indices = if hurried { order.enough_indices(cap) } else { Vec::from_iter(order.best_index(cap)) };
            if indices.is_empty() {
                break;
            }
            indices.extend(&order.indices);
            let Some(next) = self.assess(&order.tree.path, indices) else { break };
            order = next;
            if work > 0 && !hurried {
                // A cap just under the largest result presses the tree towards needing fewer slices.
                let cap = order.entries_cap(peak_entries).max(order.tree.largest() / 4.0);
                order = self.anneal(&order, cap, work).unwrap_or(order);
            }
        }
        self.drop_needless(order)
    }

    /// Drops the slices that later ones have made needless.
    fn drop_needless(&mut self, mut order: Sliced) -> Sliced {
        let affordable = (PATIENCE / self.choice_work()) as usize;
        for index in order.indices.clone().into_iter().rev().take(affordable) {
            if self.slicer.budget.is_late() {
                break;
            }
            let others = order.indices.iter().copied().filter(|&other| other != index).collect();
            if let Some(without) = self.assess(&order.tree.path, others) {
                order = self.slicer.better(order, without);
            }
        }
        order
    }

    fn anneal(&mut self, order: &Sliced, entries_cap: f64, work: u64) -> Option<Sliced> {
        let annealing = self.annealing(entries_cap, anneal::hottest(work, order.tree.leaves()).min(1.0), work);
        let path = window::anneal(&order.graph, &order.tree, &annealing, &mut self.rng);
        self.assess(&path, order.indices.clone())
    }

    /// The settings of an annealing, whose work is counted as spent.
    fn annealing(&mut self, entries_cap: f64, temperature: f64, work: u64) -> Annealing {
        self.spent += work;
        let (objective, deadline) = (self.slicer.search.objective, self.slicer.budget.deadline());
        Annealing { objective, temperature, entries_cap, work, deadline }
    }

    fn assess(&mut self, path: &[(usize, usize)], indices: Vec<usize>) -> Option<Sliced> {
        self.spent += self.choice_work();
        Sliced::new(self.slicer.network, path, indices, self.slicer.search.objective)
    }

    fn choice_work(&self) -> u64 {
        CHOICE_WORK * self.slicer.network.inputs.len() as u64
    }
}
