//! Improves a large tree piece by piece. A window is a connected set of steps: a small network of its own, whose order
//! can change without changing any other step.

use std::collections::BinaryHeap;

use fastrand::Rng;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::anneal::{self, Annealing};
use super::budget::PARALLEL_WORK;
use super::builder::{Builder, sort_key};
use super::exact::{optimal, optimal_work};
use super::hypergraph::{Hypergraph, compact};
use super::network::Path;
use super::options::Objective;
use super::tree::{Tree, post_order};

/// The steps in a window that is annealed.
const ANNEALED_STEPS: usize = 400;

/// The steps in a window that is solved exactly.
const SOLVED_STEPS: usize = 8;

/// The work of cutting out and putting back one step, in nominal nanoseconds.
pub(super) const STEP_WORK: u64 = 1200;

/// Anneals the whole tree if it is small enough, and otherwise its windows, with most work for the dearest.
pub(super) fn anneal(graph: &Hypergraph, tree: &Tree, annealing: &Annealing, rng: &mut Rng) -> Path {
    if tree.value > anneal::MAX_VALUE {
        return tree.path.clone();
    }
    if graph.sizes.len() <= anneal::MAX_INDICES {
        return annealing.reorder(graph, &tree.path, rng);
    }
    let work = annealing.work.saturating_sub(STEP_WORK * tree.path.len() as u64) as f64;
    let most_windows = 1 + (work / (20 * anneal::sweep_work(ANNEALED_STEPS)) as f64) as usize;
    let windows = cut(graph, tree, annealing.objective, ANNEALED_STEPS, most_windows, rng);
    // Cheap windows get some work too, since their order decides what the dear ones have to choose from next time.
    let claim = |window: &Window| window.steps.len() as f64 * (window.value / tree.value).powf(0.25);
    let (claims, seed) = (windows.iter().map(claim).sum::<f64>(), rng.u64(..));
    let improve = |window: &Window| {
        let annealing = Annealing { work: (work * claim(window) / claims) as u64, ..*annealing };
        let mut rng = Rng::with_seed(seed ^ window.steps[0] as u64).fork();
        (window.graph.sizes.len() <= anneal::MAX_INDICES)
            .then(|| annealing.reorder(&window.graph, &window.path, &mut rng))
    };
    let paths = if annealing.work < PARALLEL_WORK {
        windows.iter().map(improve).collect()
    } else {
        windows.par_iter().map(improve).collect()
    };
    splice(tree, &windows, paths)
}

/// Gives the dearest small windows their optimal orders, as many as `work` pays for. Returns the work done too.
pub(super) fn solve(graph: &Hypergraph, tree: &Tree, objective: Objective, work: u64, rng: &mut Rng) -> (Path, u64) {
    let window_work = optimal_work(SOLVED_STEPS + 1) as u64 + STEP_WORK * SOLVED_STEPS as u64;
    let windows = cut(graph, tree, objective, SOLVED_STEPS, 1 + (work / window_work) as usize, rng);
    let path = splice(tree, &windows, windows.iter().map(|window| optimal(&window.graph, objective)).collect());
    (path, window_work * windows.len() as u64 + STEP_WORK / 4 * tree.path.len() as u64)
}

struct Window {
    /// The tree's steps, ascending.
    steps: Vec<usize>,
    /// The tree's node for each of the window's tensors.
    inputs: Vec<usize>,
    graph: Hypergraph,
    path: Path,
    value: f64,
}

/// Disjoint windows, grown from the dearest steps along the dearest neighbours.
fn cut(
    graph: &Hypergraph,
    tree: &Tree,
    objective: Objective,
    most_steps: usize,
    most_windows: usize,
    rng: &mut Rng,
) -> Vec<Window> {
    let owners = assign_steps(tree, objective, most_steps, most_windows, rng);
    let mut drafts: Vec<Draft> = Vec::new();
    drafts.resize_with(owners.iter().flatten().max().map_or(0, |last| last + 1), Draft::default);
    let mut builder = Builder::new(graph, objective, f64::MAX);
    for (step, &(left, right)) in tree.path.iter().enumerate() {
        let is_input = |&node: &usize| node < tree.leaves() || owners[node - tree.leaves()] != owners[step];
        if let Some(owner) = owners[step] {
            let inputs = [left, right].into_iter().filter(is_input);
            drafts[owner].inputs.extend(inputs.map(|node| (node, builder.legs(node).to_vec())));
            drafts[owner].steps.push(step);
        }
        let Some(result) = builder.contract(left, right) else { return Vec::new() };
        if let Some(owner) = owners[step] {
            builder.legs(result).clone_into(&mut drafts[owner].output);
        }
    }
    drafts.into_iter().filter(|draft| draft.steps.len() > 1).map(|draft| draft.finish(graph, tree, objective)).collect()
}

/// The window, if any, that owns each step.
fn assign_steps(
    tree: &Tree,
    objective: Objective,
    most_steps: usize,
    most_windows: usize,
    rng: &mut Rng,
) -> Vec<Option<usize>> {
    let (leaves, steps) = (tree.leaves(), tree.path.len());
    let mut parents = vec![leaves + steps - 1; leaves + steps];
    for (step, &(left, right)) in tree.path.iter().enumerate() {
        (parents[left], parents[right]) = (leaves + step, leaves + step);
    }
    // Noise moves the borders between windows from one call to the next.
    let keys: Vec<i64> =
        (0..steps).map(|step| sort_key(tree.step_value(step, objective) * (1.0 + rng.f64()))).collect();
    let mut seeds: BinaryHeap<_> = keys.iter().copied().zip(0..steps).collect();
    let mut owners = vec![None; steps];
    for window in 0..most_windows {
        let Some(seed) = std::iter::from_fn(|| seeds.pop()).find(|&(_, step)| owners[step].is_none()) else { break };
        let mut frontier = BinaryHeap::from([seed]);
        for _ in 0..most_steps {
            let Some((_, step)) = frontier.pop() else { break };
            owners[step] = Some(window);
            let (left, right) = tree.path[step];
            let around = [left, right, parents[leaves + step]].into_iter().filter_map(|node| node.checked_sub(leaves));
            frontier.extend(around.filter(|&next| owners[next].is_none()).map(|next| (keys[next], next)));
        }
    }
    owners
}

/// A window in the tree's own numbering.
#[derive(Default)]
struct Draft {
    steps: Vec<usize>,
    inputs: Vec<(usize, Vec<usize>)>,
    output: Vec<usize>,
}

impl Draft {
    fn finish(self, graph: &Hypergraph, tree: &Tree, objective: Objective) -> Window {
        let inputs: Vec<usize> = self.inputs.iter().map(|&(node, _)| node).collect();
        let nodes = inputs.iter().copied().chain(self.steps.iter().map(|step| tree.leaves() + step));
        let numbers: FxHashMap<usize, usize> = nodes.zip(0..).collect();
        let is_open = |index| self.output.binary_search(&index).is_ok();
        Window {
            graph: compact(self.inputs.iter().map(|(_, legs)| &legs[..]), &graph.sizes, is_open),
            path: self.steps.iter().map(|&step| (numbers[&tree.path[step].0], numbers[&tree.path[step].1])).collect(),
            value: self.steps.iter().map(|&step| tree.step_value(step, objective)).sum(),
            steps: self.steps,
            inputs,
        }
    }
}

/// The tree's path, with each window in its new order if it has one.
fn splice(tree: &Tree, windows: &[Window], paths: Vec<Option<Path>>) -> Path {
    let mut operands = tree.path.clone();
    for (window, path) in windows.iter().zip(paths) {
        let node = |local: usize| match local.checked_sub(window.inputs.len()) {
            Some(step) => tree.leaves() + window.steps[step],
            None => window.inputs[local],
        };
        for (&step, (left, right)) in window.steps.iter().zip(path.into_iter().flatten()) {
            operands[step] = (node(left), node(right));
        }
    }
    post_order(tree.leaves(), |node| operands[node - tree.leaves()])
}
