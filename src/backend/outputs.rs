//! What a run hands back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::graph::Register;
use crate::model::Variable;
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Tensor, Wide, normalize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Outputs {
    /// For each record, the largest entry of its array, which for a scalar is the partition sum. For followed loops,
    /// the norm after the last pass.
    pub totals: Vec<Wide>,
    /// By record. One that has nothing but its total is left out.
    pub reports: BTreeMap<usize, Report>,
    /// Small entries may have been lost beside large ones.
    pub underflowed: bool,
    /// The limit of some evolution came from a sparse solver on the CPU.
    #[serde(default)]
    pub solved_on_the_host: bool,
}

/// What one record gives besides its total.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Report {
    /// The result of a sum, unless it is a scalar.
    pub array: Option<Stored>,
    /// The norm after each pass of the followed loops.
    pub norms: Vec<Wide>,
    /// For each of those passes, the real parts of the other traces over that norm, and their imaginary parts.
    pub expectations: Vec<f64>,
    #[serde(default)]
    pub imaginary_parts: Vec<f64>,
    /// The distribution of each probe.
    pub marginals: BTreeMap<Register, PerWrite<f64>>,
    /// The value of each probe in each shot.
    pub draws: BTreeMap<Register, PerWrite<u32>>,
    /// log₁₀ of each shot's probability.
    pub log10_probabilities: Vec<f64>,
    /// The largest share of any probe's weight that was not real and non-negative.
    pub irregularity: f64,
}

/// `width` numbers for each of the writes `first`, `first + stride`, and so on.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PerWrite<T> {
    pub first: Variable,
    pub stride: usize,
    pub width: usize,
    pub values: Vec<T>,
}

impl<T: Clone + Default> PerWrite<T> {
    pub(super) fn new(first: Variable, stride: usize, width: usize) -> Self {
        Self { first, stride, width, values: Vec::new() }
    }

    pub fn rows(&self) -> impl Iterator<Item = (Variable, &[T])> {
        let variable = |row: usize| Variable { write: self.first.write + row * self.stride, ..self.first };
        self.values.chunks(self.width).enumerate().map(move |(row, values)| (variable(row), values))
    }

    /// The numbers of the write in this pass. They are zero until they are set.
    pub(super) fn of_pass(&mut self, pass: usize) -> &mut [T] {
        self.values.resize(self.values.len().max((pass + 1) * self.width), T::default());
        &mut self.values[pass * self.width..][..self.width]
    }
}

impl Outputs {
    pub fn report(&mut self, record: usize) -> &mut Report {
        self.reports.entry(record).or_default()
    }

    pub fn take_report(&mut self, record: usize) -> Report {
        self.reports.remove(&record).unwrap_or_default()
    }

    pub fn set_array(&mut self, record: usize, array: Tensor) {
        self.totals[record] = Wide::largest_of(&array);
        if array.entries().len() > 1 {
            self.report(record).array = Some(Stored(array));
        }
    }

    /// The result of a sum.
    pub fn array(&self, record: usize) -> Tensor {
        match self.reports.get(&record).and_then(|report| report.array.as_ref()) {
            Some(Stored(array)) => array.clone(),
            None => Wide::to_tensor(&self.totals[record..=record]),
        }
    }

    /// Sets one of the passes of all followed loops, from the traces of the identity and of the observables.
    pub(super) fn set_reading(&mut self, record: usize, pass: usize, traces: &[C64], exponent: i64) {
        let (norm, count) = (Wide::new(traces[0], exponent), traces.len() - 1);
        let report = self.reports.entry(record).or_default();
        if pass >= report.norms.len() {
            report.norms.resize(pass + 1, norm);
            report.expectations.resize((pass + 1) * count, 0.0);
            self.totals[record] = norm;
        }
        report.imaginary_parts.resize(report.expectations.len(), 0.0);
        report.norms[pass] = norm;
        for (at, &trace) in (pass * count..).zip(&traces[1..]) {
            let ratio = if norm.is_zero() { C64::ZERO } else { Wide::new(trace, exponent).ratio(norm) };
            (report.expectations[at], report.imaginary_parts[at]) = (ratio.re, ratio.im);
        }
    }
}

impl PerWrite<f64> {
    /// Appends a distribution: certain if the value is `known`, else like `weights`. Returns its irregularity.
    #[inline]
    pub(super) fn push_marginal(&mut self, known: Option<usize>, weights: &[C64]) -> f64 {
        let start = self.values.len();
        self.values.extend((0..self.width).map(|value| f64::from(known == Some(value))));
        if known.is_some() { 0.0 } else { normalize(weights, &mut self.values[start..]) }
    }
}

impl Report {
    /// Counts in what a shot has drawn.
    pub(super) fn add_draws(&mut self, shot: usize, log10_probability: f64, irregularity: f64) {
        self.log10_probabilities.resize(self.log10_probabilities.len().max(shot + 1), 0.0);
        self.log10_probabilities[shot] += log10_probability;
        self.irregularity = self.irregularity.max(irregularity);
    }

    /// The register's list must be open.
    pub(super) fn add_marginal(&mut self, register: Register, known: Option<usize>, weights: &[C64]) {
        let list = self.marginals.get_mut(&register).expect("a list is opened before it is filled");
        self.irregularity = self.irregularity.max(list.push_marginal(known, weights));
    }
}
