//! The online filter.

use std::sync::{Arc, Mutex};

use pyo3::prelude::*;

use crate::answers::{Fields, fields, of_answer};
use crate::arrays::of_tensor;
use crate::engine::Engine;
use crate::model::Model;
use crate::worker::{self, locked};

#[pyclass(frozen, module = "qfg._native")]
pub struct Filter(Arc<Mutex<qfg::Filter>>);

impl Filter {
    /// One pass is short, and a loop of them hears Ctrl-C in Python.
    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut qfg::Filter) -> qfg::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let filter = Arc::clone(&self.0);
        let work = move || work(&mut locked(&filter));
        if worker::is_forked() { worker::run_plain(py, work) } else { worker::run_here(py, work) }
    }
}

#[pymethods]
impl Filter {
    #[new]
    fn new(py: Python<'_>, engine: &Engine, model: Model, observed: Vec<String>, on: Vec<String>) -> PyResult<Self> {
        let (engine, signals) = engine.for_a_job();
        let filter = worker::run(py, &signals, None, move || engine.filter(&model.0, observed, on))?;
        Ok(Self(Arc::new(Mutex::new(filter))))
    }

    fn observe(&self, py: Python<'_>, outcomes: Vec<Option<f64>>) -> PyResult<()> {
        self.with(py, move |filter| filter.observe_reals(&outcomes))
    }

    fn state<'py>(&self, py: Python<'py>) -> Fields<'py> {
        of_answer(py, self.with(py, qfg::Filter::state)?, |state| Ok(fields!(py, value: of_tensor(py, &state)?)))
    }
}
