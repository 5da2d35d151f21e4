//! Shots while they are being drawn.

use crate::error::Result;
use crate::memory::ensure_fits;
use crate::query::selection::Selection;
use crate::query::solver::Solver;

#[derive(Clone, Copy, Debug)]
pub(super) struct Wanted {
    pub shots: usize,
    pub seed: u64,
}

pub(super) struct Shots {
    pub wanted: Wanted,
    pub selection: Selection,
    /// `[shots, variables]`.
    pub values: Vec<usize>,
    pub log10_probabilities: Vec<f64>,
    pub log10_evidence: f64,
}

impl Shots {
    /// With the values that the evidence gives, and zero for the others.
    pub fn of_known(solver: &Solver<'_>, selection: &Selection, wanted: Wanted) -> Result<Self> {
        ensure_fits("these shots", 8.0 * wanted.shots as f64 * selection.len() as f64)?;
        let known: Vec<usize> =
            selection.variables().map(|variable| solver.observed.value(0, variable).unwrap_or(0)).collect();
        let (values, log10_probabilities) = (known.repeat(wanted.shots), vec![0.0; wanted.shots]);
        Ok(Self { wanted, selection: selection.clone(), values, log10_probabilities, log10_evidence: 0.0 })
    }
}
