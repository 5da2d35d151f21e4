//! Contracts a network symbolically, one pair at a time, and records the steps.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::mem::take;
use std::time::Instant;

use super::hypergraph::Hypergraph;
use super::options::Objective;
use super::tree::Tree;

/// An integer that sorts as `value` does, for use in heaps.
pub(super) fn sort_key(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// Calls `visit` with each index of two ascending lists, in order, and with whether both have it.
fn for_each_in_union(left: &[usize], right: &[usize], mut visit: impl FnMut(usize, bool)) {
    let (mut l, mut r) = (0, 0);
    while l < left.len() && r < right.len() {
        let order = left[l].cmp(&right[r]);
        visit(left[l].min(right[r]), order == Ordering::Equal);
        l += usize::from(order != Ordering::Greater);
        r += usize::from(order != Ordering::Less);
    }
    left[l..].iter().chain(&right[r..]).for_each(|&index| visit(index, false));
}

/// A partly contracted network. It gives up, by returning `None`, once its cost reaches a bound. Even the loosest
/// bound, `f64::MAX`, keeps every result under 1,024 indices, and so the time for a path linear in its length.
pub(super) struct Builder<'a> {
    pub graph: &'a Hypergraph,
    objective: Objective,
    bound: f64,
    deadline: Option<Instant>,
    allowance: u64,
    /// The indices of each live result.
    results: Vec<Vec<usize>>,
    live: Vec<bool>,
    uses: Vec<u32>,
    tree: Tree,
    /// The work done so far, in nominal nanoseconds.
    pub work: u64,
}

impl<'a> Builder<'a> {
    pub fn new(graph: &'a Hypergraph, objective: Objective, bound: f64) -> Self {
        let leaves = graph.tensors.len();
        let entries = graph.tensors.iter().map(|legs| graph.entries(legs)).collect();
        Self {
            graph,
            objective,
            bound: bound.min(f64::MAX),
            deadline: None,
            allowance: u64::MAX,
            results: Vec::with_capacity(leaves),
            live: vec![true; leaves],
            uses: graph.uses.clone(),
            tree: Tree {
                path: Vec::with_capacity(leaves),
                entries,
                multiply_adds: Vec::with_capacity(leaves),
                value: 0.0,
            },
            work: 200 + 10 * leaves as u64,
        }
    }

    /// Also gives up at `deadline`, or once its work passes `allowance`.
    pub fn until(self, deadline: Option<Instant>, allowance: u64) -> Self {
        Self { deadline, allowance, ..self }
    }

    pub fn is_late(&self) -> bool {
        self.work > self.allowance || self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    /// The objective's value for the steps so far.
    pub fn value(&self) -> f64 {
        self.tree.value
    }

    /// The indices of a live node, ascending.
    pub fn legs(&self, node: usize) -> &[usize] {
        self.graph.tensors.get(node).unwrap_or_else(|| &self.results[node - self.graph.tensors.len()])
    }

    pub fn entries(&self, node: usize) -> f64 {
        self.tree.entries[node]
    }

    pub fn is_live(&self, node: usize) -> bool {
        self.live[node]
    }

    pub fn live_nodes(&self) -> Vec<usize> {
        (0..self.live.len()).filter(|&node| self.live[node]).collect()
    }

    /// How many live nodes hold `index`, plus one if it is open.
    pub fn uses(&self, index: usize) -> u32 {
        self.uses[index]
    }

    pub fn path(&self) -> &[(usize, usize)] {
        &self.tree.path
    }

    /// The entries of the result of contracting two live nodes.
    pub fn result_entries(&mut self, left: usize, right: usize) -> f64 {
        let mut entries = 1.0;
        for_each_in_union(self.legs(left), self.legs(right), |index, shared| {
            entries *= if shared && self.uses[index] == 2 { 1.0 } else { self.graph.sizes[index] };
        });
        self.work += 20 + 3 * (self.legs(left).len() + self.legs(right).len()) as u64;
        entries.min(f64::MAX)
    }

    /// Contracts two live nodes and returns the new one.
    pub fn contract(&mut self, left: usize, right: usize) -> Option<usize> {
        debug_assert!(left != right && self.live[left] && self.live[right]);
        let mut uses = take(&mut self.uses);
        let mut legs = Vec::with_capacity(self.legs(left).len() + self.legs(right).len());
        let (mut entries, mut summed) = (1.0, 1.0);
        for_each_in_union(self.legs(left), self.legs(right), |index, shared| {
            uses[index] -= u32::from(shared);
            if uses[index] > 1 {
                entries *= self.graph.sizes[index];
                legs.push(index);
            } else {
                summed *= self.graph.sizes[index];
            }
        });
        self.uses = uses;
        self.work += 60 + 3 * legs.capacity() as u64;
        self.retire(left);
        self.retire(right);
        self.results.push(legs);
        self.live.push(true);
        self.tree.path.push((left, right));
        self.tree.entries.push(entries);
        self.tree.multiply_adds.push(entries * summed);
        self.tree.value += self.tree.step_value(self.tree.path.len() - 1, self.objective);
        let late = self.tree.path.len().is_multiple_of(32) && self.is_late();
        (self.tree.value < self.bound && !late).then_some(self.live.len() - 1)
    }

    fn retire(&mut self, node: usize) {
        self.live[node] = false;
        if let Some(result) = node.checked_sub(self.graph.tensors.len()) {
            self.results[result] = Vec::new();
        }
    }

    /// Contracts one or more live nodes into one, always the two smallest first.
    pub fn contract_all(&mut self, nodes: &[usize]) -> Option<usize> {
        if let &[left, right] = nodes {
            return self.contract(left, right);
        }
        let mut queue: BinaryHeap<_> =
            nodes.iter().map(|&node| Reverse((sort_key(self.entries(node)), node))).collect();
        loop {
            let Reverse((_, smallest)) = queue.pop()?;
            let Some(Reverse((_, next))) = queue.pop() else { return Some(smallest) };
            let result = self.contract(smallest, next)?;
            queue.push(Reverse((sort_key(self.entries(result)), result)));
            self.work += 40;
        }
    }

    /// The tree of a complete path.
    pub fn replay(&mut self, path: &[(usize, usize)]) -> Option<Tree> {
        for &(left, right) in path {
            self.contract(left, right)?;
        }
        self.finish()
    }

    /// Joins whatever is left, and hands over the tree.
    pub fn finish(&mut self) -> Option<Tree> {
        if self.tree.path.len() + 1 < self.graph.tensors.len() {
            self.contract_all(&self.live_nodes())?;
        }
        Some(take(&mut self.tree))
    }
}

/// The tree of a complete path, or `None` if its cost is beyond the range of `f64`.
pub(super) fn evaluate(graph: &Hypergraph, path: &[(usize, usize)], objective: Objective) -> Option<Tree> {
    Builder::new(graph, objective, f64::MAX).replay(path)
}
