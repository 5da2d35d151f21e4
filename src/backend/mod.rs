//! Runs a program on a GPU, on the CPU, or in plain reference loops.

#[cfg(test)]
mod agreement;
mod cpu;
mod device;
mod gpu;
mod kernels;
mod machine;
mod precision;
mod ranks;
mod reference;

pub use device::Backend;
pub(crate) use device::Device;
pub use gpu::{Adapter, Calibration, Gpu};
pub(crate) use kernels::Underflow;
pub(crate) use machine::{Inputs, Progress, Report, Saver, Session, Snapshot, uniform};
pub use precision::Precision;
pub use ranks::Ranks;
pub(crate) use ranks::gather;

// For converting old checkpoints.
pub(crate) use {
    kernels::Exported,
    machine::{Accumulator, Cell, Midway, Rows, Saved, Series},
};

// For the benchmark, which calls kernels directly.
pub(crate) use {
    cpu::Cpu,
    gpu::{Dense, GpuKernels, Tuning, TuningFile, Variant},
    kernels::{Kernels, Sweep, View},
    reference::Reference,
};
