//! The GPU backend: WGSL kernels run through wgpu.
//!
//! A product is cut into [`piece`]s that fit the device's limits, [`schedule`] picks a kernel from [`shaders`] for
//! each, and the [`stream`] batches their dispatches.

mod adapter;
mod device;
mod discovery;
mod kernels;
mod naive;
mod panels;
mod piece;
mod pool;
mod product;
mod remembered;
mod scales;
mod schedule;
mod series;
mod shaders;
mod sparse;
mod stream;
mod sweep;
#[cfg(test)]
pub(super) mod tests;
mod transfer;
mod tuning;

pub use adapter::{Adapter, Gpu};
pub(crate) use kernels::GpuKernels;
pub(crate) use naive::Dense;
pub use remembered::Calibration;
pub(crate) use remembered::TuningFile;
pub(crate) use shaders::Variant;
pub(crate) use tuning::Tuning;
