//! The entry points that read a model, and the choice of format.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::document::model_from;
use super::text::{read_filled_text, without_mark};
use super::underflow::with_a_note_of_underflow;
use super::value::Value;
use super::{excerpt, extension, malformed, qasm, uai};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Model, Parameter};
use crate::operator::Entry;
use crate::tensor::Tensor;

/// What to add to a file as it is read. Noise files and the bound on `while` are for OpenQASM.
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
    pub(super) noise: Option<NoiseSource>,
    pub(super) arrays: FxHashMap<String, Tensor>,
    pub(super) accuracy: Option<f64>,
    pub(super) inputs: Vec<Input>,
    pub(super) while_bound: usize,
    /// The parameters that a gradient is wanted by.
    varied: Vec<(String, Entry)>,
}

#[derive(Clone, Debug)]
pub(super) struct Input {
    name: String,
    pub value: Tensor,
    /// As it was typed. That tells a bit string from a decimal, and has all digits of a large integer.
    pub text: Option<String>,
}

#[derive(Clone, Debug)]
pub(super) enum NoiseSource {
    File(PathBuf),
    Text(String),
}

impl Default for LoadOptions {
    fn default() -> Self {
        Self {
            tolerance: None,
            accuracy: None,
            noise: None,
            arrays: FxHashMap::default(),
            inputs: Vec::new(),
            while_bound: 32,
            varied: Vec::new(),
        }
    }
}

impl LoadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// A noise file, which attaches channels to the circuit's gates and errors to its measurements.
    pub fn noise(mut self, path: impl Into<PathBuf>) -> Self {
        self.noise = Some(NoiseSource::File(path.into()));
        self
    }

    /// The same from the text of such a file, in TOML or JSON.
    pub fn noise_text(mut self, text: impl Into<String>) -> Self {
        self.noise = Some(NoiseSource::Text(text.into()));
        self
    }

    /// A tensor for a model or a noise file to name as it would an array file, so that no file need be written.
    ///
    /// ```
    /// use qfg::{LoadOptions, Model, Tensor};
    ///
    /// let options = LoadOptions::new().array("coin.npy", Tensor::real([2], [0.5, 0.5])?);
    /// assert!(Model::from_json_with(r#"{"steps": [{"draw": "coin.npy", "to": "y"}]}"#, &options).is_ok());
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn array(mut self, reference: impl Into<String>, tensor: Tensor) -> Self {
        self.arrays.insert(reference.into(), tensor);
        self
    }

    /// The value of a parameter of the model file or the noise file, or of one of a circuit's `input` variables.
    pub fn input(self, name: impl Into<String>, value: f64) -> Self {
        self.input_array(name, Tensor::from_parts([], [value.into()]))
    }

    /// The same for a parameter that may be a list. Its entries must be real.
    pub fn input_array(mut self, name: impl Into<String>, values: Tensor) -> Self {
        self.inputs.push(Input { name: name.into(), value: values, text: None });
        self
    }

    /// The same as a user would type it: a number, a formula such as `pi / 4`, `true` or `false`. For a circuit's
    /// `bit[n]`, exactly n binary digits are its bits. Fails if the text is none of these.
    ///
    /// ```
    /// let options = qfg::LoadOptions::new().input_text("secret", "0110")?;
    /// assert!(qfg::Model::from_qasm("input bit[4] secret;", &options).is_ok());
    /// assert!(qfg::Model::from_qasm("input uint[4] secret;", &options).is_err());
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn input_text(mut self, name: impl Into<String>, text: &str) -> Result<Self> {
        let text = text.trim().trim_matches('"');
        let formula = || {
            let value = Tensor::builtin(&text.replace('π', "pi")).ok().filter(|value| value.shape().is_empty())?;
            Some(value.entries()[0]).filter(|value| value.im == 0.0).map(|value| value.re)
        };
        let number = match &*text.to_ascii_lowercase() {
            "true" => Some(1.0),
            "false" => Some(0.0),
            _ => text.parse().ok().or_else(|| qasm::whole_number(text)).or_else(formula),
        };
        let number = number.ok_or_else(|| malformed(format!("`{}` is no real number", excerpt(text))))?;
        self.inputs.push(Input {
            name: name.into(),
            value: Tensor::from_parts([], [number.into()]),
            text: Some(text.into()),
        });
        Ok(self)
    }

    /// The last that has this name.
    pub(super) fn input_named(&self, name: &str) -> Option<&Input> {
        self.inputs.iter().rfind(|input| input.name == name)
    }

    /// Overrides the file's accuracy. See [`ModelBuilder::accuracy`](crate::ModelBuilder::accuracy).
    pub fn accuracy(mut self, accuracy: f64) -> Self {
        self.accuracy = Some(accuracy);
        self
    }

    pub(super) fn with_parameters(mut self, parameters: &[Parameter]) -> Self {
        for Parameter { name, value, first_entry, .. } in parameters {
            self = self.input_array(name, value.clone());
            self.varied.extend(first_entry.map(|entry| (name.clone(), entry)));
        }
        self
    }

    fn ensure_no_noise(&self) -> Result<()> {
        let refusal = || Error::new(ErrorKind::Unsupported, "noise files apply only to OpenQASM programs");
        self.noise.is_none().then_some(()).ok_or_else(refusal)
    }

    pub(super) fn first_entry_of(&self, parameter: &str) -> Option<Entry> {
        self.varied.iter().find(|varied| varied.0 == parameter).map(|varied| varied.1)
    }

    /// Fails if an input has none of these names, which are those of a `what`.
    pub(super) fn ensure_inputs_among<'a>(
        &self,
        what: &str,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<()> {
        let unknown = self.inputs.iter().find(|input| !names.clone().any(|name| name == input.name));
        unknown.map_or(Ok(()), |input| Err(Error::unknown(what, &input.name, names)))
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
            .map(|model| with_a_note_of_underflow(model, text))
    }

    /// Translates a program in OpenQASM 2 or 3. Included files are found from the working directory.
    pub fn from_qasm(text: &str, options: &LoadOptions) -> Result<Self> {
        qasm::model_from(without_mark(text), None, options)
    }

    /// Reads and checks a model in JSON. Array files are found from the working directory.
    pub fn from_json(text: &str) -> Result<Self> {
        Self::from_json_with(text, &LoadOptions::new())
    }

    /// Like [`from_json`](Self::from_json), with options.
    pub fn from_json_with(text: &str, options: &LoadOptions) -> Result<Self> {
        options.ensure_no_noise()?;
        model_from(Value::from_json(text)?, Path::new(""), options).map(|model| with_a_note_of_underflow(model, text))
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
    options.ensure_no_noise()?;
    let folder = path.parent().unwrap_or(Path::new(""));
    if extension == "uai" || uai::is_uai(&text) {
        options.ensure_inputs_among("parameter", std::iter::empty())?;
        return uai::model_from(&text);
    }
    let is_json = extension == "json" || text.trim_start().starts_with('{');
    let document = if is_json { Value::from_json(&text) } else { Value::from_toml(&text) }?;
    model_from(document, folder, options).map(|model| with_a_note_of_underflow(model, &text))
}
