//! The common form of every answer.

use crate::backend::{Backend, Precision};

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
    /// By each parameter of the model, if the query was [`with_gradient`](crate::Query::with_gradient).
    pub gradient: Option<Vec<Derivative>>,
}

/// How an answer changes with one parameter.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Derivative {
    /// The parameter's name.
    pub parameter: String,
    /// The parameter's axis if it is a list, and then the axes of a distribution. It is empty for one number.
    pub shape: Vec<usize>,
    /// In row-major order.
    pub values: Vec<f64>,
}

/// What one record of a batch gives, in the answer to [`Query::for_each_record`](crate::Query::for_each_record).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PerRecord<T> {
    /// What was asked for, given this record.
    pub value: T,
    /// log₁₀ of this record's probability.
    pub log10_evidence: f64,
}
