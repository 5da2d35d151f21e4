//! What a run hands back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::graph::Register;
use crate::model::Variable;
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Wide, normalize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Report {
    /// The first output of a sum.
    pub array: Option<Stored>,
    /// For each record, the largest entry of its array, which for a scalar is the partition sum. For a followed loop,
    /// the first of its two traces after each pass.
    pub totals: Vec<Wide>,
    /// The second trace over the first, after each pass of a followed loop.
    pub expectations: Vec<f64>,
    /// The distribution of each probe.
    pub marginals: BTreeMap<Register, Series<f64>>,
    /// The value of each probe in each shot.
    pub draws: BTreeMap<Register, Series<u32>>,
    /// log₁₀ of each shot's probability.
    pub log10_probabilities: Vec<f64>,
    /// The largest share of any probe's weight that was not real and non-negative.
    pub irregularity: f64,
    /// Small entries may have been lost beside large ones.
    pub underflowed: bool,
}

/// `width` numbers for each of the writes `first`, `first + stride`, and so on.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Series<T> {
    pub first: Variable,
    pub stride: usize,
    pub width: usize,
    pub values: Vec<T>,
}

impl<T> Series<T> {
    pub(super) fn new(first: Variable, stride: usize, width: usize) -> Self {
        Self { first, stride, width, values: Vec::new() }
    }

    pub fn rows(&self) -> impl Iterator<Item = (Variable, &[T])> {
        let variable = |row: usize| Variable { write: self.first.write + row * self.stride, ..self.first };
        self.values.chunks(self.width).enumerate().map(move |(row, values)| (variable(row), values))
    }
}

impl Report {
    /// Appends a distribution to the register's series: certain if the value is `known`, else like `weights`.
    pub(super) fn add_marginal(&mut self, register: Register, known: Option<usize>, weights: &[C64]) {
        let series = self.marginals.get_mut(&register).expect("a series is opened before it is filled");
        let start = series.values.len();
        series.values.resize(start + series.width, 0.0);
        match known {
            Some(value) => series.values[start + value] = 1.0,
            None => self.irregularity = self.irregularity.max(normalize(weights, &mut series.values[start..])),
        }
    }
}
