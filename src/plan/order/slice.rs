//! Slices indices until an order fits in memory, and reorders to suit the slices.

use fastrand::Rng;
use rayon::prelude::*;

use super::anneal::{Annealing, sweep_work};
use super::budget::{Budget, PARALLEL_WORK};
use super::network::{Network, Order, Path};
use super::options::Search;
use super::sliced::Sliced;
use super::window;

/// The work for each tensor of choosing an index and costing the result, in nominal nanoseconds.
const CHOICE_WORK: u64 = 1200;

/// After this much work on choosing indices one at a time, a trial takes all the rest at once.
const PATIENCE: u64 = 100_000_000;

/// The shortest and longest annealing between two choices, in sweeps.
const ANNEALING_SWEEPS: (u64, u64) = (20, 1500);

/// The share of trials that start afresh from the unsliced order. The others vary the best.
const FRESH_SHARE: f64 = 0.2;

/// The cheapest order found whose [`peak`](super::Cost::peak) is at most `peak_entries`, or else the one of least peak.
/// Open indices may be sliced too. This has the whole effort of `search` to itself.
pub(crate) fn slice(network: &Network, path: Path, peak_entries: f64, search: &Search) -> Order {
    let budget = Budget::new(search, network.inputs.len());
    let Some(whole) = Sliced::new(network, &path, Vec::new(), search.objective) else {
        return Order { path, sliced: Vec::new() };
    };
    if whole.peak <= peak_entries || path.is_empty() {
        return whole.into_order();
    }
    Slicer { network, search, peak_entries, budget }.run(&whole).into_order()
}

struct Slicer<'a> {
    network: &'a Network,
    search: &'a Search,
    peak_entries: f64,
    budget: Budget,
}

impl Slicer<'_> {
    fn run(&mut self, whole: &Sliced) -> Sliced {
        let mut rng = Rng::with_seed(self.search.seed);
        let mut first = Trial { slicer: self, annealing_work: 0, noise: 0.0, rng: rng.fork(), spent: 0 };
        let mut best = first.fit(whole.clone());
        self.budget.spent += first.spent;

        let sweep = sweep_work(self.network.inputs.len());
        let (shortest, longest) = (ANNEALING_SWEEPS.0 * sweep, ANNEALING_SWEEPS.1 * sweep);
        let mut planned = shortest;
        for round in 0.. {
            let annealings = best.indices.len() as u64 + 3;
            let left = self.budget.left(1.0, best.value);
            let lanes = if (planned * annealings).min(left) < PARALLEL_WORK { 1 } else { self.budget.lanes() };
            let annealing_work = planned.min(left / (lanes as u64 * annealings));
            if annealing_work < shortest {
                break;
            }
            let run = |mut rng: Rng| {
                let fresh = round == 0 || rng.f64() < FRESH_SHARE;
                let mut trial = Trial { slicer: self, annealing_work, noise: 0.5 * rng.f64(), rng, spent: 0 };
                let start = if fresh { whole.clone() } else { trial.vary(&best) };
                (trial.fit(start), trial.spent)
            };
            let rngs: Vec<Rng> = (0..lanes).map(|_| rng.fork()).collect();
            let outcomes: Vec<_> =
                if lanes > 1 { rngs.into_par_iter().map(run).collect() } else { rngs.into_iter().map(run).collect() };
            // A round lasts as long as its longest trial.
            self.budget.spent += lanes as u64 * outcomes.iter().map(|&(_, spent)| spent).max().unwrap_or(0);
            best = outcomes.into_iter().fold(best, |best, (candidate, _)| self.better(best, candidate));
            self.budget.review(1.0, best.value);
            planned = (planned + planned / 4).min(longest);
        }
        best
    }

    /// The cheaper of two orders that fit, or the one that comes closer to fitting.
    fn better(&self, incumbent: Sliced, candidate: Sliced) -> Sliced {
        let rank = |order: &Sliced| (order.peak.max(self.peak_entries), order.value);
        if rank(&candidate) < rank(&incumbent) { candidate } else { incumbent }
    }
}

struct Trial<'a> {
    slicer: &'a Slicer<'a>,
    /// The work of each annealing, or zero to keep the tree as it is.
    annealing_work: u64,
    noise: f64,
    rng: Rng,
    spent: u64,
}

impl Trial<'_> {
    /// Slices one index after another, annealing in between, until the peak fits or only scalars are left.
    fn fit(&mut self, mut order: Sliced) -> Sliced {
        let peak_entries = self.slicer.peak_entries;
        let mut choosing = 0;
        while order.peak > peak_entries {
            choosing += self.choice_work();
            let hurried = choosing > PATIENCE || self.slicer.budget.is_late();
            let cap = order.entries_cap(peak_entries);
            let merits = order.merits(cap, self.noise, &mut self.rng);
            let useful = (0..merits.len()).filter(|&index| merits[index] > 0.0);
            let Some(worthiest) = useful.max_by(|&a, &b| merits[a].total_cmp(&merits[b])) else { break };
            let mut indices = if hurried { order.enough_indices(cap, &merits) } else { Vec::new() };
            if indices.is_empty() {
                indices.push(worthiest);
            }
            indices.extend(&order.indices);
            let Some(next) = self.assess(&order.tree.path, indices) else { break };
            order = next;
            if !hurried && order.peak > peak_entries {
                let cap = order.entries_cap(peak_entries).max(order.tree.largest());
                order = self.anneal(&order, cap, 0.3).unwrap_or(order);
            }
        }
        if choosing > PATIENCE { order } else { self.tidy(order) }
    }

    /// Drops the slices that later ones have made needless, and anneals for those that stay.
    fn tidy(&mut self, mut order: Sliced) -> Sliced {
        for index in order.indices.clone() {
            if self.slicer.budget.is_late() {
                return order;
            }
            let others = order.indices.iter().copied().filter(|&other| other != index).collect();
            if let Some(without) = self.assess(&order.tree.path, others) {
                order = self.slicer.better(order, without);
            }
        }
        let cap = order.entries_cap(self.slicer.peak_entries).max(order.tree.largest());
        match self.anneal(&order, cap, 0.2) {
            Some(annealed) => self.slicer.better(order, annealed),
            None => order,
        }
    }

    /// Gives up a few slices at random, and anneals to see whether the tree can do without them.
    fn vary(&mut self, order: &Sliced) -> Sliced {
        let mut indices = order.indices.clone();
        self.rng.shuffle(&mut indices);
        let dropped = (self.rng.f64().powi(2) * (1 + indices.len() / 2) as f64).round() as usize;
        indices.truncate(indices.len().saturating_sub(dropped));
        let Some(relaxed) = self.assess(&order.tree.path, indices) else { return order.clone() };
        let cap = if self.rng.bool() { order.tree.largest() } else { relaxed.tree.largest() };
        let temperature = 1.5 * self.rng.f64();
        self.anneal(&relaxed, cap, temperature).unwrap_or(relaxed)
    }

    fn anneal(&mut self, order: &Sliced, entries_cap: f64, temperature: f64) -> Option<Sliced> {
        if self.annealing_work == 0 || self.slicer.budget.is_late() {
            return None;
        }
        let (objective, deadline) = (self.slicer.search.objective, self.slicer.budget.deadline);
        let annealing = Annealing { objective, temperature, entries_cap, work: self.annealing_work, deadline };
        let path = window::anneal(&order.graph, &order.tree, &annealing, &mut self.rng);
        self.spent += self.annealing_work;
        self.assess(&path, order.indices.clone())
    }

    fn assess(&mut self, path: &[(usize, usize)], indices: Vec<usize>) -> Option<Sliced> {
        self.spent += self.choice_work();
        Sliced::new(self.slicer.network, path, indices, self.slicer.search.objective)
    }

    fn choice_work(&self) -> u64 {
        CHOICE_WORK * self.slicer.network.inputs.len() as u64
    }
}
