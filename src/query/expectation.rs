//! Expectations: at the end, or after each pass of the top-level repeats.

use super::naming::owned;
use super::request::{Ask, Query, only_answer};
use super::selection::named_wires;
use super::solver::Solver;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::{Instruction, Model};
use crate::plan::Goal;
use crate::tensor::{C64, Tensor, Wide};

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

#[derive(Debug)]
struct Expectation {
    observable: Tensor,
    on: Vec<String>,
}

/// The identity and the observable in one stack, so that one contraction gives the norm and the value with the same
/// rounding.
struct Stacked {
    question: Question,
    stack: Tensor,
    /// What the observable was divided by, to bring it to the identity's scale.
    scale: f64,
}

impl Expectation {
    fn stacked(&self, solver: &Solver<'_>) -> Result<Stacked> {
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
        let stack = if mostly_zero { stack } else { stack.to_dense()? };
        Ok(Stacked { question: Question { wires, ..solver.batch_question() }, stack, scale })
    }
}

impl Ask for Expectation {
    type Output = f64;

    fn main_job(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        self.stacked(solver).map(|stacked| (stacked.question, Goal::Traces(stacked.stack)))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(f64, f64)> {
        only_answer(self, solver)
    }

    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(f64, f64)>> {
        let Stacked { question, stack, scale } = self.stacked(solver)?;
        let outputs = solver.execute((question, Goal::Traces(stack)), solver.inputs())?;
        solver.each_record(|record| {
            let (norm, ratio) = norm_and_ratio(&outputs.array(record));
            Ok((scale * ratio.re, solver.condition_on(norm, ratio.im.abs())?))
        })
    }
}

/// The norm and the expectation from the traces of a stack.
fn norm_and_ratio(traces: &Tensor) -> (Wide, C64) {
    let [norm, value] = [0, 1].map(|at| Wide::new(traces.entries()[at], traces.exponent()));
    (norm, if norm.is_zero() { C64::ZERO } else { value.ratio(norm) })
}

/// A repeat that no other holds.
#[derive(Clone, Copy)]
pub(super) struct TopLevelRepeat {
    /// Among the model's steps.
    pub position: usize,
    count: usize,
}

/// There is at least one.
pub(super) fn top_level_repeats(model: &Model) -> Result<Vec<TopLevelRepeat>> {
    let repeats = model.steps.iter().enumerate().filter_map(|(position, step)| match *step {
        Instruction::Repeat { count, .. } => Some(TopLevelRepeat { position, count }),
        Instruction::Apply(_) => None,
    });
    let none = || Error::new(ErrorKind::InvalidQuery, "the model has no `repeat` with any passes to follow");
    Some(repeats.collect::<Vec<_>>()).filter(|repeats| !repeats.is_empty()).ok_or_else(none)
}

#[derive(Debug)]
struct AfterEachPass(Expectation);

/// For each record: the norm and the expectation after each pass so far.
type Readings = Vec<Vec<(Wide, f64)>>;

impl Stacked {
    /// The job that follows one repeat, or all up to it.
    fn following(&self, repeat: TopLevelRepeat, follows_earlier: bool) -> (Question, Goal) {
        let question = Question { followed: Some(repeat.position), follows_earlier, ..self.question.clone() };
        (question, Goal::Follow(Some(self.stack.clone())))
    }

    /// The job for one moment of a repeat.
    fn after(&self, repeat: TopLevelRepeat, passes: usize) -> (Question, Goal) {
        let question = Question { followed: Some(repeat.position), passes: Some(passes), ..self.question.clone() };
        (question, Goal::Traces(self.stack.clone()))
    }

    /// Following carries the joint state of a repeat's wires. A few passes over many wires may be cheaper as one
    /// contraction each, inside its own light cone. The last of them, `passes` in all, is the dearest.
    fn is_better_apart(
        &self,
        solver: &mut Solver<'_>,
        last: TopLevelRepeat,
        passes: usize,
        together: &(Question, Goal),
    ) -> Result<bool> {
        const QUICK: f64 = 1e9;
        if passes >= solver.model.wires.len() {
            return Ok(false);
        }
        let apart = passes as f64 * solver.time_of(self.after(last, last.count))?;
        Ok(apart < QUICK || apart < solver.time_of(together.clone())?)
    }

    /// Whether one job should follow all repeats, which takes a time linear in their number.
    fn follows_all_at_once(&self, solver: &mut Solver<'_>, repeats: &[TopLevelRepeat]) -> Result<bool> {
        let [first, .., last] = *repeats else { return Ok(false) };
        let (together, inputs) = (self.following(last, true), solver.inputs());
        // A factor counts in every reading, however late its variables are written.
        if !solver.model.factors.is_empty()
            || solver.resumes(&self.following(first, false), &inputs)?
            || solver.resumes(&self.after(first, 1), &inputs)?
        {
            return Ok(false);
        }
        let passes = repeats.iter().map(|repeat| repeat.count).fold(0, usize::saturating_add);
        let is_best = |solver: &mut Solver<'_>| -> Result<bool> {
            Ok(!self.is_better_apart(solver, last, passes, &together)? && solver.time_of(together.clone())?.is_finite())
        };
        // One repeat at a time can set apart a write that a later step names.
        is_best(solver).or_else(|error| if error.kind() == ErrorKind::Unsupported { Ok(false) } else { Err(error) })
    }

    fn read_one_repeat(&self, solver: &mut Solver<'_>, repeat: TopLevelRepeat, readings: &mut Readings) -> Result<()> {
        let following = self.following(repeat, false);
        let is_apart = solver.resumes(&self.after(repeat, 1), &solver.inputs())?
            || !solver.resumes(&following, &solver.inputs())?
                && self.is_better_apart(solver, repeat, repeat.count, &following)?;
        if !is_apart {
            return follow(solver, following, readings);
        }
        for passes in 1..=repeat.count {
            let outputs = solver.execute(self.after(repeat, passes), solver.inputs())?;
            for (record, readings) in readings.iter_mut().enumerate() {
                let (norm, ratio) = norm_and_ratio(&outputs.array(record));
                readings.push((norm, ratio.re));
            }
        }
        Ok(())
    }
}

fn follow(solver: &mut Solver<'_>, job: (Question, Goal), readings: &mut Readings) -> Result<()> {
    let mut outputs = solver.execute(job, solver.inputs())?;
    for (record, readings) in readings.iter_mut().enumerate() {
        let report = outputs.take_report(record);
        readings.extend(report.norms.into_iter().zip(report.expectations));
    }
    Ok(())
}

impl Ask for AfterEachPass {
    type Output = Vec<f64>;

    fn main_job(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        let (stacked, repeats) = (self.0.stacked(solver)?, top_level_repeats(solver.model)?);
        Ok(stacked.following(repeats[repeats.len() - 1], stacked.follows_all_at_once(solver, &repeats)?))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Vec<f64>, f64)> {
        only_answer(self, solver)
    }

    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(Vec<f64>, f64)>> {
        let (stacked, repeats) = (self.0.stacked(solver)?, top_level_repeats(solver.model)?);
        let count = solver.observed.rows() as f64 * repeats.iter().map(|repeat| repeat.count as f64).sum::<f64>();
        ensure_fits(&format!("a list of {count} values"), 96.0 * count)?;
        let mut readings = vec![Vec::new(); solver.observed.rows()];
        if stacked.follows_all_at_once(solver, &repeats)? {
            follow(solver, stacked.following(repeats[repeats.len() - 1], true), &mut readings)?;
        } else {
            repeats.iter().try_for_each(|&repeat| stacked.read_one_repeat(solver, repeat, &mut readings))?;
        }
        solver.each_record(|record| {
            let mut log10_evidence = 0.0;
            for (pass, &(norm, _)) in readings[record].iter().enumerate() {
                log10_evidence =
                    solver.condition_on(norm, 0.0).map_err(|error| error.at(format!("pass {}", pass + 1)))?;
            }
            Ok((readings[record].iter().map(|(_, value)| stacked.scale * value).collect(), log10_evidence))
        })
    }
}
