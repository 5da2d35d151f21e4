//! An order with some indices sliced, and the choice of the next ones.

use super::builder::{Builder, evaluate};
use super::hypergraph::Hypergraph;
use super::network::{Network, Order};
use super::options::Objective;
use super::tree::Tree;

/// Counted against each doubling of the slices besides the work that it repeats, so that fewer slices win ties.
const DOUBLING_OVERHEAD: f64 = 0.02;

#[derive(Clone, Debug)]
pub(super) struct Sliced {
    pub indices: Vec<usize>,
    /// One slice, and its tree in depth-first order.
    pub graph: Hypergraph,
    pub tree: Tree,
    pub peak: f64,
    /// The objective's value for all slices.
    pub value: f64,
    objective: Objective,
}

impl Sliced {
    /// `None` if even one slice costs more than an `f64` can hold.
    pub fn new(network: &Network, path: &[(usize, usize)], indices: Vec<usize>, objective: Objective) -> Option<Self> {
        let graph = Hypergraph::of(network, &indices);
        let tree = evaluate(&graph, &evaluate(&graph, path, objective)?.depth_first(), objective)?;
        let value = (tree.value * network.slices(&indices)).min(f64::MAX);
        Some(Self { indices, graph, peak: tree.peak(), tree, value, objective })
    }

    pub fn order(&self) -> Order {
        let mut sliced = self.indices.clone();
        sliced.sort_unstable();
        Order { path: self.tree.path.clone(), sliced }
    }

    /// The size that results must shrink to for the peak to be `peak_entries`, if it shrinks with the largest.
    pub fn entries_cap(&self, peak_entries: f64) -> f64 {
        (peak_entries / self.peak * self.tree.largest()).max(1.0)
    }

    /// For each index, how much slicing it shrinks the results above `cap`, over how much work it repeats.
    fn merits(&self, cap: f64) -> Vec<f64> {
        let sizes = &self.graph.sizes;
        let (mut relief, mut divided) = (vec![0.0; sizes.len()], vec![0.0; sizes.len()]);
        let mut counted_at = vec![usize::MAX; sizes.len()];
        let mut builder = Builder::new(&self.graph, self.objective, f64::MAX);
        for (step, &(left, right)) in self.tree.path.iter().enumerate() {
            let share = self.tree.step_value(step, self.objective) / self.tree.value;
            for &index in builder.legs(left).iter().chain(builder.legs(right)) {
                if std::mem::replace(&mut counted_at[index], step) != step {
                    divided[index] += share;
                }
            }
            let Some(result) = builder.contract(left, right) else { break };
            let excess = builder.entries(result) / cap;
            if excess > 1.0 {
                for &index in builder.legs(result) {
                    relief[index] += excess.min(sizes[index]).log2() * (1.0 + excess.log2());
                }
            }
        }
        let merit = |index: usize| {
            let growth = 1.0 + (sizes[index] - 1.0) * (1.0 - divided[index]).max(0.0);
            relief[index] / (growth.log2() + DOUBLING_OVERHEAD * sizes[index].log2())
        };
        // An index of size 1 has no relief and no overhead; `max` turns the quotient into zero.
        (0..sizes.len()).map(merit).map(|merit| merit.max(0.0)).collect()
    }

    /// The index that is most worth slicing, if any result is above `cap`.
    pub fn best_index(&self, cap: f64) -> Option<usize> {
        let useful = self.merits(cap).into_iter().zip(0..).filter(|&(merit, _)| merit > 0.0);
        useful.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, index)| index)
    }

    /// Enough indices to bring every result down to `cap`, chosen by merit in one pass.
    pub fn enough_indices(&self, cap: f64) -> Vec<usize> {
        let merits = self.merits(cap);
        let mut chosen = vec![false; merits.len()];
        let mut builder = Builder::new(&self.graph, self.objective, f64::MAX);
        for &(left, right) in &self.tree.path {
            let Some(result) = builder.contract(left, right) else { break };
            let mut legs: Vec<usize> = builder.legs(result).iter().copied().filter(|&index| !chosen[index]).collect();
            legs.sort_by(|&a, &b| merits[a].total_cmp(&merits[b]));
            let mut entries = 1.0;
            for index in legs {
                entries *= self.graph.sizes[index];
                chosen[index] = entries > cap;
            }
        }
        (0..chosen.len()).filter(|&index| chosen[index]).collect()
    }
}
