//! Exact quantum probabilities on factor graphs.

mod backend;
pub mod bench;
mod drawing;
mod error;
mod formats;
mod graph;
mod memory;
mod model;
mod plan;
mod query;
mod tensor;

pub use backend::{Adapter, Backend, Gpu, Precision, Ranks};
pub use drawing::*;
pub use error::{Error, ErrorKind, Result};
pub use formats::*;
pub use model::*;
pub use num_complex::Complex64;
pub use plan::{Picture, Plan, PlannedContraction};
pub use query::*;
pub use tensor::Tensor;
