//! A division of a network's tensors into two sides, and the moves that keep it narrow.

use std::collections::BinaryHeap;

use fastrand::Rng;

use super::builder::sort_key;
use super::hypergraph::Hypergraph;

/// A refinement pass ends after this many moves without a better cut.
const PATIENCE: usize = 100;

/// Its weight is the logarithm of the product of the sizes of the indices that are on both sides.
pub(super) struct Cut<'a> {
    graph: &'a Hypergraph,
    holders: &'a [Vec<usize>],
    weights: Vec<i64>,
    /// The side, 0 or 1, of each tensor.
    pub sides: Vec<usize>,
    /// How many tensors are on each side.
    populations: [usize; 2],
    /// How many of each index's tensors are on each side.
    pins: Vec<[u32; 2]>,
    pub work: u64,
}

impl<'a> Cut<'a> {
    pub fn new(graph: &'a Hypergraph, holders: &'a [Vec<usize>], sides: Vec<usize>) -> Self {
        let (mut populations, mut pins) = ([0; 2], vec![[0; 2]; holders.len()]);
        for (legs, &side) in graph.tensors.iter().zip(&sides) {
            populations[side] += 1;
            legs.iter().for_each(|&index| pins[index][side] += 1);
        }
        let work = 150 * holders.iter().map(|tensors| tensors.len() as u64).sum::<u64>();
        Self { graph, holders, weights: graph.integer_weights(), sides, populations, pins, work }
    }

    /// By how much the cut's weight falls if `tensor` changes sides.
    fn gain(&self, tensor: usize) -> i64 {
        let side = self.sides[tensor];
        let gain_on = |&index: &usize| {
            self.weights[index] * (i64::from(self.pins[index][side] == 1) - i64::from(self.pins[index][side ^ 1] == 0))
        };
        self.graph.tensors[tensor].iter().map(gain_on).sum()
    }

    fn flip(&mut self, tensor: usize) {
        let side = self.sides[tensor];
        self.sides[tensor] ^= 1;
        self.populations[side] -= 1;
        self.populations[side ^ 1] += 1;
        for &index in &self.graph.tensors[tensor] {
            self.pins[index][side] -= 1;
            self.pins[index][side ^ 1] += 1;
        }
    }

    /// The tensors whose gain may have changed now that `tensor` has changed sides.
    fn affected_by(&self, tensor: usize) -> impl Iterator<Item = usize> {
        let side = self.sides[tensor];
        let critical = move |&&index: &&usize| self.pins[index][side] <= 2 || self.pins[index][side ^ 1] <= 1;
        self.graph.tensors[tensor].iter().filter(critical).flat_map(|&index| &self.holders[index]).copied()
    }

    /// Moves every tensor from side 0 to side 1, always the one whose gain most exceeds its handicap, and returns
    /// the turn of each.
    pub fn advance(&mut self, handicaps: &[f64]) -> Vec<usize> {
        let offer = |cut: &Self, tensor: usize| (sort_key(cut.gain(tensor) as f64 - handicaps[tensor]), tensor);
        let mut queue: BinaryHeap<_> = (0..self.sides.len()).map(|tensor| offer(self, tensor)).collect();
        let mut turns = vec![0; self.sides.len()];
        while let Some((_, tensor)) = queue.pop() {
            self.work += 100;
            // Gains only rise as side 1 fills, so a tensor's latest offer is the first to come up.
            if self.sides[tensor] == 0 {
                turns[tensor] = self.populations[1];
                self.flip(tensor);
                let waiting = self.affected_by(tensor).filter(|&other| self.sides[other] == 0);
                queue.extend(waiting.map(|other| offer(self, other)));
            }
        }
        turns
    }

    /// Moves each tensor at most once, best first and uphill if need be, then returns to the best cut on the way.
    /// Says whether that is better than the first. This is the method of Fiduccia and Mattheyses.
    pub fn refine(&mut self, least: usize, rng: &mut Rng) -> bool {
        let count = self.sides.len();
        // Among equal gains the latest offer wins, so that clusters cross together.
        let mut queue: BinaryHeap<_> = (0..count).map(|tensor| (self.gain(tensor), 0, rng.u32(..), tensor)).collect();
        let (mut moves, mut moved) = (Vec::new(), vec![false; count]);
        let (mut total, mut best_total, mut best_moves) = (0, 0, 0);
        while let Some((gain, _, _, tensor)) = queue.pop().filter(|_| moves.len() < best_moves + PATIENCE) {
            self.work += 150;
            if moved[tensor] || gain != self.gain(tensor) || self.populations[self.sides[tensor]] <= least {
                continue;
            }
            self.flip(tensor);
            moved[tensor] = true;
            moves.push(tensor);
            total += gain;
            if total > best_total {
                (best_total, best_moves) = (total, moves.len());
            }
            for other in self.affected_by(tensor) {
                if !moved[other] {
                    queue.push((self.gain(other), moves.len(), rng.u32(..), other));
                }
            }
        }
        moves[best_moves..].iter().for_each(|&tensor| self.flip(tensor));
        self.work += 30 * count as u64;
        best_total > 0
    }
}
