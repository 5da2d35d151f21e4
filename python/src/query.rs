//! Every kind of question as one type.

use std::sync::Arc;

use pyo3::prelude::*;
use qfg::{Expression, MonteCarlo, Observables, Sampling};

use crate::answers::{self, Fields, form_named, of_answer};
use crate::arrays::Tensor;
use crate::engine::Engine;
use crate::errors::{OrRaise, refusal};
use crate::evidence::Evidence;
use crate::model::{Model, Values, named};
use crate::worker;

/// An answer that waits for the interpreter.
pub type Ready = Box<dyn for<'py> FnOnce(Python<'py>) -> Fields<'py> + Send>;
type Export<T> = Arc<dyn for<'py> Fn(Python<'py>, T) -> Fields<'py> + Send + Sync>;

pub trait AnyQuery: Send + Sync {
    fn run(&self, engine: &qfg::Engine, model: &qfg::Model, evidence: &qfg::Evidence) -> qfg::Result<Ready>;
    fn prepare(
        &self,
        engine: &qfg::Engine,
        model: &qfg::Model,
        evidence: &qfg::Evidence,
    ) -> qfg::Result<Box<dyn AnyPrepared>>;
}

pub trait AnyPrepared: Send {
    fn run(&mut self, evidence: &qfg::Evidence, parameters: &Values) -> qfg::Result<Ready>;
    /// With the backend, and the reason for it.
    fn plan(&self) -> (qfg::Plan, String, String);
}

/// A query or a prepared one, with what becomes of its answers.
struct Exporting<Q, T>(Q, Export<T>);

impl<Q, T: Send + 'static> Exporting<Q, T> {
    fn ready(&self, answer: qfg::Answer<T>) -> Ready {
        let export = Arc::clone(&self.1);
        Box::new(move |py| of_answer(py, answer, |value| export(py, value)))
    }
}

impl<T: Send + 'static> AnyQuery for Exporting<qfg::Query<T>, T> {
    fn run(&self, engine: &qfg::Engine, model: &qfg::Model, evidence: &qfg::Evidence) -> qfg::Result<Ready> {
        Ok(self.ready(engine.run(model, &self.0, evidence)?))
    }

    fn prepare(
        &self,
        engine: &qfg::Engine,
        model: &qfg::Model,
        evidence: &qfg::Evidence,
    ) -> qfg::Result<Box<dyn AnyPrepared>> {
        Ok(Box::new(Exporting(engine.prepare(model, &self.0, evidence)?.into_owned(), Arc::clone(&self.1))))
    }
}

impl<T: Send + 'static> AnyPrepared for Exporting<qfg::Prepared<'static, T>, T> {
    fn run(&mut self, evidence: &qfg::Evidence, parameters: &Values) -> qfg::Result<Ready> {
        if !parameters.is_empty() {
            self.0.set_parameters(named(parameters))?;
        }
        self.0.run(evidence).map(|answer| self.ready(answer))
    }

    fn plan(&self) -> (qfg::Plan, String, String) {
        (self.0.plan(), self.0.backend().to_string(), self.0.why_backend().into())
    }
}

#[pyclass(frozen, module = "qfg._native")]
pub struct Query(pub Arc<dyn AnyQuery>);

#[derive(FromPyObject)]
enum Operator {
    Text(String),
    Tensor(Tensor),
}

/// What `expect` is told besides its observables.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Moments {
    each: bool,
    smoothed: bool,
    correlate: Option<Operator>,
    /// The observable was given without a list around it.
    alone: bool,
}

impl Operator {
    fn expression(self, model: &Model) -> PyResult<Expression> {
        match self {
            Self::Text(text) => model.0.expression(&text).or_raise(),
            Self::Tensor(tensor) => Ok(tensor.0.into()),
        }
    }
}

fn any<T: Send + 'static>(
    query: qfg::Query<T>,
    export: impl for<'py> Fn(Python<'py>, T) -> Fields<'py> + Send + Sync + 'static,
) -> Query {
    Query(Arc::new(Exporting(query, Arc::new(export) as Export<T>)))
}

fn sloped<T: 'static>(query: qfg::Query<T>, gradient: bool) -> qfg::Query<T> {
    if gradient { query.with_gradient() } else { query }
}

#[pymethods]
impl Query {
    #[staticmethod]
    fn prob(of: Vec<String>, gradient: bool) -> Self {
        any(sloped(qfg::Query::probabilities(of).for_each_record(), gradient), answers::distributions)
    }

    #[staticmethod]
    fn most_probable(of: Vec<String>, count: usize) -> Self {
        any(qfg::Query::most_probable(of, count), answers::ranking)
    }

    #[staticmethod]
    fn marginals(of: Vec<String>) -> Self {
        any(qfg::Query::marginals(of).for_each_record(), answers::marginals)
    }

    #[staticmethod]
    fn likelihood(gradient: bool) -> Self {
        any(sloped(qfg::Query::likelihoods(), gradient), answers::likelihoods)
    }

    #[staticmethod]
    fn sample(of: Vec<String>, shots: usize, seed: u64) -> Self {
        any(qfg::Query::samples(of, shots, seed), answers::samples)
    }

    #[staticmethod]
    fn state(on: Vec<String>) -> Self {
        any(qfg::Query::state(on).for_each_record(), answers::states)
    }

    #[staticmethod]
    fn expect(
        model: &Model,
        operators: Vec<Operator>,
        on: Vec<String>,
        moments: Moments,
        gradient: bool,
    ) -> PyResult<Self> {
        let Moments { each, smoothed, correlate, alone } = moments;
        let has_passes = each || smoothed || correlate.is_some();
        let expressions =
            operators.into_iter().map(|operator| operator.expression(model)).collect::<PyResult<Vec<_>>>()?;
        let mut observables = Observables::new(expressions).on(on);
        if each {
            observables = observables.after_each_pass();
        }
        if smoothed {
            observables = observables.smoothed();
        }
        if let Some(operator) = correlate {
            observables = observables.correlated_with(operator.expression(model)?);
        }
        let query = sloped(qfg::Query::expectations(observables).for_each_record(), gradient);
        Ok(any(query, move |py, found| answers::expectations(py, found, has_passes, alone)))
    }

    #[staticmethod]
    fn contract(open: Vec<String>) -> Self {
        any(qfg::Query::exterior_function(open), answers::scaled)
    }

    #[staticmethod]
    fn channel(on: Vec<String>, form: &str) -> PyResult<Self> {
        let form = form_named(form)?;
        Ok(any(qfg::Query::channel(on), move |py, channel| answers::scaled(py, form(&channel).or_raise()?)))
    }

    /// Of a classical `message`, unless that is empty.
    #[staticmethod]
    fn decode(on: Vec<String>, message: Vec<String>, syndrome: Vec<String>, form: &str) -> PyResult<Self> {
        let form = form_named(form)?;
        let query = if message.is_empty() {
            qfg::Query::decoding(on, syndrome)
        } else {
            qfg::Query::message_decoding(message, syndrome)
        };
        Ok(any(query, move |py, found| answers::decoding(py, found, form)))
    }

    /// With a grid, in the Fock basis.
    #[staticmethod]
    fn wigner(on: Vec<String>, grid: Option<(Vec<f64>, Vec<f64>)>) -> Self {
        let query = match grid {
            Some((q, p)) => qfg::Query::wigner_in_fock_basis(on, q, p),
            None => qfg::Query::wigner(on),
        };
        any(query, answers::wigner)
    }

    #[staticmethod]
    fn estimate(of: Vec<String>, method: &str, samples: usize, temperatures: usize, seed: u64) -> PyResult<Self> {
        let sampling = match method {
            "uniform" => Sampling::Uniform,
            "magnitude" => Sampling::Magnitude,
            "tempered" => Sampling::tempered(temperatures),
            _ => {
                return Err(refusal(format!(
                    "there is no method `{method}`: it is one of uniform, magnitude, tempered"
                )));
            }
        };
        Ok(any(
            qfg::Query::estimate(MonteCarlo::new().sampling(sampling).samples(samples).seed(seed).of(of)),
            answers::estimate,
        ))
    }

    #[staticmethod]
    fn paths(count: usize) -> Self {
        any(qfg::Query::paths(count), answers::paths)
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        engine: &Engine,
        model: Model,
        evidence: Evidence,
        watch: Option<&Bound<'_, PyAny>>,
    ) -> Fields<'py> {
        let (engine, signals) = engine.for_a_job();
        let query = Arc::clone(&self.0);
        worker::run(py, &signals, watch, move || query.run(&engine, &model.0, &evidence.evidence))?(py)
    }
}
