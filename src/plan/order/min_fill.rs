//! Elimination by least fill: sum out the index that makes the fewest pairs of other indices meet for the first time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use super::bits::{BitMatrix, members, ones};
use super::builder::{Builder, sort_key};
use super::elimination::Buckets;
use super::hypergraph::Hypergraph;
use super::tree::Tree;

/// The most indices for which the quadratic adjacency matrix is worth building.
pub(super) const MAX_INDICES: usize = 8192;

/// The work between two looks at the clock.
const CHARGED_WORK: u64 = 5000;

/// Each index's fill is scaled by a random factor from 1 to `1 + noise`. The graph must have at most [`MAX_INDICES`].
pub(super) fn min_fill(builder: &mut Builder, noise: f64, rng: &mut Rng) -> Option<Tree> {
    let graph = builder.graph;
    let mut buckets = Buckets::new(builder);
    let mut fills = Fills::new(graph);
    for legs in &graph.tensors {
        fills.connect_all(legs);
        fills.charge(builder)?;
    }
    let biases: Vec<f64> = graph.sizes.iter().map(|_| 1.0 + noise * rng.f64()).collect();
    let mut done = graph.open.clone();
    let mut queue = BinaryHeap::new();
    loop {
        for index in fills.changed.drain(..) {
            fills.is_changed[index] = false;
            if !done[index] {
                let fill = fills.fill[index];
                queue.push(Reverse((sort_key(fill as f64 * biases[index]), rng.u32(..), index, fill)));
                fills.work += 60;
            }
        }
        fills.charge(builder)?;
        let Some(Reverse((_, _, index, fill))) = queue.pop() else { return builder.finish() };
        if !done[index] && fill == fills.fill[index] {
            done[index] = true;
            buckets.eliminate(index, builder)?;
            fills.eliminate(index);
        }
    }
}

/// The graph in which indices are adjacent when a tensor holds both, with each index's fill kept up to date.
struct Fills {
    adjacent: BitMatrix,
    weights: Vec<i64>,
    /// The total weight of each index's neighbours.
    degree: Vec<i64>,
    /// The sum of the products of the weights of each index's pairs of neighbours that are not adjacent.
    fill: Vec<i64>,
    changed: Vec<usize>,
    is_changed: Vec<bool>,
    work: u64,
}

impl Fills {
    fn new(graph: &Hypergraph) -> Self {
        let count = graph.sizes.len();
        Self {
            adjacent: BitMatrix::new(count, count),
            weights: graph.integer_weights(),
            degree: vec![0; count],
            fill: vec![0; count],
            changed: (0..count).collect(),
            is_changed: vec![true; count],
            work: 0,
        }
    }

    /// Passes the work done on to `builder` every so often, and gives up if that makes it late.
    fn charge(&mut self, builder: &mut Builder) -> Option<()> {
        if self.work < CHARGED_WORK {
            return Some(());
        }
        builder.work += std::mem::take(&mut self.work);
        (!builder.is_late()).then_some(())
    }

    fn add_fill(&mut self, index: usize, amount: i64) {
        self.fill[index] += amount;
        if !std::mem::replace(&mut self.is_changed[index], true) {
            self.changed.push(index);
        }
    }

    fn connect(&mut self, a: usize, b: usize) {
        let (mut common, pair) = (0, self.weights[a] * self.weights[b]);
        for word in 0..self.adjacent.width {
            for bit in ones(self.adjacent.row(a)[word] & self.adjacent.row(b)[word]) {
                common += self.weights[64 * word + bit];
                self.add_fill(64 * word + bit, -pair);
                self.work += 2;
            }
        }
        for (index, other) in [(a, b), (b, a)] {
            self.add_fill(index, self.weights[other] * (self.degree[index] - common));
            self.degree[index] += self.weights[other];
            self.adjacent.insert(index, other);
        }
        self.work += 30 + self.adjacent.width as u64;
    }

    fn connect_all(&mut self, indices: &[usize]) {
        for (position, &a) in indices.iter().enumerate() {
            for &b in &indices[..position] {
                if !self.adjacent.contains(a, b) {
                    self.connect(a, b);
                }
            }
        }
        self.work += indices.len().pow(2) as u64;
    }

    fn eliminate(&mut self, index: usize) {
        let neighbours: Vec<usize> = members(self.adjacent.row(index).iter().copied()).collect();
        self.connect_all(&neighbours);
        for &neighbour in &neighbours {
            self.adjacent.remove(neighbour, index);
            self.degree[neighbour] -= self.weights[index];
            // The neighbours now form a clique, so only those outside it were strangers to `index`.
            let strangers = self.degree[neighbour] - (self.degree[index] - self.weights[neighbour]);
            self.add_fill(neighbour, -self.weights[index] * strangers);
        }
        self.work += 60 + 10 * neighbours.len() as u64;
    }
}
