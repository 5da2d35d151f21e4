//! A planned query.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::answers::{Fields, fields, of_plan};
use crate::engine::Engine;
use crate::evidence::Evidence;
use crate::model::{Model, Values};
use crate::query::{AnyPrepared, Query};
use crate::worker::{self, Signals, locked};

/// A run that takes less is made on the caller's thread the next time, if its evidence is about as large.
const QUICK: Duration = Duration::from_millis(2);

#[pyclass(frozen, module = "qfg._native")]
pub struct Prepared(Arc<Shared>);

struct Shared {
    prepared: Mutex<Box<dyn AnyPrepared>>,
    signals: Arc<Signals>,
    /// Evidence smaller than this is known to be quick.
    quick_below: AtomicUsize,
}

#[pymethods]
impl Prepared {
    #[new]
    fn new(py: Python<'_>, query: &Query, engine: &Engine, model: Model, evidence: Evidence) -> PyResult<Self> {
        let (engine, signals) = engine.for_a_job();
        let query = Arc::clone(&query.0);
        let prepared = worker::run(py, &signals, None, move || query.prepare(&engine, &model.0, &evidence.evidence))?;
        Ok(Self(Arc::new(Shared { prepared: Mutex::new(prepared), signals, quick_below: AtomicUsize::new(0) })))
    }

    /// New `parameters` stay for later runs.
    fn run<'py>(
        &self,
        py: Python<'py>,
        evidence: Evidence,
        parameters: Values,
        watch: Option<&Bound<'_, PyAny>>,
    ) -> Fields<'py> {
        let is_quick =
            evidence.size < self.0.quick_below.swap(0, Relaxed) && parameters.is_empty() && !worker::is_forked();
        let shared = Arc::clone(&self.0);
        let work = move || {
            // A run that was told to stop holds the lock until it has.
            let mut prepared = locked(&shared.prepared);
            shared.signals.stop.store(false, Relaxed);
            let start = Instant::now();
            let ready = prepared.run(&evidence.evidence, &parameters)?;
            shared.quick_below.store(if start.elapsed() < QUICK { 2 * evidence.size + 16 } else { 0 }, Relaxed);
            Ok(ready)
        };
        (if is_quick { worker::run_here(py, work) } else { worker::run(py, &self.0.signals, watch, work) })?(py)
    }

    fn plan<'py>(&self, py: Python<'py>) -> Fields<'py> {
        let shared = Arc::clone(&self.0);
        let (plan, backend, why_backend) = worker::run_plain(py, move || Ok(locked(&shared.prepared).plan()))?;
        let all = of_plan(py, &plan)?;
        all.update(fields!(py, backend: backend, why_backend: why_backend).as_mapping())?;
        Ok(all)
    }
}
