//! What all gradients have in common: the model with slopes, and their sorting by parameter.

use std::sync::Arc;

use super::answer::Derivative;
use super::solver::Solver;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::tensor::Tensor;

/// For each number of an answer, its slope by each varied number of the model.
pub(super) struct Slopes {
    pub shape_of_answer: Vec<usize>,
    pub each: Vec<Vec<f64>>,
}

pub(super) fn no_gradient() -> Error {
    let cause = "only a distribution, likelihoods and one Hermitian observable in the final state have a gradient";
    Error::new(ErrorKind::InvalidQuery, cause)
}

/// Does `work` on the model with slopes by all its parameters, and tells it how many numbers those have.
pub(super) fn with_all_varied<T>(
    solver: &mut Solver<'_>,
    work: impl FnOnce(&mut Solver<'_>, usize) -> Result<T>,
) -> Result<T> {
    let mut parameters = solver.model.definitions.parameters.clone();
    if parameters.is_empty() {
        return Err(Error::new(ErrorKind::InvalidQuery, "the model has no parameters to take a gradient by"));
    }
    let mut entries = 0;
    for parameter in &mut parameters {
        parameter.first_entry = Some(entries);
        entries += parameter.value.entries().len();
    }
    let varied = solver.model.remade(&parameters)?;
    solver.nested(&varied, Arc::clone(&solver.observed), |solver| work(solver, entries))
}

impl Slopes {
    pub fn of_one_number(slopes: Vec<f64>) -> Self {
        Self { shape_of_answer: Vec::new(), each: vec![slopes] }
    }

    /// Of a model whose parameters were all varied.
    pub fn by_parameter(self, model: &Model) -> Result<Vec<Derivative>> {
        let mut entries = 0..;
        let derivative = |(name, value): (&str, &Tensor)| {
            let own = entries.by_ref().take(value.entries().len());
            let values: Vec<f64> = own.flat_map(|entry| self.each.iter().map(move |slopes| slopes[entry])).collect();
            if values.iter().any(|value| !value.is_finite()) {
                return Err(Error::new(ErrorKind::Range, format!("the derivative by `{name}` is not finite here")));
            }
            Ok(Derivative { parameter: name.into(), shape: [value.shape(), &self.shape_of_answer].concat(), values })
        };
        model.parameters().map(derivative).collect()
    }
}
