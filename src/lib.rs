//! Exact quantum probabilities on factor graphs, on any GPU or the CPU.
//!
//! Build a [`Model`] in code or load one from a file, say what is known in an [`Evidence`], and have an [`Engine`] run a
//! [`Query`]:
//!
//! ```
//! use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
//!
//! // A qubit is turned and measured three times. What was the middle outcome, given the last?
//! let turn_and_measure = [Step::unitary(Tensor::builtin("rx(pi/3)")?, ["q"]), Step::measure(["q"], "y")];
//! let model = Model::builder().wire("q", 2).step(Step::repeat(3, turn_and_measure)).build()?;
//! let answer = Engine::new().run(&model, &Query::probabilities(["y@1"]), &Evidence::new().given("y@2", 1))?;
//! assert!((answer.value.probabilities[1] - 9.0 / 14.0).abs() < 1e-12);
//! # Ok::<(), qfg::Error>(())
//! ```
//!
//! | to | see |
//! |---|---|
//! | write Hamiltonians, drives and steady states as formulas | [`Expression`], [`Observables`] |
//! | plan once and run many times, or inspect the cost | [`Engine::prepare`], [`Plan`] |
//! | take gradients, and fit parameters to data | [`Query::with_gradient`], [`Engine::fit`] |
//! | ask of every record in a batch | [`Query::for_each_record`] |
//! | stop a run from another thread | [`Engine::cancel_when`] |
//! | follow a record as it arrives | [`Engine::filter`] |
//! | use a wgpu device of your own | [`Gpu::from_device`], [`wgpu`] |
//! | survive interruptions, or use many processes | [`Checkpoint`], [`Ranks`] |
//! | tell errors apart, and see what would help | [`Error::kind`], [`Error::remedies`] |
//!
//! Values count from 0, a matrix is indexed `[out, in]`, and among several wires the first is the most significant.
//! The default feature `cli` builds the `qfg` program; turn it off to leave out its dependencies.

mod backend;
pub mod bench;
mod drawing;
mod error;
mod formats;
mod graph;
mod memory;
mod model;
mod operator;
mod plan;
mod program;
mod query;
mod tensor;

pub use backend::{Adapter, Backend, Gpu, Precision, Ranks};
pub use drawing::Drawing;
pub use error::{Error, ErrorKind, Remedy, Result};
pub use formats::{ArrayValues, LoadOptions, write_array, write_atomically};
pub use model::{
    Counts, Expression, Factor, Model, ModelBuilder, NameSummary, RecordValues, Records, Step, StepCount, Summary,
    WireSummary,
};
pub use num_complex::Complex64;
pub use plan::{Picture, Plan, PlannedContraction};
pub use query::{
    Answer, Channel, Checkpoint, Configuration, Decoding, Derivative, Distribution, Engine, Estimate,
    EstimatedDistribution, Evidence, Expectations, Filter, Fit, FitStep, FittedParameter, Fitting, Marginals,
    MonteCarlo, Observable, Observables, Outcome, PathKind, PathSum, PathVariable, Paths, PerRecord, Prepared, Query,
    Ranking, Samples, Sampling, Syndrome, WignerFunction,
};
pub use tensor::Tensor;
/// The version of wgpu whose devices [`Gpu::from_device`] takes. It is part of the API.
pub use wgpu;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
