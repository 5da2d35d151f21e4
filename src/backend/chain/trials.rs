//! Tries the values of an unknown digit on some vectors, and weighs the results.

use super::carrier::Carrier;
use super::dictionary::Direction;
use crate::backend::sweep::{Scaled, States, Sweep};
use crate::error::Result;
use crate::tensor::C64;

/// States that each go through one link with some value filled in.
pub(super) struct Trials {
    pub states: States,
    letters: Vec<u32>,
    weights: Vec<C64>,
}

/// One link of one segment.
#[derive(Clone, Copy)]
pub(super) struct LinkAt {
    pub segment: usize,
    pub link: usize,
}

impl Trials {
    pub fn like(states: &States) -> Self {
        Self { states: states.empty_like(), letters: Vec::new(), weights: Vec::new() }
    }

    pub fn clear(&mut self, width: usize) {
        self.states.resize(0);
        self.states.width = width;
        self.letters.clear();
    }

    pub fn add(&mut self, carrier: &mut Carrier<'_>, at: LinkAt, symbol: u32, states: &States, vector: usize) {
        self.letters.push(carrier.dictionaries[at.segment].letter(at.link, symbol));
        self.states.push_from(states, vector);
    }

    pub fn run(&mut self, carrier: &mut Carrier<'_>, at: LinkAt, direction: Direction) -> Result<()> {
        take_through(carrier, at, direction, &self.letters, &mut self.states)
    }

    /// The weights of `count` trials from `first` on, at a common scale. They are dot products with a vector of
    /// `partner` or, with none, squared norms.
    pub fn weigh(&mut self, first: usize, count: usize, partner: Option<(&States, usize)>) -> &[C64] {
        let weight = |trial: usize| {
            let (other, at) = partner.unwrap_or((&self.states, trial));
            self.states.dot(trial, other, at)
        };
        at_one_scale((first..first + count).map(weight), &mut self.weights)
    }
}

/// Sets `weights` to `numbers` times one power of two.
pub(super) fn at_one_scale(numbers: impl Iterator<Item = Scaled>, weights: &mut Vec<C64>) -> &[C64] {
    // The common scale is that of the largest exponent so far.
    let mut common: Option<i64> = None;
    weights.clear();
    for number in numbers {
        if number.mantissa != 0.0 && common.is_none_or(|common| number.exponent > common) {
            let rescaled = |earlier: &C64| Scaled { mantissa: earlier.re, exponent: common.unwrap_or(0) };
            weights.iter_mut().for_each(|earlier| earlier.re = rescaled(earlier).in_units_of(number.exponent));
            common = Some(number.exponent);
        }
        weights.push(number.in_units_of(common.unwrap_or(0)).into());
    }
    weights
}

/// Takes each vector through one link by its own letter.
pub(super) fn take_through(
    carrier: &mut Carrier<'_>,
    at: LinkAt,
    direction: Direction,
    letters: &[u32],
    states: &mut States,
) -> Result<()> {
    let Some(&first) = letters.first() else { return Ok(()) };
    let matrices = carrier.dictionaries[at.segment].matrices(direction);
    let time = letters.len() as f64 * matrices[first as usize].step_time(1.0);
    carrier.host.sweep(Sweep { matrices, symbols: letters, states, history: None }, time)
}
