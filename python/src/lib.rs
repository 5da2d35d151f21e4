//! `qfg._native`: the library's types for the Python code beside it, which gives them their public form.

mod answers;
mod arrays;
mod engine;
mod errors;
mod evidence;
mod filter;
mod fit;
mod model;
mod prepared;
mod query;
mod worker;

use pyo3::prelude::*;

/// Runs the command line, and returns its exit status.
#[pyfunction]
fn command(py: Python<'_>, words: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| qfg_command::run_command_line(words))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        arrays::Tensor, command, engine::Engine, engine::devices, errors::Error, evidence::Evidence, filter::Filter,
        fit::fit, model::Model, prepared::Prepared, query::Query,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(_module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        super::worker::note_this_process();
        Ok(())
    }
}
