//! Files to models, tensors and records, and arrays back to files.

mod document;
mod literal;
mod load;
mod modifiers;
mod noise;
mod npy;
mod npz;
mod parameters;
mod qasm;
mod records;
mod sparse;
mod structure;
mod tensors;
#[cfg(test)]
mod tests;
mod text;
mod uai;
mod underflow;
mod value;
mod write;

pub use load::LoadOptions;
pub(crate) use structure::{Structure, read_structure, structure_from};
pub(crate) use uai::read_uai_evidence;
pub use write::{ArrayValues, write_array, write_atomically};

use crate::error::{Error, ErrorKind, excerpt};

fn malformed(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::Format, cause)
}

/// The extension of a file's name in lower case; empty if it has none.
fn extension(path: &std::path::Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// The place that follows `before`, as an editor shows it.
fn line_and_column(before: &str) -> String {
    let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
    format!("line {}, column {column}", before.matches('\n').count() + 1)
}

/// An I/O error whose file the caller will name.
fn io_error(error: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, error.to_string())
}
