//! The order in which variables get their values: the reverse of an elimination order that keeps tables small.

use std::collections::BTreeSet;

use super::product::{Product, VariableId};

/// Table sizes are counted in these fractions of a bit, so that they add and compare exactly.
const BIT: u64 = 1024;
/// Wider orders are not told apart: following them would fill the graph with edges.
const WIDEST: u64 = 40 * BIT;

/// The product with its variables renumbered. It stays in the order of time, in which each step's outputs follow from
/// its inputs, unless another order is narrower and has no table of more than `most_entries`.
pub(super) fn arrange(product: Product, most_entries: f64) -> Product {
    let mut graph = Neighbours::of(&product);
    let in_time = graph.clone().width_back_in_time();
    match graph.smallest_first(in_time.min((most_entries.log2() * BIT as f64 + 1.0) as u64)) {
        Some(order) => product.reordered(&order),
        None => product,
    }
}

#[derive(Clone)]
struct Neighbours {
    bits: Vec<u64>,
    adjacent: Vec<BTreeSet<VariableId>>,
    /// The size of the table that eliminating each variable would fill.
    widths: Vec<u64>,
}

impl Neighbours {
    fn of(product: &Product) -> Self {
        let bits: Vec<u64> = product.sizes.iter().map(|&size| ((size as f64).log2() * BIT as f64) as u64).collect();
        let mut graph = Self { adjacent: vec![BTreeSet::new(); bits.len()], widths: bits.clone(), bits };
        product.factors.iter().for_each(|factor| graph.join(factor.magnitude.variables()));
        graph
    }

    fn join(&mut self, clique: impl Iterator<Item = VariableId> + Clone) {
        for one in clique.clone() {
            for other in clique.clone() {
                if one != other && self.adjacent[one].insert(other) {
                    self.widths[one] += self.bits[other];
                }
            }
        }
    }

    /// Removes a variable, and returns the neighbours that it had.
    fn eliminate(&mut self, variable: VariableId) -> BTreeSet<VariableId> {
        let neighbours = std::mem::take(&mut self.adjacent[variable]);
        for &neighbour in &neighbours {
            self.adjacent[neighbour].remove(&variable);
            self.widths[neighbour] -= self.bits[variable];
        }
        self.join(neighbours.iter().copied());
        neighbours
    }

    fn width_back_in_time(mut self) -> u64 {
        let mut width = 0;
        for variable in (0..self.bits.len()).rev() {
            width = width.max(self.widths[variable]);
            if width >= WIDEST {
                return WIDEST;
            }
            self.eliminate(variable);
        }
        width
    }

    /// Always eliminates the variable with the smallest table, unless that gets as wide as `limit`.
    fn smallest_first(&mut self, limit: u64) -> Option<Vec<VariableId>> {
        let mut queued = self.widths.clone();
        let mut queue: BTreeSet<(u64, VariableId)> = queued.iter().copied().zip(0..).collect();
        let mut order = Vec::with_capacity(queue.len());
        while let Some((width, variable)) = queue.pop_first() {
            if width >= limit {
                return None;
            }
            order.push(variable);
            for neighbour in self.eliminate(variable) {
                queue.remove(&(queued[neighbour], neighbour));
                queued[neighbour] = self.widths[neighbour];
                queue.insert((queued[neighbour], neighbour));
            }
        }
        order.reverse();
        Some(order)
    }
}
