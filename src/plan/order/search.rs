//! The stages of the search, from the quick orders that every network gets to those that only a dear one pays for.

use fastrand::Rng;

use super::anneal::{Annealing, sweep_work};
use super::budget::Budget;
use super::builder::{Builder, evaluate};
use super::elimination::min_size;
use super::exact::{optimal, optimal_work};
use super::hypergraph::Hypergraph;
use super::network::{Network, Path};
use super::options::{Objective, Search};
use super::population::Population;
use super::simplify::Core;
use super::tree::{Tree, sequential};
use super::window;

/// The shares of the budget that are spent by the end of exploring, and of annealing the best tree.
const EXPLORED_SHARE: f64 = 0.88;
const ANNEALED_SHARE: f64 = 0.97;

/// The first elimination answers to no budget, so it gives up at this cost, before its steps become slow.
const MIN_SIZE_BOUND: f64 = 1e30;

/// The core stands in for the network if its absorptions cost at most this share of the best order.
const MAX_ABSORBED_SHARE: f64 = 0.25;

/// Polishing stays cold enough to keep the shape of the tree.
const POLISH_TEMPERATURE: f64 = 0.12;

/// Solving windows exactly stops after this many passes in a row gain nothing.
const FRUITLESS_PASSES: usize = 4;

/// A complete path for `network`, in a depth-first order with low peak memory.
pub(crate) fn search(network: &Network, search: &Search) -> Path {
    let in_time_order = sequential(network.inputs.len());
    if network.inputs.len() <= 2 {
        return in_time_order;
    }
    let budget = Budget::new(search, network.inputs.len());
    let graph = Hypergraph::of(network, &[]);
    if graph.tensors.iter().any(|legs| graph.entries(legs) == f64::MAX) {
        return in_time_order;
    }
    let given: Vec<&Path> = search.hints.iter().chain([&in_time_order]).collect();
    let rng = Rng::with_seed(search.seed);
    let mut searcher = Searcher { graph: &graph, objective: search.objective, budget, rng, best: None };
    searcher.run(&given);
    // With no tree at all, as with a saturated input, every order that was tried costs more than an f64 can hold.
    searcher.best.map_or(in_time_order, |tree| tree.depth_first())
}

struct Searcher<'a> {
    graph: &'a Hypergraph,
    objective: Objective,
    budget: Budget,
    rng: Rng,
    best: Option<Tree>,
}

impl Searcher<'_> {
    fn run(&mut self, given: &[&Path]) {
        let tensors = self.graph.tensors.len();
        self.attempt(MIN_SIZE_BOUND, min_size);
        for path in given {
            self.offer(path);
        }
        if optimal_work(tensors) <= self.left() as f64
            && let Some(path) = optimal(self.graph, self.objective)
        {
            self.offer(&path);
            return;
        }
        // Simplifying and a first trial take about this long.
        if self.left() > 50 * sweep_work(tensors) {
            self.explore(given);
        }
        self.polish();
    }

    fn value(&self) -> f64 {
        self.best.as_ref().map_or(f64::MAX, |tree| tree.value)
    }

    fn left(&self) -> u64 {
        self.budget.left(self.value())
    }

    /// Keeps `path` if it is the best so far, and says whether it is.
    fn offer(&mut self, path: &Path) -> bool {
        self.attempt(self.value(), |builder| builder.replay(path))
    }

    /// Keeps the tree that `build` makes if its value is under `bound`, and says whether it is.
    fn attempt(&mut self, bound: f64, build: impl FnOnce(&mut Builder) -> Option<Tree>) -> bool {
        let mut builder = Builder::new(self.graph, self.objective, bound);
        let tree = build(&mut builder);
        self.budget.spent += builder.work;
        tree.map(|tree| self.best = Some(tree)).is_some()
    }

    /// Evolves trees of the core, or of the whole network if simplifying it would decide too much.
    fn explore(&mut self, given: &[&Path]) {
        self.budget.release(EXPLORED_SHARE);
        let (objective, deadline) = (self.objective, self.budget.deadline());
        let mut builder =
            Builder::new(self.graph, objective, MAX_ABSORBED_SHARE * self.value()).until(deadline, u64::MAX);
        let core = Core::of(&mut builder).filter(|core| core.graph.tensors.len() > 2);
        self.budget.spent += builder.work;
        let paths = given.iter().copied().chain(self.best.as_ref().map(|tree| &tree.path));
        let path = if let Some(core) = core {
            let founders = paths.filter_map(|path| evaluate(&core.graph, &core.project(path), objective));
            let population = Population::new(&core.graph, objective, founders);
            let best = population.evolve(&mut self.budget, core.absorbed_value, &mut self.rng);
            best.map(|tree| core.lift(&tree.path))
        } else {
            let founders = paths.filter_map(|path| evaluate(self.graph, path, objective));
            let population = Population::new(self.graph, objective, founders);
            population.evolve(&mut self.budget, 0.0, &mut self.rng).map(|tree| tree.path)
        };
        if let Some(path) = path {
            self.offer(&path);
        }
    }

    /// Anneals the best tree gently, which also revisits the absorptions, then solves its small windows exactly.
    fn polish(&mut self) {
        let (graph, objective, tensors) = (self.graph, self.objective, self.graph.tensors.len());
        self.budget.release(ANNEALED_SHARE);
        let work = self.left();
        if let Some(tree) = self.best.as_ref().filter(|_| work > 20 * sweep_work(tensors)) {
            let (temperature, deadline) = (POLISH_TEMPERATURE, self.budget.deadline());
            let annealing = Annealing { objective, temperature, entries_cap: f64::INFINITY, work, deadline };
            let path = window::anneal(graph, tree, &annealing, &mut self.rng);
            self.budget.spent += work;
            self.offer(&path);
        }
        self.budget.release(1.0);
        let mut fruitless = 0;
        while fruitless < FRUITLESS_PASSES && self.left() > window::STEP_WORK * tensors as u64 {
            let Some(tree) = &self.best else { return };
            let (path, work) = window::solve(graph, tree, objective, self.left() / 2, &mut self.rng);
            self.budget.spent += work;
            fruitless = if self.offer(&path) { 0 } else { fruitless + 1 };
        }
    }
}
