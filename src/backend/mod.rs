//! Runs a program on a GPU, on the CPU, or in plain reference loops.

#[cfg(test)]
mod agreement;
mod chain;
mod clenshaw;
mod cpu;
mod device;
mod evolution;
mod gpu;
mod inputs;
mod kernels;
mod machine;
mod outputs;
mod portions;
mod precision;
mod ranks;
mod reference;
mod speeds;
mod sweep;
mod tape;
mod workspace;

pub use device::Backend;
pub(crate) use device::Device;
pub use gpu::{Adapter, Calibration, Gpu};
pub(crate) use inputs::{Inputs, uniform};
pub(crate) use kernels::{SmallEntries, Underflow};
pub(crate) use machine::{Controls, Progress, Saver, Session, Snapshot};
pub(crate) use outputs::{Outputs, Report};
pub use precision::Precision;
pub use ranks::Ranks;
pub(crate) use ranks::gather;
pub(crate) use speeds::{Comparison, Speeds};

pub(crate) use tape::{Draws, Found, Shots, TapeSession, Wanted};
// For converting old checkpoints.
pub(crate) use {
    kernels::Exported,
    machine::{Accumulator, Cell, Midway, Saved},
    outputs::PerWrite,
};

// For the benchmark, which calls kernels directly.
pub(crate) use {
    cpu::Cpu,
    gpu::{Dense, GpuKernels, Tuning, TuningFile, Variant},
    kernels::{Kernels, View},
    reference::Reference,
    speeds::best_seconds,
    sweep::{Matrix, States, Sweep},
};
