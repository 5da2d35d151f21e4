//! The entry points that read a model, and the choice of format.

use std::path::{Path, PathBuf};

use super::document::model_from;
use super::text::{read_filled_text, without_mark};
use super::value::Value;
use super::{extension, malformed, qasm, uai};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;

/// What to add to a file as it is read. All but the tolerance are for OpenQASM.
///
/// ```
/// let program = "OPENQASM 3; input float theta; qubit q; bit c; rx(theta) q; c = measure q;";
/// let model = qfg::Model::from_qasm(program, &qfg::LoadOptions::new().input("theta", 0.3))?;
/// assert_eq!(model.summary().names[0].name, "c");
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct LoadOptions {
    pub(super) tolerance: Option<f64>,
    pub(super) noise: Option<PathBuf>,
    pub(super) inputs: Vec<(String, f64)>,
    pub(super) while_bound: usize,
}

impl Default for LoadOptions {
    fn default() -> Self {
        Self { tolerance: None, noise: None, inputs: Vec::new(), while_bound: 32 }
    }
}

impl LoadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// A noise file, which attaches channels to the circuit's gates and errors to its measurements.
    pub fn noise(mut self, path: impl Into<PathBuf>) -> Self {
        self.noise = Some(path.into());
        self
    }

    /// The value of one of the program's `input` variables.
    pub fn input(mut self, name: impl Into<String>, value: f64) -> Self {
        self.inputs.push((name.into(), value));
        self
    }

    /// The most passes of a `while` loop that depends on measurements. The default is 32.
    pub fn while_bound(mut self, passes: usize) -> Self {
        self.while_bound = passes;
        self
    }

    /// Overrides the file's tolerance. See [`ModelBuilder::tolerance`](crate::ModelBuilder::tolerance).
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = Some(tolerance);
        self
    }
}

impl Model {
    /// Reads and checks a model. The extension gives the format (`.toml`, `.json`, `.uai`, `.qasm` or `.qasm3`), and
    /// failing that, the content does. Array files are found from the model's folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &LoadOptions::new())
    }

    /// Like [`load`](Self::load), with options.
    pub fn load_with(path: impl AsRef<Path>, options: &LoadOptions) -> Result<Self> {
        let path = path.as_ref();
        let mut model = read(path, options).map_err(|error| error.in_file(path))?;
        model.source = Some(path.to_owned());
        Ok(model)
    }

    /// Reads and checks a model in TOML. Array files are found from the working directory.
    ///
    /// ```
    /// let model = qfg::Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     steps = [{ unitary = "H", on = ["q"] }, { measure = ["q"], to = "y" }]
    /// "#)?;
    /// assert_eq!(model.summary().names[0].name, "y");
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn from_toml(text: &str) -> Result<Self> {
        model_from(Value::from_toml(text)?, Path::new(""), &LoadOptions::new())
    }

    /// Translates a program in OpenQASM 2 or 3. Included files are found from the working directory.
    pub fn from_qasm(text: &str, options: &LoadOptions) -> Result<Self> {
        qasm::model_from(without_mark(text), None, options)
    }

    /// Reads and checks a model in JSON. Array files are found from the working directory.
    pub fn from_json(text: &str) -> Result<Self> {
        model_from(Value::from_json(text)?, Path::new(""), &LoadOptions::new())
    }
}

fn read(path: &Path, options: &LoadOptions) -> Result<Model> {
    let extension = extension(path);
    if matches!(&*extension, "npy" | "npz") {
        return Err(malformed("this is an array, not a model").advise("name it in a step of a TOML or JSON model"));
    }
    let text = read_filled_text(path)?;
    if extension.starts_with("qasm") || (!matches!(&*extension, "toml" | "json") && qasm::is_qasm(&text)) {
        return qasm::model_from(&text, Some(path), options);
    }
    if options.noise.is_some() || !options.inputs.is_empty() {
        return Err(Error::new(ErrorKind::Unsupported, "noise files and inputs apply only to OpenQASM programs"));
    }
    let folder = path.parent().unwrap_or(Path::new(""));
    if extension == "uai" || uai::is_uai(&text) {
        uai::model_from(&text)
    } else if extension == "json" || text.trim_start().starts_with('{') {
        model_from(Value::from_json(&text)?, folder, options)
    } else {
        model_from(Value::from_toml(&text)?, folder, options)
    }
}
