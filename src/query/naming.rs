//! Names in questions, and the model's file in errors.

use crate::error::{Error, ErrorKind};
use crate::model::Model;

pub(super) fn owned(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

/// Names the model's file in an error that is about the model and names no other.
pub(crate) fn in_source(error: Error, model: &Model) -> Error {
    match &model.source {
        Some(source) if error.file().is_none() && error.kind() != ErrorKind::Device => error.in_file(source),
        _ => error,
    }
}
