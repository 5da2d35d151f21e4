//! Reads traces at one moment: the end of a model, or a given pass.

use super::grouping::Stacked;
use crate::error::Result;
use crate::graph::{Question, for_each_operation};
use crate::model::Model;
use crate::plan::Goal;
use crate::query::solver::Solver;
use crate::tensor::{C64, Wide};

/// In the planner's units: a job that is not worth comparing with another.
pub(super) const QUICK: f64 = 1e9;

/// Of one record.
#[derive(Clone, Default)]
pub(super) struct Readings {
    /// At each moment.
    pub norms: Vec<Wide>,
    /// `[moments, traces]`: each further trace over the norm.
    pub ratios: Vec<C64>,
}

/// Whether one step acts on most wires, so that no light cone is narrow.
pub(super) fn has_wide_step(model: &Model) -> bool {
    let mut widest = 0;
    for_each_operation(&model.steps, 1, &mut |operation, _| widest = operation.wires.len().max(widest));
    2 * widest > model.wires.len()
}

impl Stacked {
    /// The job for the moment that `question` asks about.
    pub fn job(&self, question: Question) -> (Question, Goal) {
        (Question { wires: self.wires.clone(), ..question }, Goal::Traces(self.traces.clone()))
    }
}

/// Runs a job of [`Goal::Traces`], and appends one moment to the readings of each record.
pub(super) fn read_moment(solver: &mut Solver<'_>, job: (Question, Goal), readings: &mut [Readings]) -> Result<()> {
    let outputs = solver.execute(job, solver.inputs())?;
    for (record, readings) in readings.iter_mut().enumerate() {
        let array = outputs.array(record);
        let mut traces = array.entries().iter().map(|&trace| Wide::new(trace, array.exponent()));
        let norm = traces.next().expect("the norm is first");
        readings.norms.push(norm);
        readings.ratios.extend(traces.map(|trace| if norm.is_zero() { C64::ZERO } else { trace.ratio(norm) }));
    }
    Ok(())
}
