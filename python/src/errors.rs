//! The library's errors as `qfg.Error`, with their remedies in Python's terms.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use qfg::Remedy;

pyo3::create_exception!(qfg, Error, PyValueError, "Bad input, or an impossible request. `kind` tells which.");

pub fn refusal(cause: impl Into<String>) -> PyErr {
    with_kind(cause.into(), "InvalidQuery")
}

pub fn with_kind(message: String, kind: &str) -> PyErr {
    let error = Error::new_err(message);
    Python::attach(|py| error.value(py).setattr("kind", kind)).err().unwrap_or(error)
}

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for qfg::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| {
            let remedies: Vec<&str> = error.remedies().iter().filter_map(|&remedy| spelling(remedy)).collect();
            let help =
                if remedies.is_empty() { String::new() } else { format!("\n  help: use {}", remedies.join(" or ")) };
            with_kind(format!("{error}{help}"), &format!("{:?}", error.kind()))
        })
    }
}

fn spelling(remedy: Remedy) -> Option<&'static str> {
    Some(match remedy {
        Remedy::MoreMemory => "memory=",
        Remedy::LongerSearch => "seconds=",
        Remedy::Force => "force=True",
        Remedy::DoublePrecision => "precision='f64'",
        Remedy::CpuBackend => "backend='cpu'",
        Remedy::ReferenceBackend => "backend='reference'",
        Remedy::InputValue => "parameters=",
        Remedy::GivenValues => "given=",
        Remedy::Record => "records=",
        Remedy::FewerVariables => "of=",
        Remedy::FewerWires => "on=",
        Remedy::FockBasis => "wigner(q=, p=)",
        Remedy::Plan => "prepare()",
        Remedy::Probabilities => "prob()",
        Remedy::MostProbable => "prob(top=)",
        Remedy::Samples => "sample()",
        Remedy::Likelihoods => "likelihood()",
        Remedy::Marginals => "marginals()",
        Remedy::State => "state()",
        Remedy::ExteriorFunction => "contract()",
        _ => return None,
    })
}
