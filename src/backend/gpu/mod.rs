//! The GPU backend: WGSL kernels run through wgpu.
//!
//! A product is cut into [`piece`]s that fit the device's limits, [`schedule`] picks a kernel from [`shaders`] for
//! each, and the [`stream`] batches their dispatches. Each operation has a file, works in a [`context`], and is called
//! from [`kernels`].

mod adapter;
mod context;
mod device;
mod discovery;
mod draw;
mod handle;
mod kernels;
mod memory;
mod naive;
mod pace;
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
mod words;

pub use adapter::Adapter;
pub use handle::Gpu;
pub(crate) use kernels::GpuKernels;
pub(crate) use naive::Dense;
pub use remembered::Calibration;
pub(crate) use remembered::TuningFile;
pub(crate) use shaders::Variant;
pub(crate) use tuning::Tuning;
