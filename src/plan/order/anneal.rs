//! Simulated annealing of a contraction tree, alone or together with its slices.

use std::time::Instant;

use fastrand::Rng;

use super::hypergraph::Hypergraph;
use super::network::{Order, Path};
use super::options::Objective;
use super::rotation::{Rotor, Thresholds, path_of};
use super::slice_moves::SliceSet;

/// The most indices that a graph to be annealed may have.
pub(super) const MAX_INDICES: usize = 64 * 32;

/// Above this cost, products of two tensors' sizes could overflow.
pub(super) const MAX_VALUE: f64 = 1e150;

/// The most temperatures in a run.
const STAGES: u64 = 48;

/// The sweeps between two looks at the whole tree: its cost, its slices and the clock.
const BATCH: u64 = 4;

/// The share of a run over which the cap on results comes down to its final value.
const SQUEEZE_SHARE: f64 = 0.4;

/// The penalty on results above the cap at the end of a run. It starts at 1, so that they can pass it on their way.
const FINAL_PENALTY: f64 = 8.0;

/// By what factor a result may pass the cap before a slice is forced, at the start of a run. It ends at 1.
const FIRST_TOLERANCE: f64 = 16.0;

/// The first temperature of moves that change the slices. They are judged by the cost of the whole tree.
const SLICE_TEMPERATURE: f64 = 0.6;

/// Calls a method that is generic over the words in a set of indices, with just enough of them.
macro_rules! with_words_for {
    ($graph:expr, $this:ident.$method:ident($($argument:expr),*)) => {
        match $graph.sizes.len().div_ceil(64) {
            0..=2 => $this.$method::<2>($($argument),*),
            3..=4 => $this.$method::<4>($($argument),*),
            5..=8 => $this.$method::<8>($($argument),*),
            9..=12 => $this.$method::<12>($($argument),*),
            13..=16 => $this.$method::<16>($($argument),*),
            _ => $this.$method::<{ MAX_INDICES / 64 }>($($argument),*),
        }
    };
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Annealing {
    pub objective: Objective,
    /// The first temperature. A move that multiplies its steps' cost by r is taken with probability r^(−1/temperature).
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
    pub fn reorder(&self, graph: &Hypergraph, path: &[(usize, usize)], rng: &mut Rng) -> Path {
        with_words_for!(graph, self.reorder_with(graph, path, rng))
    }

    /// Anneals the path and the slices of the unsliced `graph` together, while the cap falls from `first_cap`.
    pub fn reslice(&self, graph: &Hypergraph, order: &Order, first_cap: f64, rng: &mut Rng) -> Order {
        with_words_for!(graph, self.reslice_with(graph, order, first_cap, rng))
    }

    fn reorder_with<const WORDS: usize>(&self, graph: &Hypergraph, path: &[(usize, usize)], rng: &mut Rng) -> Path {
        let mut rotor = Rotor::<WORDS>::new(graph, path, self.objective);
        rotor.set_cap(self.entries_cap, FINAL_PENALTY);
        let (mut best_value, mut best) = (rotor.value(), rotor.nodes.clone());
        self.cool(&mut rotor, rng, |rotor, _, _| {
            let value = rotor.value();
            if value < best_value {
                best_value = value;
                best.clone_from(&rotor.nodes);
            }
        });
        path_of(&best)
    }

    fn reslice_with<const WORDS: usize>(
        &self,
        graph: &Hypergraph,
        order: &Order,
        first_cap: f64,
        rng: &mut Rng,
    ) -> Order {
        let mut rotor = Rotor::<WORDS>::new(graph, &order.path, self.objective);
        let mut slices = SliceSet::new(&graph.sizes, &order.sliced, &mut rotor);
        self.cool(&mut rotor, rng, |rotor, progress, rng| {
            let squeeze = (first_cap / self.entries_cap).max(1.0).powf((1.0 - progress / SQUEEZE_SHARE).max(0.0));
            let cap = squeeze * self.entries_cap;
            rotor.set_cap(cap, FINAL_PENALTY.powf(progress * progress));
            let limit = cap * FIRST_TOLERANCE.powf(1.0 - progress);
            slices.try_move(rotor, limit, SLICE_TEMPERATURE * (1.0 - progress), rng);
        });
        Order { path: path_of(&rotor.nodes), sliced: slices.indices }
    }

    /// Sweeps while the temperature falls to zero. After each batch, `look` gets the progress, from 0 to 1.
    fn cool<const WORDS: usize>(
        &self,
        rotor: &mut Rotor<WORDS>,
        rng: &mut Rng,
        mut look: impl FnMut(&mut Rotor<WORDS>, f64, &mut Rng),
    ) {
        let started = Instant::now();
        let stages = (self.work / (BATCH * sweep_work(rotor.leaves))).clamp(2, STAGES);
        for stage in 1..=stages {
            let progress = stage as f64 / stages as f64;
            let thresholds = Thresholds::at(self.temperature * (1.0 - progress));
            let stage_end = self.deadline.map(|end| started + (end - started).mul_f64(progress));
            while rotor.work < self.work / stages * stage && stage_end.is_none_or(|end| Instant::now() < end) {
                for _ in 0..BATCH {
                    rotor.sweep(&thresholds, rng);
                }
                look(rotor, progress, rng);
            }
        }
    }
}

/// The highest temperature that a tree can cool from with this much work.
pub(super) fn hottest(work: u64, leaves: usize) -> f64 {
    (((work / sweep_work(leaves)) as f64).sqrt() / 25.0).clamp(0.4, 3.5)
}

/// Roughly the work of offering every step of a tree one rotation.
pub(super) fn sweep_work(leaves: usize) -> u64 {
    40 * leaves as u64
}
