//! What the two ways of carrying records along a tape have in common.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::branches::Expanded;
use super::mover::{Batch, Mover};
use super::source::Source;
use crate::backend::kernels::{Kernels, SmallEntries, Underflow};
use crate::error::Result;
use crate::model::{NameId, Variable};
use crate::program::currents::Panel;
use crate::program::tape::{Cut, Reading, ReadingKind};
use crate::tensor::stored::{self, Stored};
use crate::tensor::{C64, Tensor, normalize};

/// What a tape gives for one record.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Found {
    pub log10_evidence: f64,
    /// `[looks, observables]`.
    #[serde(with = "stored::numbers")]
    pub looks: Vec<C64>,
    /// The final array, at any scale.
    pub array: Option<Stored>,
    /// Some variables, and their distributions one after another.
    pub probed: Vec<Variable>,
    pub marginals: Vec<f64>,
}

impl Found {
    /// From effect · branch for each value, and its weight.
    pub(super) fn add_marginal(&mut self, variable: Variable, trials: &[C64], weights: &[C64]) {
        let (first, products): (_, Vec<C64>) =
            (self.marginals.len(), trials.iter().zip(weights).map(|(a, b)| a * b).collect());
        self.probed.push(variable);
        self.marginals.resize(first + products.len(), 0.0);
        normalize(&products, &mut self.marginals[first..]);
    }
}

/// What the way back adds to.
pub(super) struct Harvest<'a> {
    /// One for each record of the batch.
    pub found: &'a mut [Found],
    pub probed: &'a BTreeSet<NameId>,
    pub smooths_looks: bool,
    pub gradient: Option<&'a mut [f64]>,
}

impl Harvest<'_> {
    pub fn probes(&self, reading: &Reading) -> bool {
        matches!(reading.kind, ReadingKind::Outcome(_)) && self.probed.contains(&reading.sites[0].first.name)
    }

    pub fn needs_trials(&self, reading: &Reading) -> bool {
        self.probes(reading) || self.gradient.is_some() && reading.has_sloped_weights()
    }
}

/// States, with the logarithm of a factor for each record that they leave out.
#[derive(Clone)]
pub(super) struct Carried<V> {
    pub vectors: V,
    pub ln_factors: Vec<f64>,
}

/// Effect · branch, at any scale for each state. Branches that are left out add nothing.
pub(super) struct Trials {
    /// `[states, each]`.
    pub values: Vec<C64>,
    pub each: usize,
    pub expanded: Option<Arc<Expanded>>,
}

pub(super) trait Carrier {
    /// The states or the effects of a batch. Effects belong to the states as they are stored.
    type Vectors: Clone;
    type Trail;
    type Kernels: Kernels;

    fn mover(&mut self) -> &mut Mover<Self::Kernels>;

    /// The records to carry at once when there is room, and the positions to take at once for that many.
    fn portion(&self, keeps_trails: bool) -> usize;
    fn stretch(&self, records: usize) -> usize;

    /// Tells it how many records will come, of which only the ends and the gradient are wanted; or 0.
    fn expect_whole_records(&mut self, _count: usize) {}

    fn start(&mut self, records: usize) -> Result<Self::Vectors>;

    /// Fills in the looks of `found`, if that is given.
    fn forward(
        &mut self,
        span: Range<usize>,
        source: &Source<'_>,
        states: &mut Carried<Self::Vectors>,
        found: Option<&mut [Found]>,
        keeps_trail: bool,
    ) -> Result<Option<Self::Trail>>;

    fn backward(
        &mut self,
        span: Range<usize>,
        source: &Source<'_>,
        trail: Self::Trail,
        effects: Self::Vectors,
        harvest: &mut Harvest<'_>,
    ) -> Result<Self::Vectors>;

    /// Adds whatever of the gradient it has held back.
    fn finish(&mut self, _gradient: &mut [f64]) -> Result<()> {
        Ok(())
    }

    /// For its mover, with a power of two for each record that the batch leaves out.
    fn as_batch(&mut self, cut: &Cut, states: &Self::Vectors) -> Result<(BatchOf<Self::Kernels>, Vec<i64>)>;

    /// From `[records, entries]` effects of such a batch.
    fn effects_from(&mut self, cut: &Cut, effects: &Tensor, exponents: &[i64]) -> Result<Self::Vectors>;

    /// Of the reading at a position, between the states before it and one effect after it.
    fn trials(
        &mut self,
        position: usize,
        panel: Panel,
        states: &Self::Vectors,
        effect: &Self::Vectors,
    ) -> Result<Trials>;

    /// Whether small entries may have been lost since it was last asked, in a way that [`treat`](Self::treat) can test.
    fn take_underflow(&mut self) -> Result<Underflow> {
        Ok(Underflow::None)
    }

    fn treat(&mut self, _: SmallEntries) {}

    /// Whether a value has been so unlikely that rounding was a notable part of its density.
    fn has_lost_digits(&self) -> bool {
        false
    }
}

type BatchOf<K> = Batch<<K as Kernels>::Buffer>;
