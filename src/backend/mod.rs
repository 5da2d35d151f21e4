//! Runs a program on a GPU, on the CPU, or in plain reference loops.

#[cfg(test)]
mod agreement;
mod cpu;
mod gpu;
mod kernels;
mod precision;
mod reference;

pub use gpu::*;
pub use precision::Precision;
