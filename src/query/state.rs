//! Density matrices and expectations.

use super::Query;
use super::distribution::run_for_array;
use super::request::{Ask, owned};
use super::selection::{named_wires, resolve_wires};
use super::solver::Solver;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::Instruction;
use crate::plan::{Goal, Picture};
use crate::tensor::{C64, Tensor, Wide};

impl Query<Tensor> {
    /// The final density matrix of these wires given the evidence, with trace 1. With none, of all wires.
    pub fn state(on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(State(owned(on)))
    }
}

impl Query<f64> {
    /// tr(ρO) for a Hermitian observable, in the final state of these wires given the evidence.
    pub fn expectation(observable: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(Expectation { observable, on: owned(on) })
    }
}

impl Query<Vec<f64>> {
    /// tr(ρO) after each pass of the outermost repeats, given the evidence up to there. The answer's
    /// `log10_evidence` covers the evidence up to the last pass.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
    ///
    /// let rabi = Step::repeat(3, [Step::evolve(Tensor::builtin("X")?, 0.25, ["q"])]);
    /// let model = Model::builder().wire("q", 2).step(rabi).build()?;
    /// let query = Query::expectation_after_each_pass(Tensor::builtin("Z")?, ["q"]);
    /// let values = Engine::new().run(&model, &query, &Evidence::new())?.value;
    /// assert!((values[2] - 1.5f64.cos()).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn expectation_after_each_pass(observable: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(AfterEachPass(Expectation { observable, on: owned(on) }))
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

/// The positions of the model's top-level repeats.
pub(super) fn outermost_repeats(solver: &Solver<'_>) -> Result<Vec<usize>> {
    let steps = solver.model.steps.iter().enumerate();
    let repeats: Vec<usize> =
        steps.filter(|(_, step)| matches!(step, Instruction::Repeat { .. })).map(|(at, _)| at).collect();
    if repeats.is_empty() {
        return Err(Error::new(ErrorKind::InvalidQuery, "the model has no `repeat` with any passes to follow"));
    }
    Ok(repeats)
}

#[derive(Debug)]
struct State(Vec<String>);

impl Ask for State {
    type Output = Tensor;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        Ok((Question { wires: resolve_wires(solver.model, &self.0)?.0, ..solver.question()? }, Goal::Exterior))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Tensor, f64)> {
        let job = self.pose(solver)?;
        let (state, trace, irregularity) = unit_trace(&run_for_array(solver, job)?.0);
        Ok((state, solver.condition_on(trace, irregularity)?))
    }
}

#[derive(Debug)]
struct Expectation {
    observable: Tensor,
    on: Vec<String>,
}

impl Expectation {
    /// The identity and the observable in one stack, so that one contraction gives the norm and the value with the
    /// same rounding. The observable is brought to the identity's scale; its own is returned.
    fn stacked(&self, solver: &Solver<'_>) -> Result<(Question, Tensor, f64)> {
        const TOLERANCE: f64 = 1e-6;
        /// Up to this size a sparse observable is cheaper as an ordinary factor.
        const LARGEST_MADE_DENSE: usize = 64;
        let (wires, size) = named_wires(solver.model, &self.on)?;
        let refuse = |kind, cause: String| Err(Error::new(kind, cause).at("the observable"));
        let observable = self.observable.unscaled();
        let largest = observable.magnitudes().largest;
        if observable.shape() != [size, size] {
            return refuse(
                ErrorKind::Shape,
                format!("it has shape {:?}, and its wires need [{size}, {size}]", observable.shape()),
            );
        }
        if !largest.is_finite() {
            return refuse(ErrorKind::InvalidQuery, "it has a NaN or infinite entry".into());
        }
        let observable = observable.to_sparse()?;
        if let Some(row) = observable.non_hermitian_row(TOLERANCE) {
            return refuse(
                ErrorKind::InvalidQuery,
                format!("it is not Hermitian: row {row} is not the conjugate of column {row}"),
            );
        }
        let scale = if largest > 0.0 { largest } else { 1.0 };
        let scaled = observable.stored().map(|(row, column, entry)| (size + row, column, entry / scale));
        let stack = Tensor::from_entries([2 * size, size], (0..size).map(|row| (row, row, C64::ONE)).chain(scaled))?;
        let mostly_zero = size > LARGEST_MADE_DENSE && observable.entries().len() / size <= size / 16;
        let stack =
            if mostly_zero && solver.engine.picture != Picture::Heisenberg { stack } else { stack.to_dense()? };
        Ok((Question { wires, ..solver.question()? }, stack, scale))
    }
}

impl Ask for Expectation {
    type Output = f64;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        self.stacked(solver).map(|(question, stack, _)| (question, Goal::Traces(stack)))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(f64, f64)> {
        let (question, stack, scale) = self.stacked(solver)?;
        let (norm, ratio) = norm_and_ratio(&run_for_array(solver, (question, Goal::Traces(stack)))?.0);
        Ok((scale * ratio.re, solver.condition_on(norm, ratio.im.abs())?))
    }
}

#[derive(Debug)]
struct AfterEachPass(Expectation);

impl Ask for AfterEachPass {
    type Output = Vec<f64>;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        let (question, stack, _) = self.0.stacked(solver)?;
        Ok((Question { followed: outermost_repeats(solver)?.pop(), ..question }, Goal::Follow(Some(stack))))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Vec<f64>, f64)> {
        let (question, stack, scale) = self.0.stacked(solver)?;
        let (mut values, mut log10_evidence) = (Vec::new(), 0.0);
        for repeat in outermost_repeats(solver)? {
            let Instruction::Repeat { count, .. } = solver.model.steps[repeat] else { continue };
            ensure_fits(&format!("a list of {count} values"), 64.0 * count as f64)?;
            let question = Question { followed: Some(repeat), ..question.clone() };
            for (norm, value) in traces_after_each_pass(solver, question, &stack, count)? {
                log10_evidence =
                    solver.condition_on(norm, 0.0).map_err(|error| error.at(format!("pass {}", values.len() + 1)))?;
                values.push(scale * value);
            }
        }
        Ok((values, log10_evidence))
    }
}

/// The norm and the expectation from the traces of a stack.
fn norm_and_ratio(traces: &Tensor) -> (Wide, C64) {
    let [norm, value] = [0, 1].map(|at| Wide::new(traces.entries()[at], traces.exponent()));
    (norm, if norm.is_zero() { C64::ZERO } else { value.ratio(norm) })
}

/// Following a repeat carries the joint state of all its wires. A few passes over many wires may be cheaper as one
/// contraction each, inside its own light cone.
fn traces_after_each_pass(
    solver: &mut Solver<'_>,
    question: Question,
    stack: &Tensor,
    count: usize,
) -> Result<Vec<(Wide, f64)>> {
    const QUICK: f64 = 1e9;
    let follow = (question.clone(), Goal::Follow(Some(stack.clone())));
    let after = |passes: usize| (Question { passes: Some(passes), ..question.clone() }, Goal::Traces(stack.clone()));
    let few_passes = count < solver.model.wires.len();
    let apart = if few_passes { count as f64 * solver.time_of(after(count))? } else { f64::INFINITY };
    if apart < QUICK || (few_passes && apart < solver.time_of(follow.clone())?) {
        let traces = |passes| Ok(norm_and_ratio(&run_for_array(solver, after(passes))?.0));
        return (1..=count).map(traces).map(|traces: Result<_>| traces.map(|(norm, ratio)| (norm, ratio.re))).collect();
    }
    let report = solver.execute(follow, solver.inputs())?;
    Ok(report.totals.into_iter().zip(report.expectations).collect())
}
