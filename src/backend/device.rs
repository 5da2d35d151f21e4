//! The choice of where a program runs.

use std::fmt;
use std::sync::Arc;

use super::cpu::Cpu;
use super::machine::{Machine, Session};
use super::reference::Reference;
use super::{Gpu, Precision};
use crate::error::Result;
use crate::memory;
use crate::plan::SweepLimits;
use crate::program::Program;
use crate::tensor::Wide;

/// What does the arithmetic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU where it has the precision and would be faster, else the CPU. The first long job times a short
    /// probe on both, and saves the result in the [tuning file](crate::bench::remember).
    #[default]
    Auto,
    /// Any wgpu adapter, software ones too. It never falls back.
    Gpu,
    /// SIMD on all cores.
    Cpu,
    /// Plain f64 loops with an exponent for every entry: slow, but nothing can underflow.
    Reference,
}

impl fmt::Display for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Auto => "auto",
            Self::Gpu => "gpu",
            Self::Cpu => "cpu",
            Self::Reference => "reference",
        })
    }
}

#[derive(Clone)]
pub(crate) enum Device {
    Gpu(Gpu, Precision),
    Cpu(Precision),
    Reference,
}

impl Device {
    pub fn backend(&self) -> Backend {
        match self {
            Self::Gpu(..) => Backend::Gpu,
            Self::Cpu(_) => Backend::Cpu,
            Self::Reference => Backend::Reference,
        }
    }

    pub fn precision(&self) -> Precision {
        match *self {
            Self::Gpu(_, precision) | Self::Cpu(precision) => precision,
            Self::Reference => Precision::F64,
        }
    }

    pub fn entry_bytes(&self) -> usize {
        match self {
            Self::Reference => size_of::<Wide>(),
            _ => self.precision().entry_bytes(),
        }
    }

    /// What tensors may take when the user sets no budget, with room left for everything else.
    pub fn default_budget(&self) -> u64 {
        match self {
            Self::Gpu(gpu, _) => gpu.memory_bytes() / 4 * 3,
            Self::Cpu(_) => memory::available_bytes() / 4 * 3,
            Self::Reference => memory::available_bytes() / 4,
        }
    }

    pub fn sweep_limits(&self) -> SweepLimits {
        match self {
            Self::Gpu(gpu, _) => gpu.sweep_limits(),
            _ => SweepLimits::OF_THE_HOST,
        }
    }

    /// What starting an operation costs beyond what it costs the CPU, in the planner's units.
    pub fn dispatch_time(&self) -> f64 {
        /// Twenty microseconds of the CPU's arithmetic.
        const ON_SOFTWARE: f64 = 2e5;
        match self {
            // It does about ten times as much in that time.
            Self::Gpu(gpu, _) if gpu.acts_as_hardware() => 10.0 * ON_SOFTWARE,
            Self::Gpu(..) => ON_SOFTWARE,
            _ => 0.0,
        }
    }

    pub fn load(&self, program: Arc<Program>, budget: u64) -> Result<Box<dyn Session>> {
        Ok(match *self {
            Self::Gpu(ref gpu, precision) => Box::new(Machine::new(gpu.kernels(precision, budget)?, program)),
            Self::Cpu(Precision::F64) => Box::new(Machine::new(Cpu::<f64>::new(budget), program)),
            Self::Cpu(Precision::F32) => Box::new(Machine::new(Cpu::<f32>::new(budget), program)),
            Self::Reference => Box::new(Machine::new(Reference, program)),
        })
    }
}
