//! The common form of every question and every answer.

use std::fmt;
use std::sync::Arc;

use super::solver::Solver;
use crate::backend::{Backend, Precision};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::model::Model;
use crate::plan::Goal;

/// A question whose answer is a `T`. An [`Engine`](crate::Engine) runs it on any model that has the names it uses.
///
/// Among variables, `y` is the last write to that name, `y@3` its fourth, and `y@*` all of them in order. A circuit's
/// register stands for its bits, highest first.
pub struct Query<T>(pub(super) Arc<dyn Ask<Output = T>>);

/// One kind of question.
pub(super) trait Ask: fmt::Debug + Send + Sync {
    type Output;

    /// The job that does most of the work.
    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)>;

    /// The answer, and log₁₀ of the evidence's probability.
    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Self::Output, f64)>;
}

impl<T> Query<T> {
    pub(super) fn new(ask: impl Ask<Output = T> + 'static) -> Self {
        Self(Arc::new(ask))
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

/// The result of a query, and how it was computed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer<T> {
    /// What was asked for.
    pub value: T,
    /// log₁₀ of the partition sum with the evidence plugged in: in a normalised model, of the evidence's probability.
    pub log10_evidence: f64,
    /// The backend that really ran; never [`Backend::Auto`].
    pub backend: Backend,
    /// The precision that was really used.
    pub precision: Precision,
    /// For a circuit with a `while` loop, the probability, given the evidence, that it was cut off at its bound.
    pub unfinished: Option<f64>,
    /// What the user should know about this result, such as a lower precision than was asked for.
    pub notes: Vec<String>,
}

pub(super) fn owned(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

/// Names the model's file in an error that is about the model and names no other.
pub(crate) fn in_source(error: Error, model: &Model) -> Error {
    match &model.source {
        Some(source) if error.file().is_none() && error.kind() != ErrorKind::Device => error.in_file(source),
        _ => error,
    }
}
