//! Spends a budget on many annealed trials: some from fresh starts, some from the best trees so far.

use fastrand::Rng;
use rayon::prelude::*;

use super::anneal::{Annealing, hottest, sweep_work};
use super::bisection::bisection;
use super::budget::{Budget, PARALLEL_WORK};
use super::builder::Builder;
use super::elimination::min_size;
use super::greedy::Greedy;
use super::hypergraph::Hypergraph;
use super::min_fill::{self, min_fill};
use super::options::Objective;
use super::sweep::sweep;
use super::tree::Tree;
use super::window;

/// The trees that are kept from one round to the next.
const SURVIVORS: usize = 12;

/// The trials in a round, at least, once the budget allows them a useful length.
const ROUND_TRIALS: usize = 8;

/// The shortest and longest trial, in sweeps. Longer ones gain less than more of them would.
const TRIAL_SWEEPS: (u64, u64) = (100, 12_000);

/// The lowest temperature of a trial, as a share of the highest.
const COLDEST: f64 = 0.02;

/// A start is given up once it has done more work than this and more than its whole trial should.
const START_ALLOWANCE: u64 = 100_000_000;

/// The most starts that a trial chooses from.
const MAX_STARTS: usize = 64;

/// The share of trials that go on from a survivor. In the last round a newcomer has no time to catch up.
const REHEATED_SHARE: f64 = 0.45;
const LAST_REHEATED_SHARE: f64 = 0.8;

/// How a trial gets its first tree.
#[derive(Clone, Copy, Debug)]
enum Start {
    MinFill,
    Sweep,
    Greedy,
    Bisection,
}

impl Start {
    const ALL: [Self; 4] = [Self::MinFill, Self::Sweep, Self::Greedy, Self::Bisection];

    fn build(self, builder: &mut Builder, rng: &mut Rng) -> Option<Tree> {
        match self {
            Self::MinFill if builder.graph.sizes.len() > min_fill::MAX_INDICES => min_size(builder),
            Self::MinFill => min_fill(builder, rng.f64().powi(2), rng),
            Self::Sweep => sweep(builder, rng),
            Self::Greedy => Greedy::random(rng).order(builder, rng),
            Self::Bisection => bisection(builder, rng),
        }
    }
}

/// How a tree came about. Later trials imitate the recipes of good trees, which tunes the search to the network.
#[derive(Clone, Copy, Debug)]
struct Recipe {
    start: Start,
    /// The temperature, from 0 for the coldest to 1 for the hottest that a trial of its length can cool from.
    heat: f64,
}

struct Member {
    tree: Tree,
    recipe: Recipe,
}

struct Trial {
    /// The member that the trial starts from and may replace.
    parent: Option<usize>,
    recipe: Recipe,
    rng: Rng,
}

pub(super) struct Population<'a> {
    graph: &'a Hypergraph,
    objective: Objective,
    /// Best first.
    members: Vec<Member>,
    fresh_starts: usize,
}

impl<'a> Population<'a> {
    pub fn new(graph: &'a Hypergraph, objective: Objective, founders: impl IntoIterator<Item = Tree>) -> Self {
        let recipe = Recipe { start: Start::MinFill, heat: 0.7 };
        let members = founders.into_iter().map(|tree| Member { tree, recipe }).collect();
        let mut population = Self { graph, objective, members, fresh_starts: 0 };
        population.select();
        population
    }

    /// The best tree found with what is left of the budget. Rounds start short and lengthen, because the budget
    /// shrinks as the best tree improves. `other_value` is the cost of the steps outside this graph.
    pub fn evolve(mut self, budget: &mut Budget, other_value: f64, rng: &mut Rng) -> Option<Tree> {
        let sweep = sweep_work(self.graph.tensors.len());
        let (shortest, longest) = (TRIAL_SWEEPS.0 * sweep, TRIAL_SWEEPS.1 * sweep);
        let mut planned = shortest;
        loop {
            let value = other_value + self.members.first().map_or(f64::MAX, |best| best.tree.value);
            budget.review(value);
            let left = budget.left(value);
            if left < shortest / 4 {
                return self.members.into_iter().next().map(|best| best.tree);
            }
            let work = if left < planned + planned / 2 { left } else { planned };
            let lanes = if work < PARALLEL_WORK || work < 2 * shortest { 1 } else { budget.lanes() };
            let count = ((work / shortest) as usize).clamp(1, ROUND_TRIALS).next_multiple_of(lanes);
            let trials: Vec<Trial> = (0..count).map(|_| self.plan_trial(work == left, rng)).collect();
            budget.spent += self.run_round(trials, work / count as u64, lanes > 1, budget);
            planned = (planned + planned / 2).min(longest * count as u64);
        }
    }

    /// Reheats a survivor, imitates one, or tries the next kind of start. Better survivors are chosen more often.
    fn plan_trial(&mut self, last_round: bool, rng: &mut Rng) -> Trial {
        let admired = (rng.f64().powi(3) * self.members.len() as f64) as usize;
        let admired = self.members.get(admired).map(|member| (admired, member.recipe));
        let mut recipe = Recipe { start: Start::ALL[self.fresh_starts % Start::ALL.len()], heat: rng.f64().sqrt() };
        let mut parent = None;
        let reheated_share = if last_round { LAST_REHEATED_SHARE } else { REHEATED_SHARE };
        match admired {
            Some((member, model)) if rng.f64() < reheated_share => {
                parent = Some(member);
                recipe = Recipe { start: model.start, heat: rng.f64() };
            }
            Some((_, model)) if self.fresh_starts >= Start::ALL.len() && rng.bool() => {
                recipe = Recipe { start: model.start, heat: (model.heat + 0.4 * rng.f64() - 0.2).clamp(0.0, 1.0) };
            }
            _ => self.fresh_starts += 1,
        }
        Trial { parent, recipe, rng: rng.fork() }
    }

    /// Runs trials of about `work` each, and returns the work done.
    fn run_round(&mut self, mut trials: Vec<Trial>, work: u64, parallel: bool, budget: &Budget) -> u64 {
        let run = |trial: &mut Trial| self.run_trial(trial, work, budget);
        let outcomes: Vec<_> = if parallel {
            trials.par_iter_mut().with_max_len(1).map(run).collect()
        } else {
            trials.iter_mut().map(run).collect()
        };
        let mut spent = 0;
        for (Trial { parent, recipe, .. }, (tree, work)) in trials.into_iter().zip(outcomes) {
            spent += work;
            let Some(tree) = tree else { continue };
            match parent.map(|parent| &mut self.members[parent]) {
                Some(parent) if tree.value < parent.tree.value => parent.tree = tree,
                Some(_) => {}
                None => self.members.push(Member { tree, recipe }),
            }
        }
        self.select();
        spent
    }

    /// The tree that a trial ends with, and the work that it did.
    fn run_trial(&self, trial: &mut Trial, work: u64, budget: &Budget) -> (Option<Tree>, u64) {
        let (start, start_work) = match trial.parent {
            _ if budget.is_late() => (None, 0),
            Some(parent) => (Some(self.members[parent].tree.clone()), 0),
            None => self.best_start(trial, work / 5, budget),
        };
        let Some(start) = start else { return (None, start_work.max(work / 4)) };
        let work = work.saturating_sub(start_work).max(work / 2);
        let hottest = hottest(work, self.graph.tensors.len());
        let temperature = hottest * (COLDEST + (1.0 - COLDEST) * trial.recipe.heat.powi(2));
        let annealing = Annealing {
            objective: self.objective,
            temperature,
            entries_cap: f64::INFINITY,
            work,
            deadline: budget.deadline(),
        };
        let path = window::anneal(self.graph, &start, &annealing, &mut trial.rng);
        let mut checker = Builder::new(self.graph, self.objective, start.value);
        (checker.replay(&path).or(Some(start)), start_work + work + 2 * checker.work)
    }

    /// The best of as many starts as `work` pays for, at least one, and the work that they did.
    fn best_start(&self, trial: &mut Trial, work: u64, budget: &Budget) -> (Option<Tree>, u64) {
        let (mut best, mut spent) = (None::<Tree>, 0);
        let allowance = work.saturating_mul(5).max(START_ALLOWANCE);
        for _ in 0..MAX_STARTS {
            let bound = best.as_ref().map_or(f64::MAX, |tree| tree.value);
            let mut builder = Builder::new(self.graph, self.objective, bound).until(budget.deadline(), allowance);
            best = trial.recipe.start.build(&mut builder, &mut trial.rng).or(best);
            spent += builder.work;
            if spent + builder.work > work || budget.is_late() {
                break;
            }
        }
        (best, spent)
    }

    fn select(&mut self) {
        self.members.sort_by(|a, b| a.tree.value.total_cmp(&b.tree.value));
        self.members.dedup_by_key(|member| member.tree.value);
        self.members.truncate(SURVIVORS);
    }
}
