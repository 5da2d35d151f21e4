//! Running means and variances of weighted samples, in units of the largest weight so far.

use super::sampler::Sample;
use crate::tensor::C64;

pub(super) struct Tally {
    /// There is only one configuration, so the mean is exact.
    certain: bool,
    count: f64,
    /// The logarithm of the unit.
    pub log_unit: f64,
    pub mean: C64,
    /// Σ |sample − mean|², by Welford's update.
    scatter: f64,
    weights: f64,
    squared_weights: f64,
    outcomes: Vec<OutcomeSums>,
}

/// Each has a unit of its own, so that a new largest weight need not visit them all.
#[derive(Clone, Copy)]
struct OutcomeSums {
    log_unit: f64,
    sum: C64,
    squares: f64,
}

impl OutcomeSums {
    fn in_units(self, log_unit: f64) -> Self {
        let shrink = if self.log_unit == log_unit { 1.0 } else { (self.log_unit - log_unit).exp() };
        Self { log_unit, sum: self.sum * shrink, squares: self.squares * shrink * shrink }
    }
}

impl Tally {
    pub fn new(outcomes: usize, certain: bool) -> Self {
        let log_unit = f64::NEG_INFINITY;
        let outcomes = vec![OutcomeSums { log_unit, sum: C64::ZERO, squares: 0.0 }; outcomes];
        Self {
            certain,
            count: 0.0,
            log_unit,
            mean: C64::ZERO,
            scatter: 0.0,
            weights: 0.0,
            squared_weights: 0.0,
            outcomes,
        }
    }

    pub fn add(&mut self, sample: Sample, outcome: usize) {
        if sample.log_weight > self.log_unit {
            let shrink = (self.log_unit - sample.log_weight).exp();
            self.log_unit = sample.log_weight;
            self.mean *= shrink;
            self.weights *= shrink;
            self.scatter *= shrink * shrink;
            self.squared_weights *= shrink * shrink;
        }
        let weight = if sample.log_weight.is_finite() { (sample.log_weight - self.log_unit).exp() } else { 0.0 };
        let share = sample.phase * weight;
        let deviation = share - self.mean;
        self.count += 1.0;
        self.mean += deviation / self.count;
        self.scatter += deviation.norm_sqr() * (1.0 - 1.0 / self.count);
        self.weights += weight;
        self.squared_weights += weight * weight;
        let sums = self.outcomes[outcome].in_units(self.log_unit);
        self.outcomes[outcome] =
            OutcomeSums { sum: sums.sum + share, squares: sums.squares + share.norm_sqr(), ..sums };
    }

    /// At least one sample's share of the mean, since samples that all agree may only have missed something rare.
    pub fn standard_error(&self) -> f64 {
        if self.certain || self.weights == 0.0 {
            return 0.0;
        }
        let scatter = self.scatter.max(self.squared_weights / self.effective_samples());
        (scatter / (self.count * (self.count - 1.0))).sqrt()
    }

    /// How many samples of equal weight would be worth as much: (Σ w)² / Σ w².
    pub fn effective_samples(&self) -> f64 {
        if self.weights == 0.0 { 0.0 } else { self.weights * self.weights / self.squared_weights }
    }

    pub fn average_phase(&self) -> C64 {
        if self.weights == 0.0 { C64::ZERO } else { self.mean * self.count / self.weights }
    }

    /// Each outcome's share of the mean, which must not be zero, with its standard error to first order. No error is
    /// smaller than one effective sample, since an outcome that was never drawn may only be rare.
    pub fn shares(&self) -> Vec<(C64, f64)> {
        let outcomes = || self.outcomes.iter().map(|sums| sums.in_units(self.log_unit));
        let (total, squares) = (self.mean * self.count, outcomes().map(|sums| sums.squares).sum::<f64>());
        let share = |sums: OutcomeSums| {
            let share = sums.sum / total;
            let scatter = sums.squares * (1.0 - share).norm_sqr() + (squares - sums.squares) * share.norm_sqr();
            (share, scatter.max(squares / self.effective_samples()).sqrt() / total.norm())
        };
        outcomes().map(share).collect()
    }
}
