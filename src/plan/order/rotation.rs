//! A contraction tree that changes by rotations: ((a, b), c) becomes ((a, c), b).
//!
//! A rotation changes one intermediate result and the cost of two steps, so it is judged in constant time. It is
//! judged by the ratio of those two steps' costs, not the whole tree's, so each part is polished at its own scale.

use fastrand::Rng;

use super::bits::ones;
use super::hypergraph::Hypergraph;
use super::network::Path;
use super::options::Objective;
use super::tree::post_order;

/// Evenly spaced quantiles of the cost ratio that the Metropolis rule accepts, so that a move needs no logarithm.
pub(super) struct Thresholds([f64; 64]);

impl Thresholds {
    pub fn at(temperature: f64) -> Self {
        // The margin lets moves between equal costs through despite rounding.
        Self(std::array::from_fn(|quantile| ((quantile as f64 + 0.5) / 64.0).powf(-temperature) * (1.0 + 1e-12)))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub operands: [u32; 2],
    pub entries: f64,
    /// The product of the sizes of the indices that this step sums out.
    pub summed: f64,
}

/// The path of a tree with these nodes.
pub(super) fn path_of(nodes: &[Node]) -> Path {
    post_order(nodes.len().div_ceil(2), |node| nodes[node].operands.map(|operand| operand as usize).into())
}

/// A tree whose root is its last node, with the indices of each node as a set of bits.
pub(super) struct Rotor<const WORDS: usize> {
    pub leaves: usize,
    pub nodes: Vec<Node>,
    pub legs: Vec<[u64; WORDS]>,
    sizes: Box<[[f64; 64]; WORDS]>,
    /// The cost of an entry of an intermediate result, which is written once and read once.
    entry_cost: f64,
    inverse_cap: f64,
    penalty: f64,
    pub work: u64,
}

impl<const WORDS: usize> Rotor<WORDS> {
    pub fn new(graph: &Hypergraph, path: &[(usize, usize)], objective: Objective) -> Self {
        let mut rotor = Self {
            leaves: graph.tensors.len(),
            nodes: Vec::with_capacity(2 * graph.tensors.len()),
            legs: Vec::with_capacity(2 * graph.tensors.len()),
            sizes: Box::new([[1.0; 64]; WORDS]),
            entry_cost: 2.0 * objective.traffic_weight(),
            inverse_cap: 0.0,
            penalty: 1.0,
            work: 0,
        };
        rotor.sizes.as_flattened_mut()[..graph.sizes.len()].copy_from_slice(&graph.sizes);
        for tensor in &graph.tensors {
            let mut legs = [0; WORDS];
            tensor.iter().for_each(|index| legs[index / 64] |= 1 << (index % 64));
            rotor.legs.push(legs);
            rotor.nodes.push(Node { operands: [0; 2], entries: graph.entries(tensor), summed: 1.0 });
        }
        let mut uses = graph.uses.clone();
        for &(left, right) in path {
            rotor.push_step(left, right, &mut uses);
        }
        rotor
    }

    fn push_step(&mut self, left: usize, right: usize, uses: &mut [u32]) {
        let mut legs = [0; WORDS];
        let (mut shared, mut summed) = (1.0, 1.0);
        for (word, legs) in legs.iter_mut().enumerate() {
            *legs = self.legs[left][word] | self.legs[right][word];
            for bit in ones(self.legs[left][word] & self.legs[right][word]) {
                shared *= self.sizes[word][bit];
                uses[64 * word + bit] -= 1;
                if uses[64 * word + bit] == 1 {
                    summed *= self.sizes[word][bit];
                    *legs ^= 1 << bit;
                }
            }
        }
        let entries = self.nodes[left].entries * self.nodes[right].entries / (shared * summed);
        self.nodes.push(Node { operands: [left as u32, right as u32], entries, summed });
        self.legs.push(legs);
    }

    /// Multiplies the cost of each step whose result exceeds `cap` by `penalty` and by the square of the excess.
    pub fn set_cap(&mut self, cap: f64, penalty: f64) {
        (self.inverse_cap, self.penalty) = (cap.recip(), penalty);
    }

    /// Gives `index` another size, in all the steps that involve it.
    pub fn resize(&mut self, index: usize, size: f64) {
        let (word, bit) = (index / 64, index % 64);
        let former = std::mem::replace(&mut self.sizes[word][bit], size);
        let holds = |node: usize| self.legs[node][word] >> bit & 1 == 1;
        for (number, node) in self.nodes.iter_mut().enumerate() {
            if holds(number) {
                node.entries = node.entries / former * size;
            } else if number >= self.leaves && holds(node.operands[0] as usize) {
                node.summed = node.summed / former * size;
            }
        }
        self.work += 4 * self.leaves as u64;
    }

    /// The part of the objective that is due to a step and its result.
    pub fn cost(&self, entries: f64, summed: f64) -> f64 {
        let excess = entries * self.inverse_cap;
        entries * (summed + self.entry_cost) * if excess > 1.0 { self.penalty * excess * excess } else { 1.0 }
    }

    pub fn value(&self) -> f64 {
        self.nodes[self.leaves..].iter().map(|node| self.cost(node.entries, node.summed)).sum()
    }

    /// The entries of the largest result.
    pub fn largest(&self) -> f64 {
        self.nodes[self.leaves..].iter().map(|node| node.entries).fold(0.0, f64::max)
    }

    /// Offers every step one rotation.
    pub fn sweep(&mut self, thresholds: &Thresholds, rng: &mut Rng) {
        for parent in self.leaves..self.nodes.len() {
            let random = rng.u32(..) as usize;
            let operands = self.nodes[parent].operands;
            let side = (random & 1) ^ usize::from((operands[random & 1] as usize) < self.leaves);
            if operands[side] as usize >= self.leaves {
                self.try_rotation(parent, side, random >> 1 & 1, thresholds.0[(random >> 2) % 64]);
            }
        }
        self.work += 4 * self.leaves as u64;
    }

    /// Exchanges operand `swapped` of `parent`'s operand `side` with `parent`'s other operand, unless that multiplies
    /// the cost of the two steps by more than `threshold`.
    #[inline(always)]
    fn try_rotation(&mut self, parent: usize, side: usize, swapped: usize, threshold: f64) {
        let upper = self.nodes[parent];
        let (child, c) = (upper.operands[side] as usize, upper.operands[side ^ 1] as usize);
        let lower = self.nodes[child];
        let (a, b) = (lower.operands[swapped ^ 1] as usize, lower.operands[swapped] as usize);
        let [legs_a, legs_b, legs_c, legs_parent] = [a, b, c, parent].map(|node| &self.legs[node]);

        // Few indices are shared, so visiting them one by one beats counting bits, and suits any sizes.
        let overlap = (0..WORDS).fold(0, |mask, word| mask | u64::from(legs_a[word] & legs_c[word] != 0) << word);
        let (mut shared, mut summed, mut visited) = (1.0, 1.0, 0);
        for word in ones(overlap) {
            let needed = legs_b[word] | legs_parent[word];
            for bit in ones(legs_a[word] & legs_c[word]) {
                shared *= self.sizes[word][bit];
                summed *= [self.sizes[word][bit], 1.0][(needed >> bit & 1) as usize];
                visited += 1;
            }
        }
        self.work += 24 + WORDS as u64 / 2 + 2 * visited;

        let entries = self.nodes[a].entries * self.nodes[c].entries / (shared * summed);
        let summed_above = upper.summed * lower.summed / summed;
        let before = self.cost(lower.entries, lower.summed) + self.cost(upper.entries, upper.summed);
        let after = self.cost(entries, summed) + self.cost(upper.entries, summed_above);
        if after <= before * threshold {
            self.legs[child] =
                std::array::from_fn(|word| (legs_a[word] | legs_c[word]) & (legs_b[word] | legs_parent[word]));
            self.nodes[child] = Node { operands: [a as u32, c as u32], entries, summed };
            self.nodes[parent] =
                Node { operands: [child as u32, b as u32], entries: upper.entries, summed: summed_above };
            self.work += 12;
        }
    }
}
