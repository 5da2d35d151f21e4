//! Exact quantum probabilities on factor graphs.

mod backend;
mod error;
mod formats;
mod graph;
mod memory;
mod model;
mod plan;
mod query;
mod tensor;

pub use backend::{Adapter, Backend, Gpu, Precision};
pub use error::{Error, ErrorKind, Result};
pub use formats::*;
pub use model::*;
pub use num_complex::Complex64;
pub use plan::{Picture, Plan, PlannedContraction};
pub use query::{
    Answer, Distribution, Engine, Evidence, Filter, Marginals, Outcome, Prepared, Query, Ranking, Samples,
};
pub use tensor::Tensor;
