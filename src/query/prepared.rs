//! Running a query: once, or many times from one plan.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::answer::Answer;
use super::distribution::unfinished;
use super::engine::Engine;
use super::evidence::Evidence;
use super::request::Query;
use super::solver::{Kept, Latest, Solver};
use crate::backend::{Backend, Device, Precision};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::plan::Plan;
use crate::tensor::Tensor;

impl Engine {
    /// Plans a query and runs it once.
    pub fn run<T>(&self, model: &Model, query: &Query<T>, evidence: &Evidence) -> Result<Answer<T>> {
        Prepared::new(self, model, query).run(evidence)
    }

    /// Plans a query for evidence like this, to be inspected or run many times.
    pub fn prepare<'m, T>(&self, model: &'m Model, query: &Query<T>, evidence: &Evidence) -> Result<Prepared<'m, T>> {
        let mut prepared = Prepared::new(&Self { orders: Some(Arc::default()), ..self.clone() }, model, query);
        prepared.solve(evidence, |solver, query| query.0.plan(solver))?;
        Ok(prepared)
    }
}

/// A planned query, whose tensors stay on the backend between runs.
///
/// The plan depends on which variables the evidence knows, not on their values. Evidence about other variables is
/// planned anew.
///
/// ```
/// use qfg::{Engine, Evidence, Model, Query};
///
/// let model = Model::from_toml(r#"steps = [
///     { draw = [0.5, 0.5], to = "sent" },
///     { draw = [[0.9, 0.1], [0.1, 0.9]], select = ["sent"], to = "received" },
/// ]"#)?;
/// let received = |value| Evidence::new().given("received", value);
/// let mut posterior = Engine::new().prepare(&model, &Query::probabilities(["sent"]), &received(0))?;
/// assert_eq!(posterior.plan().slices, 1.0);
/// for value in [0, 1] {
///     assert!((posterior.run(&received(value))?.value.probabilities[value] - 0.9).abs() < 1e-12);
/// }
/// # Ok::<(), qfg::Error>(())
/// ```
pub struct Prepared<'m, T> {
    model: Cow<'m, Model>,
    kept: Kept,
    query: Query<T>,
}

impl<'m, T> Prepared<'m, T> {
    fn new(engine: &Engine, model: &'m Model, query: &Query<T>) -> Self {
        Self { model: Cow::Borrowed(model), kept: Kept::new(engine.clone(), model), query: query.clone() }
    }

    fn solve<R>(
        &mut self,
        evidence: &Evidence,
        work: impl FnOnce(&mut Solver<'_>, &Query<T>) -> Result<R>,
    ) -> Result<R> {
        self.kept.solve(&self.model, evidence, |solver| work(solver, &self.query))
    }

    /// The same plan with its own copy of the model, whose tensors it shares. It borrows nothing, so it can be stored
    /// anywhere and sent to another thread.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query};
    ///
    /// let model = Model::from_toml(r#"steps = [{ draw = [0.25, 0.75], to = "y" }]"#)?;
    /// let mut owned = Engine::new().prepare(&model, &Query::probabilities(["y"]), &Evidence::new())?.into_owned();
    /// drop(model);
    /// let answer = std::thread::spawn(move || owned.run(&Evidence::new())).join().unwrap()?;
    /// assert_eq!(answer.value.probabilities, [0.25, 0.75]);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn into_owned(self) -> Prepared<'static, T> {
        Prepared { model: Cow::Owned(self.model.into_owned()), kept: self.kept, query: self.query }
    }

    /// Gives some parameters of the model new values, real numbers or lists, for all later runs. The tensors are made
    /// and checked again, but the search for an order is not repeated unless their structure changes. After an error,
    /// the values are as they were.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Tensor};
    ///
    /// let model = Model::from_toml(r#"
    ///     parameters = { p = 0.5 }
    ///     steps = [{ draw = ["1 - p", "p"], to = "y" }]"#)?;
    /// let mut prepared = Engine::new().prepare(&model, &Query::probabilities(["y"]), &Evidence::new())?;
    /// prepared.set_parameters([("p", Tensor::real([], [0.25])?)])?;
    /// assert_eq!(prepared.run(&Evidence::new())?.value.probabilities, [0.75, 0.25]);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn set_parameters<'a>(&mut self, values: impl IntoIterator<Item = (&'a str, Tensor)>) -> Result<()> {
        self.model = Cow::Owned(self.model.with_parameters(values)?);
        self.kept.change_model(&self.model);
        Ok(())
    }

    /// Answers the query, given this evidence.
    pub fn run(&mut self, evidence: &Evidence) -> Result<Answer<T>> {
        self.solve(evidence, |solver, query| {
            let unfinished = match unfinished(solver) {
                Err(error) if error.kind() == ErrorKind::TooLarge => {
                    solver.note("the probability that a `while` loop was cut off is too costly to compute".into());
                    None
                }
                found => found?,
            };
            let (value, log10_evidence) = query.0.answer(solver)?;
            Ok(solver.answer(value, log10_evidence, unfinished))
        })
    }

    /// What the latest plan costs.
    pub fn plan(&self) -> Plan {
        match self.kept.latest() {
            Latest::Contraction(job) => job.summary(),
            Latest::Tape(tape) => tape.summary(),
        }
    }

    fn device(&self) -> &Device {
        match self.kept.latest() {
            Latest::Contraction(job) => &job.device,
            Latest::Tape(tape) => &tape.device,
        }
    }

    /// The backend that the latest plan is for; never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.device().backend()
    }

    /// Why the latest plan is for that backend, in words for people.
    pub fn why_backend(&self) -> &str {
        match self.kept.latest() {
            Latest::Contraction(job) => &job.why_backend,
            Latest::Tape(tape) => tape.why_backend,
        }
    }

    /// How the latest plan could run much faster, if there is a way. Its answers carry the same note.
    pub fn advice(&self) -> Option<&str> {
        match self.kept.latest() {
            Latest::Contraction(job) => job.advice.as_deref(),
            Latest::Tape(_) => None,
        }
    }

    /// The precision that the latest plan is for.
    pub fn precision(&self) -> Precision {
        self.device().precision()
    }
}

impl<T> fmt::Debug for Prepared<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Prepared").field("query", &self.query).finish_non_exhaustive()
    }
}
