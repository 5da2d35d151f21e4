//! What to take the expectations of, and what comes back.

use std::sync::Arc;

use crate::model::Expression;
use crate::query::naming::owned;
use crate::tensor::C64;

/// The operators of [`Query::expectations`](crate::Query::expectations), and when to look at them. They need not be
/// Hermitian, and may depend on the clock `t`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Observables {
    pub(super) expressions: Vec<Expression>,
    pub(super) on: Vec<String>,
    pub(super) after_each_pass: bool,
    pub(super) including_start: bool,
    pub(super) is_smoothed: bool,
    pub(super) correlated_with: Option<Expression>,
}

impl Observables {
    /// In the final state. Each expression is one operator, or a list such as `"Z[s[i]] for i in range(8)"`.
    pub fn new(operators: impl IntoIterator<Item = impl Into<Expression>>) -> Self {
        let expressions = operators.into_iter().map(Into::into).collect();
        Self {
            expressions,
            on: Vec::new(),
            after_each_pass: false,
            including_start: false,
            is_smoothed: false,
            correlated_with: None,
        }
    }

    /// The wires that a tensor acts on where its expression names none. The default is all of them.
    pub fn on(self, wires: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { on: owned(wires), ..self }
    }

    /// After each pass of the outermost repeats, given the evidence up to there.
    pub fn after_each_pass(self) -> Self {
        Self { after_each_pass: true, ..self }
    }

    /// After each pass, and also just before the first.
    pub fn including_start(self) -> Self {
        Self { including_start: true, ..self.after_each_pass() }
    }

    /// After each pass, given all the evidence: tr(EOρ) / tr(Eρ), where the effect E holds what came later. Even for a
    /// Hermitian O this may be complex, and its real part is what a weak measurement at that moment would have shown.
    pub fn smoothed(self) -> Self {
        Self { is_smoothed: true, ..self.after_each_pass() }
    }

    /// ⟨O(t) B(0)⟩ after each pass: this B multiplies the state from the left, just before the first outermost repeat.
    pub fn correlated_with(self, operator: impl Into<Expression>) -> Self {
        Self { correlated_with: Some(operator.into()), ..self.after_each_pass() }
    }
}

/// The answer of [`Query::expectations`](crate::Query::expectations).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Expectations {
    /// With lists written out.
    pub observables: Arc<[Observable]>,
    /// The clock at each moment that was looked at.
    pub times: Arc<[f64]>,
    /// `[times, observables]`, row-major.
    pub values: Vec<C64>,
}

/// One of the operators in [`Expectations`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Observable {
    /// The position of the expression that it comes from.
    pub expression: usize,
    /// Its text, with the values of loop variables filled in. It is empty for a plain tensor.
    pub label: String,
    /// In a list over one loop variable, the value of that.
    pub site: Option<i64>,
    /// Whether it is Hermitian, and is not correlated with anything.
    pub is_hermitian: bool,
    /// Whether its values are real by construction: the same, and they are not smoothed.
    pub is_real: bool,
}
