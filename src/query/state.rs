//! Density matrices.

use super::naming::owned;
use super::request::{Ask, Query, only_answer};
use super::selection::resolve_wires;
use super::solver::Solver;
use crate::error::Result;
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::plan::Goal;
use crate::tensor::{C64, Tensor, Wide};

impl Query<Tensor> {
    /// The final density matrix of these wires given the evidence, with trace 1. With none, of all wires.
    pub fn state(on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(State(owned(on)))
    }
}

/// A square matrix divided by its trace, that trace, and how far the matrix was from Hermitian with a non-negative
/// diagonal.
pub(super) fn unit_trace(matrix: &Tensor) -> (Tensor, Wide, f64) {
    let (entries, size) = (matrix.entries(), matrix.entries().len().isqrt());
    let trace: C64 = entries.iter().step_by(size + 1).sum();
    let mirror = |at: usize| entries[at % size * size + at / size].conj();
    let excess = |at: usize| {
        (entries[at] - mirror(at)).l1_norm() - if at.is_multiple_of(size + 1) { entries[at].re.min(0.0) } else { 0.0 }
    };
    let irregularity =
        (0..entries.len()).map(excess).fold(0.0, f64::max) / matrix.magnitudes().largest.max(f64::MIN_POSITIVE);
    let normalized: Vec<C64> = (0..entries.len()).map(|at| (entries[at] + mirror(at)) / (2.0 * trace.re)).collect();
    (Tensor::from_parts([size, size], normalized), Wide::new(trace, matrix.exponent()), irregularity)
}

#[derive(Debug)]
struct State(Vec<String>);

impl State {
    fn job(&self, solver: &Solver<'_>) -> Result<(Question, Goal)> {
        let ((wires, size), records) = (resolve_wires(solver.model, &self.0)?, solver.observed.rows());
        ensure_fits(&format!("the states of {records} records"), 32.0 * records as f64 * (size as f64).powi(2))?;
        Ok((Question { wires, ..solver.batch_question() }, Goal::Exterior))
    }
}

impl Ask for State {
    type Output = Tensor;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.prepare(self.job(solver)?)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Tensor, f64)> {
        only_answer(self, solver)
    }

    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(Tensor, f64)>> {
        let job = self.job(solver)?;
        let outputs = solver.execute(job, solver.inputs())?;
        solver.each_record(|record| {
            let (state, trace, irregularity) = unit_trace(&outputs.array(record));
            Ok((state, solver.condition_on(trace, irregularity)?))
        })
    }
}
