//! Observables with their expressions read, as constant sums of terms that the envelopes then weigh.

use std::sync::Arc;

use super::correlation::Correlation;
use super::grouping::{Part, parts_of};
use super::observables::{Observable, Observables};
use super::passes::top_level_repeats;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::{Clock, Evaluator, Expression, Instruction, Model};
use crate::operator::{Envelope, Mode, Operator, Sum, Term};
use crate::query::selection::named_wires;
use crate::tensor::C64;

/// How far from Hermitian an observable may be, and still count as real.
const TOLERANCE: f64 = 1e-6;

pub(super) struct Resolved {
    pub observables: Arc<[Observable]>,
    sums: Vec<Summand>,
    /// For each of the sums, its terms other than the identity.
    pub terms: Vec<Sum>,
    /// Of those terms. There is at least one.
    pub parts: Vec<Part>,
    pub correlation: Option<Correlation>,
}

/// One constant sum of an observable.
struct Summand {
    observable: usize,
    envelope: Envelope,
    /// Its multiple of the identity.
    constant: C64,
    /// The largest entry of any term.
    scale: f64,
}

fn refusal(cause: &str) -> Error {
    Error::new(ErrorKind::InvalidQuery, cause)
}

fn locate(error: Error, what: &str, expression: &Expression) -> Error {
    error.at(expression.text().map_or_else(|| what.into(), |text| format!("{what} `{}`", excerpt(text))))
}

/// Those that a tensor acts on where its expression names none.
pub(super) fn default_modes(request: &Observables, model: &Model) -> Result<Vec<Mode>> {
    Ok(named_wires(model, &request.on)?.into_iter().map(|wire| model.mode(wire)).collect())
}

impl Resolved {
    pub fn new(request: &Observables, model: &Model) -> Result<Self> {
        let on = default_modes(request, model)?;
        let mut evaluator = Evaluator::new(&model.definitions);
        let (mut observables, mut operators) = (Vec::new(), Vec::new());
        for (position, expression) in request.expressions.iter().enumerate() {
            let mut read = || -> Result<()> {
                for item in evaluator.items(expression, model, &on, Clock::Running)? {
                    let operator = finite(item.value.value.into_operator(&on)?)?;
                    let is_hermitian = request.correlated_with.is_none() && is_hermitian(&operator)?;
                    let is_real = is_hermitian && !request.is_smoothed;
                    observables.push(Observable {
                        expression: position,
                        label: item.text,
                        site: item.site,
                        is_hermitian,
                        is_real,
                    });
                    operators.push(operator);
                }
                Ok(())
            };
            read().map_err(|error| locate(error, "the observable", expression))?;
        }
        if observables.is_empty() {
            return Err(refusal("there is no observable"));
        }
        let mut correlate = |expression: &Expression| {
            let position = top_level_repeats(model)?[0].position;
            let time = Instruction::sloped_duration(&model.steps[..position]);
            let operator =
                finite(evaluator.value(expression, model, &on, Clock::At(&time))?.value.into_operator(&on)?)?;
            Correlation::new(model, operator.constant().expect("the clock stands still"), position)
        };
        let correlation = request.correlated_with.as_ref().map(|expression| {
            correlate(expression).map_err(|error| locate(error, "the correlated operator", expression))
        });
        Self::of_operators(observables.into(), operators, correlation.transpose()?, on[0])
    }

    fn of_operators(
        observables: Arc<[Observable]>,
        operators: Vec<Operator>,
        correlation: Option<Correlation>,
        any: Mode,
    ) -> Result<Self> {
        let (mut sums, mut terms) = (Vec::new(), Vec::new());
        for (observable, operator) in operators.into_iter().enumerate() {
            for (envelope, mut sum) in operator.parts {
                if let Some(Correlation { corner, .. }) = &correlation {
                    sum = Sum { terms: sum.terms.iter().map(|term| term.times(corner)).collect::<Result<_>>()? };
                }
                let constant = sum.terms.extract_if(.., |term| term.locals.is_empty()).map(|term| term.weight).sum();
                let largest = |term: &Term| {
                    term.locals.iter().fold(term.weight.norm(), |size, local| size * local.matrix.magnitudes().largest)
                };
                sums.push(Summand {
                    observable,
                    envelope,
                    constant,
                    scale: sum.terms.iter().map(largest).fold(0.0, f64::max),
                });
                terms.push(sum);
            }
        }
        let mut parts = parts_of(&terms)?;
        parts.extend(parts.is_empty().then(|| Part::empty(any)));
        Ok(Self { observables, sums, terms, parts, correlation })
    }

    pub fn sum_count(&self) -> usize {
        self.sums.len()
    }

    /// The largest imaginary part that should be zero, in units of its operator. Only plain factors can make one.
    pub fn irregularity(&self, expectations: &[C64]) -> f64 {
        let real = self.sums.iter().zip(expectations).filter(|(sum, _)| self.observables[sum.observable].is_real);
        real.map(|(sum, expectation)| expectation.im.abs() / sum.scale).fold(0.0, f64::max)
    }

    /// Appends the value of each observable, from the expectations of the sums' terms.
    pub fn push_values(&self, time: f64, expectations: &[C64], values: &mut Vec<C64>) -> Result<()> {
        let first = values.len();
        values.resize(first + self.observables.len(), C64::ZERO);
        for (Summand { observable, envelope, constant, .. }, expectation) in self.sums.iter().zip(expectations) {
            let value = envelope.at(time) * (constant + expectation);
            values[first + observable] += if self.observables[*observable].is_real { value.re.into() } else { value };
        }
        match values[first..].iter().position(|value| !value.is_finite()) {
            Some(at) => Err(refusal(&format!(
                "at t = {time} the observable `{}` is not finite",
                excerpt(&self.observables[at].label)
            ))),
            None => Ok(()),
        }
    }
}

fn finite(operator: Operator) -> Result<Operator> {
    if operator.is_finite() { Ok(operator) } else { Err(refusal("it has a NaN or infinite entry")) }
}

fn is_hermitian(operator: &Operator) -> Result<bool> {
    operator.parts.iter().try_fold(true, |so_far, (envelope, sum)| {
        Ok(so_far && envelope.is_surely_real() && sum.is_hermitian(TOLERANCE)?)
    })
}
