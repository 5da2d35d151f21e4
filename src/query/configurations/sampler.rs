//! Independent weighted samples whose mean is the partition sum.
//!
//! Each sample is drawn variable by variable among the solutions of the linear constraints, with a probability that is
//! known and is zero only where q is. Dividing by it makes the mean unbiased whatever zeros q has, which the
//! harmonic mean of a Markov chain would not be.

use fastrand::Rng;

use super::guide::{Guide, Summary};
use super::linear::{Echelon, Move};
use super::product::{LogTable, Product};
use crate::error::Result;
use crate::tensor::C64;

/// Entries that the guide may fill.
pub(super) const GUIDE_BUDGET: usize = 1 << 21;

pub(super) struct Sampler<'a> {
    product: &'a Product,
    echelon: Echelon,
    guide: Guide,
    /// The ρ = 1/T, 2/T, …, 1 that a sample passes through; 1 is no annealing.
    temperatures: usize,
    /// Each with the factors that it changes.
    moves: Vec<(Move, Vec<usize>)>,
}

/// A sample's share of the partition sum is `exp(log_weight) · phase`.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub log_weight: f64,
    /// The mean of the phases of the configuration and of its conjugate.
    pub phase: C64,
}

impl<'a> Sampler<'a> {
    /// Draws from |q|. `None` if q is zero everywhere.
    pub fn from_magnitude(product: &'a Product) -> Result<Option<Self>> {
        Self::guided_by(product, product.factors.iter().map(|factor| factor.magnitude.clone()))
    }

    /// Draws uniformly where q is not zero, and then anneals. `None` if q is zero everywhere.
    pub fn from_uniform(product: &'a Product, temperatures: usize) -> Result<Option<Self>> {
        let support = |table: &LogTable| {
            let logs = table.logs.iter().map(|&log| if log.is_finite() { 0.0 } else { log }).collect();
            LogTable { scope: table.scope.clone(), logs }
        };
        let tables = product.factors.iter().map(|factor| &factor.magnitude);
        let supports = tables.filter(|table| table.logs.contains(&f64::NEG_INFINITY)).map(support);
        let Some(sampler) = Self::guided_by(product, supports)? else { return Ok(None) };
        let moves = if temperatures > 1 { sampler.moves_with_factors()? } else { Vec::new() };
        Ok(Some(Self { temperatures, moves, ..sampler }))
    }

    fn guided_by(product: &'a Product, tables: impl Iterator<Item = LogTable>) -> Result<Option<Self>> {
        let Some(echelon) = Echelon::of(product)? else { return Ok(None) };
        let tables: Vec<LogTable> = tables.collect();
        let mut guide = Guide::new(&product.sizes, tables.iter().cloned(), Summary::Sum, GUIDE_BUDGET)?;
        if !guide.exact {
            // An approximate guide loses sight of equalities that hold only through many constraints together, such
            // as those between the two halves of a reversible circuit.
            let representatives = echelon.representatives();
            if representatives.iter().enumerate().any(|(variable, &first)| first != variable) {
                let merged = tables.iter().map(|table| table.merged(&representatives));
                guide = Guide::new(&product.sizes, merged, Summary::Sum, GUIDE_BUDGET)?;
            }
        }
        Ok((!guide.vanishes).then_some(Self { product, echelon, guide, temperatures: 1, moves: Vec::new() }))
    }

    fn moves_with_factors(&self) -> Result<Vec<(Move, Vec<usize>)>> {
        let mut meeting = vec![Vec::new(); self.product.sizes.len()];
        for (at, factor) in self.product.factors.iter().enumerate() {
            factor.magnitude.variables().for_each(|variable| meeting[variable].push(at));
        }
        let with_factors = |change: Move| {
            let mut factors: Vec<usize> =
                change.iter().flat_map(|&(variable, _)| &meeting[variable]).copied().collect();
            factors.sort_unstable();
            factors.dedup();
            (change, factors)
        };
        Ok(self.echelon.moves()?.into_iter().map(with_factors).collect())
    }

    /// About how many table entries one sample reads.
    pub fn cost(&self) -> f64 {
        let per_sweep: usize = self.moves.iter().map(|(_, factors)| 2 * factors.len()).sum();
        let per_draw = self.product.sizes.iter().sum::<usize>() + 4 * self.product.factors.len() + 1;
        per_draw as f64 + per_sweep as f64 * self.temperatures as f64
    }

    /// Leaves the configuration in `values`.
    pub fn sample(&self, rng: &mut Rng, values: &mut [usize]) -> Sample {
        const MISS: Sample = Sample { log_weight: f64::NEG_INFINITY, phase: C64::ZERO };
        let Some(log_probability) = self.draw(rng, values) else { return MISS };
        let mut log_magnitude = self.product.log_magnitude(values);
        if log_magnitude == f64::NEG_INFINITY {
            return MISS;
        }
        // Annealed importance sampling: unbiased even if the moves cannot reach every configuration.
        let step = 1.0 / self.temperatures as f64;
        let mut log_weight = step * log_magnitude - log_probability;
        for level in 1..self.temperatures {
            log_magnitude += self.sweep(level as f64 * step, rng, values);
            log_weight += step * log_magnitude;
        }
        let (paired, single) = self.product.phases(values);
        Sample { log_weight, phase: single * paired.re }
    }

    /// Returns the logarithm of the probability of what it drew, or `None` at a dead end.
    fn draw(&self, rng: &mut Rng, values: &mut [usize]) -> Option<f64> {
        let (mut log_probability, mut weights) = (0.0, Vec::new());
        for (variable, &size) in self.product.sizes.iter().enumerate() {
            let allowed = self.echelon.allowed(variable, values);
            if allowed.spacing == size {
                values[variable] = allowed.first;
                continue;
            }
            weights.clear();
            for value in (allowed.first..size).step_by(allowed.spacing) {
                values[variable] = value;
                weights.push(self.guide.score(variable, values));
            }
            let (chosen, probability) = choose(&mut weights, rng)?;
            values[variable] = allowed.first + chosen * allowed.spacing;
            log_probability += probability.ln();
        }
        Some(log_probability)
    }

    /// Tries every move once, keeping |q|^ρ invariant, and returns the change in log |q|.
    fn sweep(&self, rho: f64, rng: &mut Rng, values: &mut [usize]) -> f64 {
        let mut gained = 0.0;
        for (change, factors) in &self.moves {
            let modulus = self.product.sizes[change[0].0];
            let local = |values: &[usize]| -> f64 {
                factors.iter().map(|&factor| self.product.factors[factor].magnitude.at(values)).sum()
            };
            let shift = |values: &mut [usize], times: usize| {
                change
                    .iter()
                    .for_each(|&(variable, step)| values[variable] = (values[variable] + times * step) % modulus);
            };
            let (before, times) = (local(values), rng.u64(1..modulus as u64) as usize);
            shift(values, times);
            let gain = local(values) - before;
            // Barker's rule, which for a bit is a Gibbs step.
            if rng.f64() * (1.0 + (-rho * gain).exp()) < 1.0 {
                gained += gain;
            } else {
                shift(values, modulus - times);
            }
        }
        gained
    }
}

/// Picks a position in proportion to the exponentials of `logs`, which it overwrites; with its probability.
fn choose(logs: &mut [f64], rng: &mut Rng) -> Option<(usize, f64)> {
    let largest = logs.iter().copied().reduce(f64::max).filter(|largest| largest.is_finite())?;
    logs.iter_mut().for_each(|log| *log = (*log - largest).exp());
    let total: f64 = logs.iter().sum();
    let chosen = crate::tensor::choose(logs, rng.f64() * total);
    Some((chosen, logs[chosen] / total))
}
