//! Slices indices until an order fits in memory.

use super::builder::{Builder, evaluate};
use super::hypergraph::Hypergraph;
use super::network::{Network, Order, Path};
use super::options::Search;

/// Slices until the peak is at most `peak_entries`, or as far as slicing helps.
pub(crate) fn slice(network: &Network, path: Path, peak_entries: f64, search: &Search) -> Order {
    let mut order = Order { path, sliced: Vec::new() };
    loop {
        let graph = Hypergraph::of(network, &order.sliced);
        let Some(tree) = evaluate(&graph, &order.path, search.objective) else { return order };
        if tree.peak() <= peak_entries {
            return order;
        }
        let mut weights = vec![0.0; graph.sizes.len()];
        let mut builder = Builder::new(&graph, search.objective, f64::MAX);
        for &(left, right) in &order.path {
            let Some(result) = builder.contract(left, right) else { return order };
            for &index in builder.legs(result) {
                weights[index] += builder.entries(result);
            }
        }
        let useful = (0..weights.len()).filter(|&index| weights[index] > 0.0);
        let Some(index) = useful.max_by(|&a, &b| weights[a].total_cmp(&weights[b])) else { return order };
        order.sliced.push(index);
    }
}
