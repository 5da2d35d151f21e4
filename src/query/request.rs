//! The common form of every question.

use std::fmt;
use std::sync::Arc;

use super::answer::PerRecord;
use super::gradient::{Slopes, no_gradient, with_all_varied};
use super::solver::Solver;
use crate::error::Result;

/// A question whose answer is a `T`. An [`Engine`](crate::Engine) runs it on any model that has the names it uses.
///
/// Among variables, `y` is the last write to that name, `y@3` its fourth, and `y@*` all of them in order. A circuit's
/// register stands for its bits, highest first.
pub struct Query<T>(pub(super) Arc<dyn Ask<Output = T>>);

/// One kind of question.
pub(super) trait Ask: fmt::Debug + Send + Sync {
    type Output;

    /// Plans the job that does most of the work.
    fn plan(&self, solver: &mut Solver<'_>) -> Result<()>;

    /// The answer, and log₁₀ of the evidence's probability.
    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Self::Output, f64)>;

    /// The same for each record of a batch. Unless a question knows better, they take turns.
    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(Self::Output, f64)>> {
        let batch = Arc::clone(&solver.observed);
        let answer = |record: usize| {
            let answer = solver.nested(solver.model, Arc::new(batch.only(record)), |solver| self.answer(solver));
            answer.map_err(|error| solver.in_record(error, record))
        };
        (0..batch.rows()).map(answer).collect()
    }

    /// As [`plan`](Self::plan), for the next method.
    fn plan_slopes(&self, _solver: &mut Solver<'_>) -> Result<()> {
        Err(no_gradient())
    }

    /// The answer with its slopes, in a model that has this many varied numbers.
    fn answer_with_slopes(&self, _solver: &mut Solver<'_>, _entries: usize) -> Result<(Self::Output, f64, Slopes)> {
        Err(no_gradient())
    }
}

/// The answer of a question that takes whole batches, where there must be just one record.
pub(super) fn only_answer<A: Ask>(ask: &A, solver: &mut Solver<'_>) -> Result<(A::Output, f64)> {
    solver.ensure_one_record()?;
    Ok(ask.answer_each(solver)?.swap_remove(0))
}

impl<T> Query<T> {
    pub(super) fn new(ask: impl Ask<Output = T> + 'static) -> Self {
        Self(Arc::new(ask))
    }
}

impl<T: 'static> Query<T> {
    /// The same question for each record of a batch. The answer's `log10_evidence` is the sum of theirs, and a record
    /// of probability 0 is an error that names it.
    ///
    /// Distributions, states, expectations and marginals take all records through the model together.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Records, Tensor};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     steps = [{ repeat = 2, steps = [{ unitary = "H", on = ["q"] }, { measure = ["q"], to = "y" }] }]"#)?;
    /// let records = Evidence::new().record("y", Records::batch([[Some(1), Some(0)], [None, Some(1)]])?);
    /// let query = Query::expectation(Tensor::builtin("Z")?, ["q"]).for_each_record();
    /// let each = Engine::new().run(&model, &query, &records)?.value;
    /// assert_eq!([each[0].value, each[1].value], [1.0, -1.0]);
    /// assert!((each[1].log10_evidence - 0.5f64.log10()).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn for_each_record(self) -> Query<Vec<PerRecord<T>>> {
        Query::new(ForEachRecord(self))
    }

    /// The same question, whose [`Answer::gradient`](crate::Answer::gradient) has the derivatives by all parameters.
    ///
    /// They are those of a distribution, of one Hermitian observable in the final state, or of the `log10_evidence` of
    /// likelihoods. No other question has any. Each outcome of a distribution takes a run of its own.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Tensor};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     parameters = { theta = 0.3 }
    ///     steps = [{ unitary = "ry(theta)", on = ["q"] }]"#)?;
    /// let query = Query::expectation(Tensor::builtin("Z")?, ["q"]).with_gradient();
    /// let gradient = Engine::new().run(&model, &query, &Evidence::new())?.gradient.unwrap();
    /// assert!((gradient[0].values[0] + 0.3f64.sin()).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    #[must_use]
    pub fn with_gradient(self) -> Self {
        Self::new(WithGradient(self))
    }
}

struct ForEachRecord<T>(Query<T>);

impl<T> Ask for ForEachRecord<T> {
    type Output = Vec<PerRecord<T>>;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        self.0.0.plan(solver)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Self::Output, f64)> {
        let answers = self.0.0.answer_each(solver)?.into_iter();
        let each: Self::Output = answers.map(|(value, log10_evidence)| PerRecord { value, log10_evidence }).collect();
        let log10_evidence = solver.observed.log10_of_all(each.iter().map(|one| one.log10_evidence));
        Ok((each, log10_evidence))
    }

    fn plan_slopes(&self, solver: &mut Solver<'_>) -> Result<()> {
        self.0.0.plan_slopes(solver)
    }

    fn answer_with_slopes(&self, solver: &mut Solver<'_>, entries: usize) -> Result<(Self::Output, f64, Slopes)> {
        solver.ensure_one_record()?;
        let (value, log10_evidence, slopes) = self.0.0.answer_with_slopes(solver, entries)?;
        Ok((vec![PerRecord { value, log10_evidence }], log10_evidence, slopes))
    }
}

struct WithGradient<T>(Query<T>);

impl<T> Ask for WithGradient<T> {
    type Output = T;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        with_all_varied(solver, |solver, _| self.0.0.plan_slopes(solver))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(T, f64)> {
        let (value, log10_evidence, slopes) =
            with_all_varied(solver, |solver, entries| self.0.0.answer_with_slopes(solver, entries))?;
        solver.gradient = Some(slopes.by_parameter(solver.model)?);
        Ok((value, log10_evidence))
    }

    /// An answer has room for one gradient.
    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(T, f64)>> {
        solver.ensure_one_record()?;
        Ok(vec![self.answer(solver)?])
    }

    fn plan_slopes(&self, solver: &mut Solver<'_>) -> Result<()> {
        self.0.0.plan_slopes(solver)
    }

    fn answer_with_slopes(&self, solver: &mut Solver<'_>, entries: usize) -> Result<(T, f64, Slopes)> {
        self.0.0.answer_with_slopes(solver, entries)
    }
}

impl<T> fmt::Debug for WithGradient<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("WithGradient").field(&self.0).finish()
    }
}

impl<T> fmt::Debug for ForEachRecord<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("ForEachRecord").field(&self.0).finish()
    }
}

impl<T> Clone for Query<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> fmt::Debug for Query<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
