//! Operations that apply a generator many times.

use serde::{Deserialize, Serialize};

use crate::graph::Moment;
use crate::operator::{Generator, HermitianCheck};
use crate::tensor::Polynomial;

/// Its matrices are far smaller than the state, so it holds them itself.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Evolution {
    pub generator: Generator,
    pub method: Method,
    /// The entries of the state, and about how often the generator is applied to it.
    pub length: f64,
    pub applications: f64,
    /// How errors name the step.
    pub place: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Method {
    Series(Polynomial),
    Drive(Drive),
    Limit(Limit),
}

/// Integration with error control.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Drive {
    pub start: Moment,
    pub duration: f64,
    /// It goes from the end to the start, as an effect does.
    pub is_backward: bool,
    /// The error allowed over `driven_time`, relative to the state.
    pub accuracy: f64,
    pub driven_time: f64,
    /// One for each block's Hamiltonian.
    pub checks: Vec<HermitianCheck>,
}

/// The limit of a constant evolution of density matrices.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Limit {
    /// Some time of the evolution.
    pub substep: Polynomial,
    /// The generator is the transposed one, and acts on effects.
    pub is_backward: bool,
    /// Otherwise the mean over time will do: a state has gone through forward, and shown that it has a limit.
    pub must_settle: bool,
    pub has_jumps: bool,
}
