//! Maximum likelihood.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use qfg::{Fit, Fitting};

use crate::answers::{Fields, fields, of_answer};
use crate::arrays::shaped;
use crate::engine::Engine;
use crate::errors::refusal;
use crate::evidence::Evidence;
use crate::model::Model;
use crate::worker;

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    engine: &Engine,
    experiments: Vec<(Model, Evidence)>,
    free: Vec<String>,
    most_steps: Option<usize>,
    watch: Option<&Bound<'_, PyAny>>,
) -> Fields<'py> {
    if experiments.is_empty() {
        return Err(refusal("there is no experiment to fit"));
    }
    let (engine, signals) = engine.for_a_job();
    let told = Arc::clone(&signals);
    let work = move || {
        let first = Fitting::new(&experiments[0].0.0, &experiments[0].1.evidence);
        let all = experiments[1..].iter().fold(first, |all, (model, evidence)| all.and(&model.0, &evidence.evidence));
        let fitting = most_steps.into_iter().fold(all.free(free), Fitting::most_steps);
        engine.fit(
            &fitting
                .on_step(|step| told.say(format!("step {}: log10 likelihood {:.4}", step.number, step.log10_evidence))),
        )
    };
    of_answer(py, worker::run(py, &signals, watch, work)?, |fit| of_fit(py, &fit))
}

/// In an array, NaN stands for what the data do not determine.
fn of_fit<'py>(py: Python<'py>, fit: &Fit) -> Fields<'py> {
    let array = |shape: &[usize], numbers: &[Option<f64>]| {
        shaped(py, shape, numbers.iter().map(|own| own.unwrap_or(f64::NAN)).collect())
    };
    let (values, errors) = (PyDict::new(py), PyDict::new(py));
    for own in &fit.parameters {
        if own.is_list {
            values.set_item(&own.name, shaped(py, &[own.values.len()], own.values.clone())?)?;
            errors.set_item(&own.name, array(&[own.values.len()], &own.standard_errors)?)?;
        } else {
            values.set_item(&own.name, own.values[0])?;
            errors.set_item(&own.name, own.standard_errors[0])?;
        }
    }
    let square = [fit.covariance.len().isqrt(); 2];
    Ok(fields!(py,
        parameters: values,
        standard_errors: errors,
        covariance: array(&square, &fit.covariance)?,
        correlations: array(&square, &fit.correlations())?,
        converged: fit.converged,
        steps: fit.steps,
    ))
}
