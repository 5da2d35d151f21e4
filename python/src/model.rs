//! A checked model.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use qfg::LoadOptions;

use crate::answers::fields;
use crate::arrays::{Tensor, of_tensor};
use crate::errors::refusal;
use crate::evidence::Evidence;
use crate::worker::run_plain;

#[pyclass(frozen, from_py_object, module = "qfg._native")]
#[derive(Clone)]
pub struct Model(pub Arc<qfg::Model>);

pub type Values = BTreeMap<String, Tensor>;

pub fn named(values: &Values) -> impl Iterator<Item = (&str, qfg::Tensor)> {
    values.iter().map(|(name, value)| (name.as_str(), value.0.clone()))
}

/// What to add to a model's text as it is read.
#[derive(FromPyObject)]
struct Settings {
    arrays: Values,
    parameters: Values,
    spelt: BTreeMap<String, String>,
    noise_file: Option<PathBuf>,
    noise_text: Option<String>,
    tolerance: Option<f64>,
    accuracy: Option<f64>,
    loop_bound: Option<usize>,
}

impl Settings {
    fn options(self) -> qfg::Result<LoadOptions> {
        let mut options =
            self.spelt.iter().try_fold(LoadOptions::new(), |options, (name, text)| options.input_text(name, text))?;
        options = named(&self.arrays).fold(options, |options, (name, array)| options.array(name, array));
        options = named(&self.parameters).fold(options, |options, (name, value)| options.input_array(name, value));
        options = self.noise_file.into_iter().fold(options, LoadOptions::noise);
        options = self.noise_text.into_iter().fold(options, LoadOptions::noise_text);
        options = self.tolerance.into_iter().fold(options, LoadOptions::tolerance);
        options = self.accuracy.into_iter().fold(options, LoadOptions::accuracy);
        Ok(self.loop_bound.into_iter().fold(options, LoadOptions::while_bound))
    }
}

impl Model {
    fn made_by(py: Python<'_>, make: impl FnOnce() -> qfg::Result<qfg::Model> + Send + 'static) -> PyResult<Self> {
        run_plain(py, make).map(|model| Self(Arc::new(model)))
    }
}

#[pymethods]
impl Model {
    /// `form` says what the text is: "json", "qasm" or the name of a "file".
    #[new]
    fn new(py: Python<'_>, form: &str, text: String, settings: Settings) -> PyResult<Self> {
        let read: fn(&str, &LoadOptions) -> qfg::Result<qfg::Model> = match form {
            "json" => qfg::Model::from_json_with,
            "qasm" => qfg::Model::from_qasm,
            "file" => |path, options| qfg::Model::load_with(path, options),
            _ => return Err(refusal(format!("no model has the form `{form}`"))),
        };
        Self::made_by(py, move || read(&text, &settings.options()?))
    }

    fn with_parameters(&self, py: Python<'_>, values: Values) -> PyResult<Self> {
        let model = Arc::clone(&self.0);
        Self::made_by(py, move || model.with_parameters(named(&values)))
    }

    fn with_inputs(&self, py: Python<'_>, wires: Vec<String>) -> PyResult<Self> {
        let model = Arc::clone(&self.0);
        Self::made_by(py, move || model.with_inputs(wires))
    }

    fn parameters<'py>(&self, py: Python<'py>) -> PyResult<Vec<(&str, Bound<'py, PyAny>)>> {
        self.0.parameters().map(|(name, value)| Ok((name, of_tensor(py, value)?))).collect()
    }

    /// After checking the evidence.
    fn summary<'py>(&self, py: Python<'py>, evidence: Evidence) -> PyResult<Bound<'py, PyDict>> {
        let model = Arc::clone(&self.0);
        let (notes, summary) = run_plain(py, move || Ok((evidence.evidence.notes(&model)?, model.summary())))?;
        let (wires, variables, steps) = (PyDict::new(py), PyDict::new(py), PyDict::new(py));
        summary.wires.iter().try_for_each(|wire| wires.set_item(&wire.name, wire.dimension))?;
        for name in &summary.names {
            variables.set_item(
                &name.name,
                fields!(py, writes: name.writes, alphabets: &name.alphabets, real: name.is_real),
            )?;
        }
        for step in &summary.steps {
            steps.set_item(step.keyword, fields!(py, written: step.written, unrolled: step.unrolled))?;
        }
        Ok(fields!(py, wires: wires, variables: variables, steps: steps, factors: summary.factors, notes: notes))
    }

    fn draw(&self, py: Python<'_>, evidence: Evidence, as_dot: bool) -> PyResult<String> {
        let model = Arc::clone(&self.0);
        run_plain(py, move || {
            model.draw(&evidence.evidence).map(|drawing| if as_dot { drawing.to_dot() } else { drawing.to_svg() })
        })
    }
}
