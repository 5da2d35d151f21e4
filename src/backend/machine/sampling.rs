//! Draws values. Each depends on the last, so the choices are made on the host, from weights that the backend makes.

use rayon::prelude::*;

use super::fused::{Rows, Transitions, digits, dot, known_value};
use super::walk::at_common_scale;
use super::{Machine, Series};
use crate::backend::kernels::Kernels;
use crate::error::Result;
use crate::graph::Register;
use crate::model::Variable;
use crate::plan::{Passes, ValueId};
use crate::tensor::{C64, Tensor, choose, normalize, rescale};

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

/// One shot's draws so far.
#[derive(Default)]
struct Drawer {
    seed: u64,
    shot: usize,
    probabilities: Vec<f64>,
    log10_probability: f64,
    irregularity: f64,
}

impl Drawer {
    /// A value and its probability.
    fn draw(&mut self, variable: Variable, weights: &[C64]) -> (usize, f64) {
        self.probabilities.resize(weights.len(), 0.0);
        self.irregularity = self.irregularity.max(normalize(weights, &mut self.probabilities));
        let value = choose(&self.probabilities, uniform(self.seed, self.shot, variable));
        self.log10_probability += self.probabilities[value].log10();
        (value, self.probabilities[value].max(f64::MIN_POSITIVE))
    }
}

impl<K: Kernels> Machine<K> {
    fn drawer(&self, shot: usize) -> Drawer {
        Drawer { seed: self.inputs.seed, shot: self.inputs.first_shot + shot, ..Drawer::default() }
    }

    fn record_shot(&mut self, shot: usize, drawer: &Drawer) {
        let logs = &mut self.report.log10_probabilities;
        logs.resize(logs.len().max(shot + 1), 0.0);
        logs[shot] += drawer.log10_probability;
        self.report.irregularity = self.report.irregularity.max(drawer.irregularity);
    }

    pub(super) fn draw(&mut self, register: Register, size: usize, weights: ValueId) -> Result<K::Buffer> {
        let weights = self.download(self.value(weights).clone())?;
        let (cell, shots) = (self.registers[register], weights.entries().len() / size);
        let variable = cell.variable.expect("a probe's register is loaded from a variable");
        let mut indicators = vec![C64::ZERO; shots * size];
        for (shot, weights) in weights.entries().chunks(size).enumerate() {
            let mut drawer = self.drawer(shot);
            let (value, probability) = cell.value.map_or_else(|| drawer.draw(variable, weights), |known| (known, 1.0));
            indicators[shot * size + value] = C64::from(probability.recip());
            self.report
                .draws
                .entry(register)
                .or_insert_with(|| Series::new(variable, 1, shots))
                .values
                .push(value as u32);
            self.record_shot(shot, &drawer);
        }
        self.kernels.upload(&Tensor::from_parts([shots * size], indicators))
    }

    /// Takes every shot through the passes from `first` on. `effects` holds, last pass first, the effect after each
    /// pass: once for all shots, or for each in turn.
    pub(super) fn draw_stretch(
        &mut self,
        passes: &Passes,
        table: &Transitions,
        first: usize,
        symbols: &[u32],
        effects: &[C64],
        states: &mut Rows,
    ) {
        let size = table.dimension;
        let effects: Vec<&[C64]> = effects.chunks(symbols.len() * size).collect();
        let mut drawers: Vec<Drawer> = (0..states.exponents.len()).map(|shot| self.drawer(shot)).collect();
        let shots =
            drawers.par_iter_mut().zip(states.entries.par_chunks_mut(size).zip(&mut states.exponents)).enumerate();
        let drawn: Vec<Vec<u32>> = shots
            .map(|(shot, (drawer, (state, exponent)))| {
                let mut path =
                    Path { passes, table, drawer, state, exponent, results: Vec::new(), weights: Vec::new() };
                let steps = symbols.iter().zip(effects[shot % effects.len()].rchunks(size)).enumerate();
                steps
                    .map(|(pass, (&symbol, effect))| path.advance(first + pass, symbol as usize, effect) as u32)
                    .collect()
            })
            .collect();
        for (site, place) in digits(passes).filter(|(site, _)| site.probed) {
            let value = |symbol: u32| symbol / place as u32 % (site.size as u32 + 1);
            let values = (0..symbols.len()).flat_map(|pass| drawn.iter().map(move |shot| value(shot[pass])));
            self.report
                .draws
                .get_mut(&site.register)
                .expect("a series is opened before it is filled")
                .values
                .extend(values);
        }
        drawers.iter().enumerate().for_each(|(shot, drawer)| self.record_shot(shot, drawer));
        self.tick((3 * symbols.len() * drawers.len() * size * size) as f64);
    }
}

/// One shot on its way through a fused loop.
struct Path<'a> {
    passes: &'a Passes,
    table: &'a Transitions,
    drawer: &'a mut Drawer,
    state: &'a mut [C64],
    exponent: &'a mut i64,
    results: Vec<C64>,
    weights: Vec<C64>,
}

impl Path<'_> {
    fn try_symbols(&mut self, symbols: impl Iterator<Item = usize>) {
        self.results.clear();
        for symbol in symbols {
            self.results.extend(self.table.matrix(symbol).chunks(self.state.len()).map(|row| dot(row, self.state)));
        }
    }

    /// Draws the unknown sites of one pass in turn, and returns its symbol with them filled in.
    fn advance(&mut self, pass: usize, mut symbol: usize, effect: &[C64]) -> usize {
        let (size, mut chosen, mut likelihood) = (self.state.len(), None, 1.0);
        for (site, place) in digits(self.passes) {
            if !site.probed || known_value(symbol, site, place).is_some() {
                continue;
            }
            let lowest = symbol - site.size * place;
            let trials = (0..site.size).map(|value| lowest + value * place);
            self.try_symbols(trials.clone());
            let scaled = self
                .results
                .chunks(size)
                .zip(trials)
                .map(|(next, trial)| (dot(effect, next), self.table.exponents[trial]));
            at_common_scale(scaled, &mut self.weights);
            let (value, probability) = self.drawer.draw(site.variable(pass), &self.weights);
            (symbol, chosen, likelihood) = (lowest + value * place, Some(value), likelihood * probability);
        }
        if chosen.is_none() {
            self.try_symbols([symbol].into_iter());
        }
        let next = &self.results[chosen.unwrap_or(0) * size..][..size];
        self.state.iter_mut().zip(next).for_each(|(entry, next)| *entry = next / likelihood.max(f64::MIN_POSITIVE));
        *self.exponent = self.exponent.saturating_add(self.table.exponents[symbol]).saturating_add(rescale(self.state));
        symbol
    }
}
