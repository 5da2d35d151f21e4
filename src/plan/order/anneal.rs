//! Simulated annealing of a contraction tree by rotations: ((a, b), c) becomes ((a, c), b).
//!
//! A rotation changes one intermediate result and the cost of two steps, so it is judged in constant time. It is
//! judged by the ratio of those two steps' costs, not the whole tree's, so that every part is polished at its own scale.

use std::time::Instant;

use fastrand::Rng;

use super::bits::ones;
use super::hypergraph::Hypergraph;
use super::network::Path;
use super::options::Objective;
use super::tree::post_order;

/// The most indices that a graph to be annealed may have.
pub(super) const MAX_INDICES: usize = 64 * 32;

/// Above this cost, products of two tensors' sizes could overflow.
pub(super) const MAX_VALUE: f64 = 1e150;

/// The temperatures in a run.
const STAGES: u64 = 48;

/// The distinct acceptance thresholds at one temperature.
const THRESHOLDS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Annealing {
    pub objective: Objective,
    /// The first temperature, as the natural logarithm of the ratio by which a typical accepted move raises its steps' cost.
    pub temperature: f64,
    /// Results with more entries than this are penalised.
    pub entries_cap: f64,
    /// The length of the run, in nominal nanoseconds.
    pub work: u64,
    /// A run that falls behind cools faster, so as to end by then.
    pub deadline: Option<Instant>,
}

impl Annealing {
    /// The best path met on the way from `path`.
    pub fn run(&self, graph: &Hypergraph, path: &[(usize, usize)], rng: &mut Rng) -> Path {
        match graph.sizes.len().div_ceil(64) {
            0..=1 => self.cool(State::<1>::new(graph, path, self), rng),
            2 => self.cool(State::<2>::new(graph, path, self), rng),
            3..=4 => self.cool(State::<4>::new(graph, path, self), rng),
            5..=8 => self.cool(State::<8>::new(graph, path, self), rng),
            9..=12 => self.cool(State::<12>::new(graph, path, self), rng),
            13..=16 => self.cool(State::<16>::new(graph, path, self), rng),
            _ => self.cool(State::<{ MAX_INDICES / 64 }>::new(graph, path, self), rng),
        }
    }

    fn cool<const WORDS: usize>(&self, mut state: State<WORDS>, rng: &mut Rng) -> Path {
        let started = Instant::now();
        let mut best = (state.value(), state.nodes.clone());
        let stages = (self.work / (4 * sweep_work(state.leaves))).clamp(2, STAGES);
        for stage in 1..=stages {
            let heat = 1.0 - stage as f64 / stages as f64;
            let thresholds = thresholds(self.temperature * heat);
            let stage_end = self.deadline.map(|end| started + (end - started).mul_f64(1.0 - heat));
            let mut sweeps = 0_u32;
            while state.work < self.work / stages * stage {
                if sweeps.is_multiple_of(16) && stage_end.is_some_and(|end| Instant::now() > end) {
                    break;
                }
                state.sweep(&thresholds, rng);
                sweeps += 1;
                if sweeps.is_multiple_of(4) {
                    let value = state.value();
                    if value < best.0 {
                        best.0 = value;
                        best.1.clone_from(&state.nodes);
                    }
                }
            }
        }
        let nodes = if state.value() < best.0 { &state.nodes } else { &best.1 };
        post_order(state.leaves, |node| nodes[node].operands.map(|operand| operand as usize).into())
    }
}

/// Roughly the work of offering every step of a tree one rotation.
pub(super) fn sweep_work(leaves: usize) -> u64 {
    40 * leaves as u64
}

/// Evenly spaced quantiles of the cost ratio that the Metropolis rule accepts, so that a move needs no logarithm.
fn thresholds(temperature: f64) -> [f64; THRESHOLDS] {
    std::array::from_fn(|quantile| ((quantile as f64 + 0.5) / THRESHOLDS as f64).powf(-temperature) * (1.0 + 1e-12))
}

#[derive(Clone, Copy, Debug)]
struct Node {
    operands: [u32; 2],
    entries: f64,
    /// The product of the sizes of the indices that this step sums out.
    summed: f64,
}

/// A tree whose root is its last node, with the indices of each node as a set of bits.
struct State<const WORDS: usize> {
    leaves: usize,
    nodes: Vec<Node>,
    legs: Vec<[u64; WORDS]>,
    sizes: Box<[[f64; 64]; WORDS]>,
    /// The cost of an entry of an intermediate result, which is written once and read once.
    entry_cost: f64,
    inverse_cap: f64,
    work: u64,
}

impl<const WORDS: usize> State<WORDS> {
    fn new(graph: &Hypergraph, path: &[(usize, usize)], annealing: &Annealing) -> Self {
        let mut state = Self {
            leaves: graph.tensors.len(),
            nodes: Vec::with_capacity(2 * graph.tensors.len()),
            legs: Vec::with_capacity(2 * graph.tensors.len()),
            sizes: Box::new([[1.0; 64]; WORDS]),
            entry_cost: 2.0 * annealing.objective.traffic_weight(),
            inverse_cap: annealing.entries_cap.recip(),
            work: 0,
        };
        state.sizes.as_flattened_mut()[..graph.sizes.len()].copy_from_slice(&graph.sizes);
        for tensor in &graph.tensors {
            let mut legs = [0; WORDS];
            tensor.iter().for_each(|index| legs[index / 64] |= 1 << (index % 64));
            state.legs.push(legs);
            state.nodes.push(Node { operands: [0; 2], entries: graph.entries(tensor), summed: 1.0 });
        }
        let mut uses = graph.uses.clone();
        for &(left, right) in path {
            state.push_step(left, right, &mut uses);
        }
        state
    }

    fn push_step(&mut self, left: usize, right: usize, uses: &mut [u32]) {
        let mut legs = [0; WORDS];
        let (mut shared, mut summed) = (1.0, 1.0);
        for (word, legs) in legs.iter_mut().enumerate() {
            *legs = self.legs[left][word] | self.legs[right][word];
            for bit in ones(self.legs[left][word] & self.legs[right][word]) {
                shared *= self.sizes[word][bit];
                uses[64 * word + bit] -= 1;
                if uses[64 * word + bit] == 1 {
                    summed *= self.sizes[word][bit];
                    *legs ^= 1 << bit;
                }
            }
        }
        let entries = self.nodes[left].entries * self.nodes[right].entries / (shared * summed);
        self.nodes.push(Node { operands: [left as u32, right as u32], entries, summed });
        self.legs.push(legs);
    }

    /// The part of the objective that is due to a step and its result.
    fn cost(&self, entries: f64, summed: f64) -> f64 {
        let excess = entries * self.inverse_cap;
        entries * (summed + self.entry_cost) * if excess > 1.0 { excess * excess } else { 1.0 }
    }

    fn value(&self) -> f64 {
        self.nodes[self.leaves..].iter().map(|node| self.cost(node.entries, node.summed)).sum()
    }

    /// Offers every step one rotation.
    fn sweep(&mut self, thresholds: &[f64; THRESHOLDS], rng: &mut Rng) {
        for parent in self.leaves..self.nodes.len() {
            let random = rng.u32(..) as usize;
            let operands = self.nodes[parent].operands;
            let side = (random & 1) ^ usize::from((operands[random & 1] as usize) < self.leaves);
            if operands[side] as usize >= self.leaves {
                self.try_rotation(parent, side, random >> 1 & 1, thresholds[(random >> 2) % THRESHOLDS]);
            }
        }
        self.work += 4 * self.leaves as u64;
    }

    /// Exchanges operand `swapped` of `parent`'s operand `side` with `parent`'s other operand, unless that multiplies
    /// the cost of the two steps by more than `threshold`.
    #[inline(always)]
    fn try_rotation(&mut self, parent: usize, side: usize, swapped: usize, threshold: f64) {
        let upper = self.nodes[parent];
        let (child, c) = (upper.operands[side] as usize, upper.operands[side ^ 1] as usize);
        let lower = self.nodes[child];
        let (a, b) = (lower.operands[swapped ^ 1] as usize, lower.operands[swapped] as usize);
        let [legs_a, legs_b, legs_c, legs_parent] = [a, b, c, parent].map(|node| &self.legs[node]);

        // Few indices are shared, so visiting them one by one beats counting bits, and suits any sizes.
        let overlap = (0..WORDS).fold(0, |mask, word| mask | u64::from(legs_a[word] & legs_c[word] != 0) << word);
        let (mut shared, mut summed, mut visited) = (1.0, 1.0, 0);
        for word in ones(overlap) {
            let needed = legs_b[word] | legs_parent[word];
            for bit in ones(legs_a[word] & legs_c[word]) {
                shared *= self.sizes[word][bit];
                summed *= [self.sizes[word][bit], 1.0][(needed >> bit & 1) as usize];
                visited += 1;
            }
        }
        self.work += 24 + WORDS as u64 / 2 + 2 * visited;

        let entries = self.nodes[a].entries * self.nodes[c].entries / (shared * summed);
        let summed_above = upper.summed * lower.summed / summed;
        let before = self.cost(lower.entries, lower.summed) + self.cost(upper.entries, upper.summed);
        let after = self.cost(entries, summed) + self.cost(upper.entries, summed_above);
        if after <= before * threshold {
            self.legs[child] =
                std::array::from_fn(|word| (legs_a[word] | legs_c[word]) & (legs_b[word] | legs_parent[word]));
            self.nodes[child] = Node { operands: [a as u32, c as u32], entries, summed };
            self.nodes[parent] =
                Node { operands: [child as u32, b as u32], entries: upper.entries, summed: summed_above };
            self.work += 12;
        }
    }
}
