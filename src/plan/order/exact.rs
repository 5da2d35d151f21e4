//! The optimal order of a few tensors, by dynamic programming over their subsets.

use super::hypergraph::Hypergraph;
use super::network::Path;
use super::options::Objective;

const MAX_TENSORS: usize = 16;

/// The work of [`optimal`] in nominal nanoseconds, or infinity if there are too many tensors.
pub(super) fn optimal_work(tensors: usize) -> f64 {
    if tensors > MAX_TENSORS { f64::INFINITY } else { 3_f64.powi(tensors as i32) + 40.0 * (1 << tensors) as f64 }
}

/// The cheapest of all orders, outer products included, or `None` if the sizes are beyond the range of `f64`.
pub(super) fn optimal(graph: &Hypergraph, objective: Objective) -> Option<Path> {
    let all = (1_usize << graph.tensors.len()) - 1;
    let confined = confined_sizes(graph, |_| true);
    let summed = confined_sizes(graph, |index| !graph.open[index]);
    if confined[all].is_infinite() {
        return None;
    }
    let kept: Vec<f64> = summed.iter().map(|summed| summed.recip()).collect();
    // The value of a subset's best order, and the part of it that holds its first tensor.
    let (mut values, mut splits) = (vec![0.0; all + 1], vec![0; all + 1]);
    for subset in (1..=all).filter(|subset| !subset.is_power_of_two()) {
        let touched = confined[all] / confined[all ^ subset];
        let rest = subset & (subset - 1);
        let (mut best, mut right) = ((f64::INFINITY, subset ^ rest), rest);
        while right != 0 {
            let left = subset ^ right;
            let value = values[left] + values[right] + touched * kept[left] * kept[right];
            if value < best.0 {
                best = (value, left);
            }
            right = (right - 1) & rest;
        }
        // Every order reads the inputs and writes the last result, so only intermediate results need counting.
        values[subset] = best.0 + 2.0 * objective.traffic_weight() * (touched * kept[subset]);
        splits[subset] = best.1;
    }
    let mut path = Path::new();
    if all > 1 {
        append_steps(all, &splits, graph.tensors.len(), &mut path);
    }
    Some(path)
}

/// For each subset of the tensors, the product of the sizes of the chosen indices that no other tensor holds.
fn confined_sizes(graph: &Hypergraph, chosen: impl Fn(usize) -> bool) -> Vec<f64> {
    let mut holders = vec![0_usize; graph.sizes.len()];
    for (tensor, legs) in graph.tensors.iter().enumerate() {
        legs.iter().for_each(|&index| holders[index] |= 1 << tensor);
    }
    let mut products = vec![1.0; 1 << graph.tensors.len()];
    for (index, &subset) in holders.iter().enumerate().filter(|&(index, &subset)| subset != 0 && chosen(index)) {
        products[subset] *= graph.sizes[index];
    }
    for tensor in 0..graph.tensors.len() {
        for block in products.chunks_exact_mut(2 << tensor) {
            let (without, with) = block.split_at_mut(1 << tensor);
            with.iter_mut().zip(without).for_each(|(with, without)| *with *= *without);
        }
    }
    products
}

/// Appends the steps that contract `subset`, and returns the number of its result.
fn append_steps(subset: usize, splits: &[usize], leaves: usize, path: &mut Path) -> usize {
    if subset.is_power_of_two() {
        return subset.trailing_zeros() as usize;
    }
    let operands = [splits[subset], subset ^ splits[subset]].map(|part| append_steps(part, splits, leaves, path));
    path.push(operands.into());
    leaves + path.len() - 1
}
