//! Exact quantum probabilities on factor graphs.

mod backend;
mod error;
mod formats;
mod memory;
mod model;
mod plan;
mod tensor;

pub use backend::{Adapter, Gpu};
pub use error::{Error, ErrorKind, Result};
pub use formats::*;
pub use model::*;
pub use num_complex::Complex64;
pub use tensor::Tensor;
