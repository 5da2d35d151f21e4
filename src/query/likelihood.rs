//! The probability of each record.

use std::f64::consts::LN_10;

use super::gradient::Slopes;
use super::request::{Ask, Query};
use super::solver::Solver;
use super::tape_job::reading;
use crate::backend::Wanted;
use crate::error::{ErrorKind, Result};
use crate::graph::{Question, Values};
use crate::model::Instruction;
use crate::plan::{Goal, TapeQuestion};

impl Query<Vec<f64>> {
    /// log₁₀ of the probability of each record, and −∞ for one that is impossible. The answer's `log10_evidence` is
    /// their sum, in which each counts as often as it was [seen](crate::Evidence::counts). With real values it is of a
    /// density.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Records, Step, Tensor};
    ///
    /// let toss = [Step::unitary(Tensor::builtin("H")?, ["q"]), Step::measure(["q"], "y")];
    /// let model = Model::builder().wire("q", 2).step(Step::repeat(5000, toss)).build()?;
    /// let heads = Evidence::new().record("y", Records::new([Some(0); 5000]));
    /// let log10 = Engine::new().run(&model, &Query::likelihoods(), &heads)?.value;
    /// assert!((log10[0] - 5000.0 * 0.5f64.log10()).abs() < 1e-9);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn likelihoods() -> Self {
        Self::new(Likelihoods)
    }
}

#[derive(Debug)]
struct Likelihoods;

impl Likelihoods {
    fn job(solver: &Solver<'_>) -> (Question, Goal) {
        let is_batch = solver.observed.rows() > 1;
        let question = solver.batch_question();
        let padded = is_batch && question.has_gaps() && is_padded(solver);
        (question, if is_batch { Goal::Likelihoods { padded } } else { Goal::Exterior })
    }
}

impl Ask for Likelihoods {
    type Output = Vec<f64>;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.prepare(Self::job(solver))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Vec<f64>, f64)> {
        let job = Self::job(solver);
        let totals = solver.execute(job, solver.inputs())?.totals;
        let log10 = |total| match solver.condition_on(total, 0.0) {
            Err(error) if error.kind() == ErrorKind::ImpossibleEvidence => Ok(f64::NEG_INFINITY),
            other => other,
        };
        let logs = totals.into_iter().map(log10).collect::<Result<Vec<f64>>>()?;
        let sum = solver.observed.log10_of_all(logs.iter().copied());
        Ok((logs, sum))
    }

    fn plan_slopes(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.tape(there_and_back(solver), solver.observed.rows()).map(drop)
    }

    fn answer_with_slopes(&self, solver: &mut Solver<'_>, entries: usize) -> Result<(Vec<f64>, f64, Slopes)> {
        let mut slopes = vec![0.0; entries];
        let logs = likelihoods_with_slopes(solver, &mut slopes)?;
        slopes.iter_mut().for_each(|slope| *slope /= LN_10);
        let sum = solver.observed.log10_of_all(logs.iter().copied());
        Ok((logs, sum, Slopes::of_one_number(slopes)))
    }
}

fn there_and_back(solver: &Solver<'_>) -> TapeQuestion {
    TapeQuestion { goes_back: true, ..reading(&solver.observed) }
}

/// log₁₀ of each record's probability. Adds the slopes of the natural logarithm of the whole batch's, which has none if
/// a record that counts is impossible.
pub(super) fn likelihoods_with_slopes(solver: &mut Solver<'_>, slopes: &mut [f64]) -> Result<Vec<f64>> {
    let found = solver.run_tape(there_and_back(solver), &Wanted::SlopesOfEvidence, slopes)?;
    solver.each_record(|record| match found[record].log10_evidence {
        log10 if solver.observed.count_of(record) > 0.0 => solver.condition_on_log10(log10),
        log10 => Ok(log10),
    })
}

/// Whether the records only end at different passes of one repeat. In a normalised model the passes after a record's
/// end do not matter (Proposition 2). Leaving them out keeps a pure state pure, where summing over them would not.
fn is_padded(solver: &Solver<'_>) -> bool {
    let (model, observed) = (solver.model, &solver.observed);
    let is_plain = |step: &Instruction| matches!(step, Instruction::Apply(_));
    let count = model.steps.iter().find_map(|step| match step {
        Instruction::Repeat { count, body } if *count > 1 && body.iter().all(is_plain) => {
            let own = model.written_only_by(step);
            let is_own_record = |(name, values)| own.contains(name) && matches!(values, &Values::Record(_));
            observed.names.iter().all(is_own_record).then_some(*count)
        }
        _ => None,
    });
    let Some(count) = count.filter(|_| model.is_normalized() && model.named_variables(&model.steps).is_empty()) else {
        return false;
    };
    (0..observed.rows()).all(|record| {
        let mut passes = observed.names.keys().map(|&name| {
            let (known, per_pass) =
                (observed.record(record, name)?.length_before_padding()?, model.names[name].writes / count);
            known.is_multiple_of(per_pass).then_some(known / per_pass)
        });
        passes.next().flatten().is_some_and(|first| passes.all(|other| other == Some(first)))
    })
}
