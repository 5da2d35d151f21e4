//! Where and how queries run.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use qfg::{Backend, Checkpoint, Gpu, Picture, Precision};

use crate::answers::{fields, of_plan};
use crate::errors::refusal;
use crate::worker::{self, Signals, locked, run_plain};

#[pyclass(frozen, module = "qfg._native")]
pub struct Engine {
    engine: qfg::Engine,
    checkpoint: Option<Checkpoint>,
}

#[derive(FromPyObject)]
struct Settings {
    backend: String,
    precision: String,
    picture: String,
    adapter: Option<String>,
    memory: Option<u64>,
    seconds: Option<f64>,
    search_seed: u64,
    force: bool,
    checkpoint: Option<PathBuf>,
    checkpoint_every: f64,
}

fn choice<T: ToString + Copy>(what: &str, text: &str, choices: &[T]) -> PyResult<T> {
    let names: Vec<String> = choices.iter().map(T::to_string).collect();
    let unknown = || refusal(format!("there is no {what} `{text}`: it is one of {}", names.join(", ")));
    names.iter().position(|name| name == text).map(|at| choices[at]).ok_or_else(unknown)
}

fn duration(seconds: f64) -> PyResult<Duration> {
    Duration::try_from_secs_f64(seconds).map_err(|_| refusal(format!("{seconds} is no number of seconds")))
}

/// Each is opened once, so that it keeps its compiled shaders.
fn gpu(adapter: Option<String>) -> qfg::Result<Gpu> {
    static OPEN: Mutex<BTreeMap<(u32, Option<String>), Gpu>> = Mutex::new(BTreeMap::new());

    let (mut open, key) = (locked(&OPEN), (std::process::id(), adapter));
    if let Some(known) = open.get(&key) {
        return Ok(known.clone());
    }
    let gpu = key.1.as_deref().map_or_else(Gpu::new, Gpu::open)?;
    Ok(open.entry(key).or_insert(gpu).clone())
}

impl Engine {
    /// One for a job, with the signals that it heeds.
    pub fn for_a_job(&self) -> (qfg::Engine, Arc<Signals>) {
        let signals = Signals::new(self.checkpoint.is_some());
        let (stop, told) = (Arc::clone(&signals.stop), Arc::clone(&signals));
        let engine = self.engine.clone().on_progress(move |share| told.set_done(share));
        match &self.checkpoint {
            Some(checkpoint) => (engine.checkpoint(checkpoint.clone().stop_when(stop)), signals),
            None => (engine.cancel_when(stop), signals),
        }
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(py: Python<'_>, settings: Settings) -> PyResult<Self> {
        let backend =
            choice("backend", &settings.backend, &[Backend::Auto, Backend::Gpu, Backend::Cpu, Backend::Reference])?;
        let pictures = [Picture::Auto, Picture::Schrodinger, Picture::Heisenberg, Picture::Wigner];
        let mut engine = qfg::Engine::new()
            .backend(backend)
            .precision(choice("precision", &settings.precision, &[Precision::F64, Precision::F32])?)
            .picture(choice("picture", &settings.picture, &pictures)?)
            .search_seed(settings.search_seed)
            .force(settings.force);
        engine = settings.memory.into_iter().fold(engine, qfg::Engine::memory);
        engine = settings.seconds.map(duration).transpose()?.into_iter().fold(engine, qfg::Engine::search_time);
        if backend == Backend::Gpu || settings.adapter.is_some() {
            engine = engine.gpu(run_plain(py, move || gpu(settings.adapter))?);
        }
        let interval = duration(settings.checkpoint_every)?;
        Ok(Self { engine, checkpoint: settings.checkpoint.map(|path| Checkpoint::new(path).every(interval)) })
    }

    /// For a network in cotengra's JSON form.
    fn plan_network<'py>(&self, py: Python<'py>, text: String) -> PyResult<Bound<'py, PyDict>> {
        let (engine, signals) = self.for_a_job();
        let plan = worker::run(py, &signals, None, move || engine.plan_network_json(&text))?;
        of_plan(py, &plan.ok_or_else(|| refusal("this is no network"))?)
    }
}

#[pyfunction]
pub fn devices(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyDict>>> {
    let describe = |own: qfg::Adapter| {
        Ok(
            fields!(py, name: own.name, api: own.api, driver: own.driver, hardware: own.hardware, supports_f64: own.supports_f64),
        )
    };
    run_plain(py, || Ok(Gpu::adapters()))?.into_iter().map(describe).collect()
}
