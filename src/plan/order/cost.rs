//! What an order costs to run.

use super::builder::evaluate;
use super::hypergraph::Hypergraph;
use super::network::{Network, Order};
use super::options::Objective;

/// Every figure saturates at `f64::MAX`. A closed index that meets only one tensor is summed out first, for free.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cost {
    /// The sum over all steps and slices of the product of the sizes of all indices involved.
    pub multiply_adds: f64,
    /// The entries read and written in all steps and slices.
    pub traffic: f64,
    /// The entries of the largest result within one slice.
    pub largest: f64,
    /// The most entries of results that are live at once within one slice. Inputs do not count.
    pub peak: f64,
    pub slices: f64,
}

impl Cost {
    pub(crate) fn of(network: &Network, order: &Order) -> Self {
        let slices = network.slices(&order.sliced);
        let Some(tree) = evaluate(&Hypergraph::of(network, &order.sliced), &order.path, Objective::MultiplyAdds) else {
            return Self { multiply_adds: f64::MAX, traffic: f64::MAX, largest: f64::MAX, peak: f64::MAX, slices };
        };
        let traffic: f64 = (0..tree.path.len()).fold(0.0, |sum, step| sum + tree.traffic(step));
        Self {
            multiply_adds: (tree.value * slices).min(f64::MAX),
            traffic: (traffic * slices).min(f64::MAX),
            largest: tree.largest(),
            peak: tree.peak(),
            slices,
        }
    }

    pub(crate) fn value(&self, objective: Objective) -> f64 {
        objective.weigh(self.multiply_adds, self.traffic)
    }
}
