//! Greedy orders: always contract the pair of neighbours that shrinks the network most.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use super::builder::{Builder, sort_key};
use super::tree::Tree;

/// The partners that a tensor considers on each index, so that an index shared by thousands costs linear time.
const PARTNERS: usize = 6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Greedy {
    /// How much the operands' entries count against the result's.
    operand_weight: f64,
    /// The most by which a score is randomly scaled, as a fraction.
    noise: f64,
}

impl Greedy {
    pub fn random(rng: &mut Rng) -> Self {
        Self { operand_weight: (6.0 * rng.f64() - 2.0).exp2(), noise: (-7.0 * rng.f64()).exp2() }
    }

    pub fn order(self, builder: &mut Builder, rng: &mut Rng) -> Option<Tree> {
        let mut neighbours = Neighbours::new(builder.graph.sizes.len());
        let mut queue = BinaryHeap::new();
        let mut offer = |node: usize, builder: &mut Builder, queue: &mut BinaryHeap<_>| {
            for &partner in neighbours.introduce(node, builder) {
                let operands = builder.entries(node) + builder.entries(partner);
                let score = builder.result_entries(node, partner) - self.operand_weight * operands;
                queue.push(Reverse((sort_key(score * (1.0 + self.noise * rng.f64())), partner, node)));
                builder.work += 150;
            }
        };
        for node in builder.live_nodes() {
            if node.is_multiple_of(32) && builder.is_late() {
                return None;
            }
            offer(node, builder, &mut queue);
        }
        while let Some(Reverse((_, left, right))) = queue.pop() {
            if builder.is_live(left) && builder.is_live(right) {
                let result = builder.contract(left, right)?;
                offer(result, builder, &mut queue);
            }
        }
        builder.finish()
    }
}

/// Finds the live nodes that share an index with a new one.
pub(super) struct Neighbours {
    /// The nodes on each index. Dead ones are dropped when they are next met.
    holders: Vec<Vec<usize>>,
    found: Vec<usize>,
}

impl Neighbours {
    pub fn new(indices: usize) -> Self {
        Self { holders: vec![Vec::new(); indices], found: Vec::new() }
    }

    /// Records `node`, and returns its most recently recorded neighbours on each index.
    pub fn introduce(&mut self, node: usize, builder: &mut Builder) -> &[usize] {
        self.found.clear();
        for &index in builder.legs(node) {
            let holders = &mut self.holders[index];
            let (mut position, enough) = (holders.len(), self.found.len() + PARTNERS);
            while position > 0 && self.found.len() < enough {
                position -= 1;
                if builder.is_live(holders[position]) {
                    self.found.push(holders[position]);
                } else {
                    holders.remove(position);
                }
            }
            holders.push(node);
        }
        builder.work += 30 * builder.legs(node).len() as u64 + 10 * self.found.len() as u64;
        self.found.sort_unstable();
        self.found.dedup();
        &self.found
    }
}
