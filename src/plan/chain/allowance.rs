//! A bound on the work of looking for a chain, since most graphs have none that is worth having.

use crate::graph::{Graph, Loop, Node, Source, SparseStep};
use crate::operator::Dynamics;
use crate::plan::goal::Goal;
use crate::plan::settings::Settings;
use crate::program::Coordinates;
use crate::tensor::{C64, Tensor};

/// Reading a zero costs this share of reading a non-zero.
pub(super) const PER_ZERO: f64 = 0.05;

/// In non-zeros looked at. Whatever runs out of it gives `None`.
#[derive(Clone, Copy)]
pub(in crate::plan) struct Allowance {
    by_time: f64,
    by_memory: f64,
}

impl Allowance {
    /// `None` if a glance at the graph shows that no chain can beat the settings' time.
    pub fn for_search(graph: &Graph, goal: &Goal, coordinates: Coordinates, settings: &Settings) -> Option<Self> {
        /// Looking at one non-zero takes 300 to 1000 of the planner's units, so this spends a small share of the time.
        const TIME_PER_NON_ZERO: f64 = 3000.0;
        /// Past this many the search leaves the caches, and each takes four times as long.
        const CACHED: f64 = 1.5e6;
        /// Small tables are free of the memory budget, like the planner's other notes.
        const ALWAYS_FIT: f64 = 1e5;
        const BYTES_PER_NON_ZERO: f64 = 96.0;
        const MOST: f64 = 6e7;

        if graph.has_term_flow(|dynamics| dynamics.constant_sums().is_none()) {
            return None;
        }
        let has_many_vectors = settings.records > 1 || matches!(goal, Goal::Sample { shots: 2.., .. });
        let repeats = || graph.nodes.iter().filter_map(as_loop);
        let has_dense_pass = repeats().any(|repeat| has_large_dense_matrix(&repeat.body));
        // On a density matrix such a pass has too many entries. On one vector, only words could gain anything.
        let may_gain = coordinates == Coordinates::Amplitudes
            && (has_many_vectors || repeats().any(|repeat| !repeat.sites.is_empty()));
        if has_dense_pass && !may_gain && settings.time_to_beat.is_finite() {
            return None;
        }
        // With no loop a matrix serves each vector once. Only a very small support then pays for the search.
        let uses = if let Goal::Sample { shots, .. } = *goal { shots } else { settings.records };
        let share = if repeats().next().is_some() { 1.0 } else { (uses as f64 / 1000.0).clamp(0.02, 1.0) };
        // A pure state's density matrix seldom has fewer entries that matter than its amplitudes.
        let is_pure =
            repeats().all(|repeat| graph.is_pure(repeat)) && !matches!(goal, Goal::Marginals | Goal::Sample { .. });
        let share = if coordinates == Coordinates::Real && is_pure { share / 8.0 } else { share };
        // Terms are so quick on a whole state, or on its sector, that only a far smaller support can gain.
        let share = if graph.has_term_flow(Dynamics::is_pure) { share / 64.0 } else { share };
        let by_time = share * settings.time_to_beat / TIME_PER_NON_ZERO;
        let by_memory = (settings.budget_bytes() / BYTES_PER_NON_ZERO).max(ALWAYS_FIT);
        let allowance = Self { by_time: by_time.min(CACHED.max(by_time / 4.0)).min(MOST), by_memory };
        (largest_reading(&graph.nodes) < allowance.left()).then_some(allowance)
    }

    pub(super) fn left(self) -> f64 {
        self.by_time.min(self.by_memory)
    }

    pub(super) fn spend(&mut self, work: f64) -> Option<()> {
        self.by_time -= work;
        self.by_memory -= work;
        (self.left() >= 0.0).then_some(())
    }

    /// Gives `attempt` a share of the time. If it fails, its memory is free again.
    pub(super) fn attempt<T>(&mut self, share: f64, attempt: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let granted = self.by_time * share;
        let mut own = Self { by_time: granted, ..*self };
        let found = attempt(&mut own);
        self.by_time -= granted - own.by_time.max(0.0);
        if found.is_some() {
            self.by_memory = own.by_memory;
        }
        found
    }

    /// Tops it up to a share of what it was at `first`.
    pub(super) fn renew(&mut self, first: Self, share: f64) {
        self.by_time = self.by_time.max(share * first.by_time);
        self.by_memory = self.by_memory.max(share * first.by_memory);
    }
}

fn as_loop(node: &Node) -> Option<&Loop> {
    match node {
        Node::Loop(repeat) => Some(repeat),
        Node::Table(_) => None,
    }
}

fn has_large_dense_matrix(nodes: &[Node]) -> bool {
    nodes.iter().any(|node| match node {
        Node::Table(table) => {
            table.paired && matches!(&table.source, Source::Tensor(tensor) if is_large_and_dense(tensor))
        }
        Node::Loop(repeat) => has_large_dense_matrix(&repeat.body),
    })
}

fn is_large_and_dense(tensor: &Tensor) -> bool {
    const SMALLEST_SIDE: usize = 128;
    const SAMPLES: usize = 64;
    let mut rng = fastrand::Rng::with_seed(0);
    let entries = tensor.entries();
    matches!(*tensor.shape(), [.., rows, columns] if rows == columns && rows >= SMALLEST_SIDE)
        && (0..SAMPLES).filter(|_| entries[rng.usize(..entries.len())] != C64::ZERO).count() > SAMPLES * 3 / 4
}

/// What it takes to read the largest node.
fn largest_reading(nodes: &[Node]) -> f64 {
    let of_node = |node: &Node| match node {
        Node::Table(table) => match &table.source {
            Source::Tensor(tensor) => 100.0 + PER_ZERO * tensor.entries().len() as f64,
            Source::Indicator { size, .. } => *size as f64,
        },
        Node::Loop(repeat) => match repeat.sparse.as_deref() {
            Some(SparseStep::Evolution(flow)) => 4.0 * flow.drift.entries().len() as f64,
            Some(SparseStep::Terms(_)) => 0.0,
            Some(SparseStep::Kraus(operators)) => operators.iter().map(|each| each.entries().len() as f64).sum(),
            None => largest_reading(&repeat.body),
        },
    };
    nodes.iter().map(of_node).fold(0.0, f64::max)
}
