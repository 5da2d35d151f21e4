//! The moves that change the slices of a tree while it is annealed: drop one, add one, or both.

use fastrand::Rng;

use super::bits::members;
use super::rotation::{Node, Rotor};

/// Steps with less than this share of the cost do not vote for the next slice.
const LEAST_VOTE: f64 = 0.002;

/// How often a move starts by dropping a slice.
const DROP_SHARE: f64 = 0.8;

pub(super) struct SliceSet<'a> {
    pub indices: Vec<usize>,
    /// The size of each index when it is not sliced.
    sizes: &'a [f64],
    votes: Vec<f64>,
}

impl<'a> SliceSet<'a> {
    pub fn new<const WORDS: usize>(sizes: &'a [f64], indices: &[usize], rotor: &mut Rotor<WORDS>) -> Self {
        indices.iter().for_each(|&index| rotor.resize(index, 1.0));
        Self { indices: indices.to_vec(), sizes, votes: vec![0.0; sizes.len()] }
    }

    /// Makes a move if the Metropolis rule accepts what it does to the cost of all slices.
    /// While a result has more entries than `limit`, slices are added at any cost: it may take many before one pays.
    pub fn try_move<const WORDS: usize>(
        &mut self,
        rotor: &mut Rotor<WORDS>,
        limit: f64,
        temperature: f64,
        rng: &mut Rng,
    ) {
        if rotor.largest() > limit {
            if let Some(index) = self.elect(rotor, |node, _| node.entries > limit, None, rng) {
                self.toggle(index, rotor);
            }
            return;
        }
        let acceptable = self.value(rotor) * (1.0 - rng.f64()).powf(-temperature);
        let dropped = rng.choice(&self.indices).copied().filter(|_| rng.f64() < DROP_SHARE);
        if let Some(index) = dropped {
            self.toggle(index, rotor);
            if self.value(rotor) <= acceptable && rotor.largest() <= limit {
                return;
            }
        }
        let least = LEAST_VOTE * rotor.value();
        if let Some(index) = self.elect(rotor, |_, cost| cost >= least, dropped, rng) {
            self.toggle(index, rotor);
            if self.value(rotor) <= acceptable && rotor.largest() <= limit {
                return;
            }
            self.toggle(index, rotor);
        }
        if let Some(index) = dropped {
            self.toggle(index, rotor);
        }
    }

    fn value<const WORDS: usize>(&self, rotor: &mut Rotor<WORDS>) -> f64 {
        rotor.work += 2 * rotor.leaves as u64;
        self.indices.iter().fold(rotor.value(), |value, &index| value * self.sizes[index])
    }

    fn toggle<const WORDS: usize>(&mut self, index: usize, rotor: &mut Rotor<WORDS>) {
        if let Some(position) = self.indices.iter().position(|&sliced| sliced == index) {
            self.indices.swap_remove(position);
            rotor.resize(index, self.sizes[index]);
        } else {
            self.indices.push(index);
            rotor.resize(index, 1.0);
        }
    }

    /// An index, neither sliced nor just dropped, that the results of the dearest voting steps hold.
    fn elect<const WORDS: usize>(
        &mut self,
        rotor: &mut Rotor<WORDS>,
        may_vote: impl Fn(&Node, f64) -> bool,
        dropped: Option<usize>,
        rng: &mut Rng,
    ) -> Option<usize> {
        self.votes.fill(0.0);
        for (node, legs) in rotor.nodes.iter().zip(&rotor.legs).skip(rotor.leaves) {
            let cost = rotor.cost(node.entries, node.summed);
            if may_vote(node, cost) {
                members(*legs).for_each(|index| self.votes[index] += cost);
                rotor.work += 120;
            }
        }
        self.indices.iter().chain(&dropped).for_each(|&index| self.votes[index] = 0.0);
        rotor.work += (5 * rotor.leaves + 2 * self.votes.len()) as u64;
        let candidates = self.votes.iter().zip(0..).filter(|&(&votes, _)| votes > 0.0);
        let noisy = candidates.map(|(votes, index)| (votes * (1.0 + 0.3 * rng.f64()), index));
        noisy.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, index)| index)
    }
}
