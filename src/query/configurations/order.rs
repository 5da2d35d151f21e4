//! The order in which variables get their values: the reverse of an elimination order that keeps tables small.

use super::product::{Product, VariableId};
use crate::plan::order::{Network, elimination_order};

/// Orders with larger tables are not told apart, as no guide could follow them.
const MOST_ENTRIES_COMPARED: f64 = (1u64 << 40) as f64;

/// The product with its variables renumbered. It stays in the order of time, in which each step's outputs follow from
/// its inputs, unless another order is narrower and has no table of more than `most_entries`.
pub(super) fn arrange(product: Product, most_entries: f64) -> Product {
    let inputs = product.factors.iter().map(|factor| factor.magnitude.variables().collect()).collect();
    let network = Network { inputs, output: Vec::new(), sizes: product.sizes.clone() };
    let in_time: Vec<VariableId> = (0..network.sizes.len()).collect();
    let to_beat = largest_table(&network, &in_time).min(most_entries + 1.0);
    let Some(mut order) = elimination_order(&network, to_beat) else { return product };
    order.reverse();
    if largest_table(&network, &order) < to_beat { product.reordered(&order) } else { product }
}

/// The entries of the largest table that eliminating the variables of `order`, from the last to the first, would fill.
fn largest_table(network: &Network, order: &[VariableId]) -> f64 {
    let mut places = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &variable)| places[variable] = place);
    // For each place, the places in the tables that end there.
    let mut buckets: Vec<Vec<usize>> = (0..order.len()).map(|place| vec![place]).collect();
    for variables in &network.inputs {
        let scope = variables.iter().map(|&variable| places[variable]);
        if let Some(last) = scope.clone().max() {
            buckets[last].extend(scope);
        }
    }
    let mut largest = 1f64;
    while let Some(mut scope) = buckets.pop() {
        scope.sort_unstable();
        scope.dedup();
        largest = largest.max(scope.iter().map(|&place| network.sizes[order[place]] as f64).product());
        if largest >= MOST_ENTRIES_COMPARED {
            return MOST_ENTRIES_COMPARED;
        }
        scope.pop();
        if let Some(&next) = scope.last() {
            buckets[next].extend(scope);
        }
    }
    largest
}
