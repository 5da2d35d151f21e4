//! What differs from one run of a program to the next.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::kernels::SmallEntries;
use super::outputs::Report;
use crate::graph::Observed;
use crate::model::Variable;
use crate::tensor::{C64, choose, normalize};

#[derive(Clone, Default)]
pub(crate) struct Inputs {
    pub observed: Arc<Observed>,
    /// Values for probed variables, on top of the evidence.
    pub assumed: BTreeMap<Variable, usize>,
    pub seed: u64,
    /// The number of this run's first shot, so that every shot has random numbers of its own.
    pub first_shot: usize,
    /// How many shots are wanted. A program that was planned for a fixed number draws that many.
    pub shots: usize,
    pub small_entries: SmallEntries,
}

impl Inputs {
    pub(super) fn value(&self, record: usize, variable: Variable) -> Option<usize> {
        self.assumed.get(&variable).copied().or_else(|| self.observed.value(record, variable))
    }
}

/// A uniform number in [0, 1) for one variable in one shot. It does not depend on the order of the draws, so a seed
/// gives the same shots however they are batched.
pub(crate) fn uniform(seed: u64, shot: usize, variable: Variable) -> f64 {
    // SplitMix64's finaliser, over each part of the key in turn.
    let mix = |state: u64, part: usize| {
        let state = (state ^ part as u64).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let state = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let state = (state ^ state >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        state ^ state >> 31
    };
    let bits = [0, shot, variable.name, variable.write].into_iter().fold(seed, mix);
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

/// With the number of a shot, all that its random number for one digit depends on.
#[derive(Clone, Copy)]
pub(crate) struct DrawKey {
    pub seed: u64,
    pub first_shot: usize,
    pub variable: Variable,
}

impl DrawKey {
    /// For the digit whose place value is `divisor`.
    pub fn new(inputs: &Inputs, variable: Variable, divisor: usize) -> Self {
        let seed = inputs.seed ^ (divisor as u64 - 1).wrapping_mul(0xd6e8_feb8_6659_fd93);
        Self { seed, first_shot: inputs.first_shot, variable }
    }
}

/// Makes the draws of one digit on the host. `shaders/random.wgsl` makes the same ones on a GPU.
pub(super) struct Drawer {
    key: DrawKey,
    probabilities: Vec<f64>,
}

pub(super) struct Drawn {
    pub value: usize,
    /// Never 0, so that it can be divided by.
    pub probability: f64,
}

impl Drawn {
    pub fn certain(value: usize) -> Self {
        Self { value, probability: 1.0 }
    }
}

impl Drawer {
    pub fn new(key: DrawKey) -> Self {
        Self { key, probabilities: Vec::new() }
    }

    /// Draws for one shot of this run, and adds the draw's probability to `report`.
    pub fn draw(&mut self, shot: usize, weights: &[C64], report: &mut Report) -> Drawn {
        self.probabilities.resize(weights.len(), 0.0);
        let irregularity = normalize(weights, &mut self.probabilities);
        let DrawKey { seed, first_shot, variable } = self.key;
        let value = choose(&self.probabilities, uniform(seed, first_shot + shot, variable));
        report.add_draws(shot, self.probabilities[value].log10(), irregularity);
        Drawn { value, probability: self.probabilities[value].max(f64::MIN_POSITIVE) }
    }
}
