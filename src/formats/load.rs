//! The entry points that read a model, and the choice of format.

use std::path::Path;

use super::document::model_from;
use super::text::read_text;
use super::value::Value;
use super::{extension, malformed, uai};
use crate::error::Result;
use crate::model::Model;

/// What to add to a file as it is read.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LoadOptions {
    pub(super) tolerance: Option<f64>,
}

impl LoadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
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
    let text = read_text(path)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    if extension == "uai" || uai::is_uai(&text) {
        uai::model_from(&text)
    } else if extension == "json" || text.trim_start().starts_with('{') {
        model_from(Value::from_json(&text)?, folder, options)
    } else {
        model_from(Value::from_toml(&text)?, folder, options)
    }
}
