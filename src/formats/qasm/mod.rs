//! OpenQASM 2 and 3.
//!
//! The program is run once, at translation time. Loops unroll and gates expand. A bit that comes from a measurement
//! is a node of [`logic`], and code that depends on one is emitted under a guard: the bit that says whether it runs.

mod angle;
mod arrays;
mod budget;
mod choice;
mod circuit;
mod control;
mod emitter;
mod evaluate;
mod execute;
mod gates;
mod inputs;
mod library;
mod logic;
mod notes;
mod operators;
mod parse;
mod pieces;
mod pragmas;
mod scope;
mod source;
mod subroutines;
mod syntax;
#[cfg(test)]
mod tests;
mod value;
mod word;

use std::path::Path;
use std::sync::Arc;

use super::LoadOptions;
use super::noise::Noise;
use crate::error::Result;
use crate::model::{Model, Recipe};
use execute::Interpreter;

pub(super) use parse::is_qasm;

/// The value of an integer in any of the language's bases, to the nearest `f64`.
pub(super) fn whole_number(text: &str) -> Option<f64> {
    parse::integer(text).map(|value| value.known().map_or(f64::INFINITY, |known| known as f64))
}

/// Translates a program. Its includes are found beside `path`, or without one from the working directory.
pub(super) fn model_from(text: &str, path: Option<&Path>, options: &LoadOptions) -> Result<Model> {
    let mut model = translate(text, path, options)?;
    if model.parameters().len() > 0 {
        let (text, path, options) = (text.to_owned(), path.map(Path::to_owned), options.clone());
        model.recipe = Some(Recipe(Arc::new(move |parameters| {
            translate(&text, path.as_deref(), &options.clone().with_parameters(parameters))
        })));
    }
    Ok(model)
}

fn translate(text: &str, path: Option<&Path>, options: &LoadOptions) -> Result<Model> {
    let noise = options.noise.as_ref().map(|source| Noise::load(source, options)).transpose()?;
    let mut interpreter = Interpreter::new(parse::version_of(text), noise.unwrap_or_default(), options);
    if let Err(fault) = interpreter.run_file(text.into(), path) {
        return Err(interpreter.sources.explain(fault));
    }
    interpreter.finish()
}
