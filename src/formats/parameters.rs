//! The `parameters` of a model file or a noise file, and the values that override them.

use super::LoadOptions;
use super::tensors::{TensorResolver, is_array_file};
use super::value::{Fields, Value};
use crate::error::Result;
use crate::model::{Definitions, Evaluator, Parameter};
use crate::tensor::Tensor;

/// Each takes the last of the options' inputs that has its name, if any does.
pub(super) fn read_parameters(
    top: Fields,
    options: &LoadOptions,
    files: &mut TensorResolver,
) -> Result<Vec<Parameter>> {
    let read = |(name, value): &(String, Value)| {
        let given = options.input_named(name).map(|given| &given.value);
        let parameter =
            parameter(name, value, given, files).map_err(|error| error.at(format!("`parameters`, `{name}`")))?;
        Ok(Parameter { first_entry: options.first_entry_of(name), ..parameter })
    };
    top.optional("parameters", Value::fields)?.unwrap_or(Fields(&[])).0.iter().map(read).collect()
}

fn parameter(name: &str, declared: &Value, given: Option<&Tensor>, files: &mut TensorResolver) -> Result<Parameter> {
    let (mut value, mut bounds) = (declared, [None, None]);
    if let Ok(fields) = declared.fields() {
        fields.allow(&[&["value", "min", "max"]])?;
        value = fields.required("value", Ok)?;
        bounds = [fields.optional("min", Value::real)?, fields.optional("max", Value::real)?];
    }
    let value = match (given, value) {
        (Some(given), _) => given.unscaled(),
        (None, Value::Text(text)) if is_array_file(text) => files.file(text)?,
        // A formula such as `2 * pi * 5.1`. It may not use other parameters, since each can be set on its own.
        (None, _) => Evaluator::new(&Definitions::default()).tensor(&files.resolve(value)?, &())?.value,
    };
    let bounds = bounds[0].unwrap_or(f64::NEG_INFINITY)..=bounds[1].unwrap_or(f64::INFINITY);
    Ok(Parameter { bounds, ..Parameter::new(name, value.to_dense()?) })
}
