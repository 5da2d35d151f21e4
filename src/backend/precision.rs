//! The floating-point formats that a backend computes in.

use std::fmt;

/// The floating-point format of a computation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// About 16 digits.
    F64,
    /// About 7 digits, in half the memory.
    F32,
}

impl Precision {
    /// The relative rounding of its numbers.
    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::F64 => f64::EPSILON,
            Self::F32 => f32::EPSILON.into(),
        }
    }

    /// The size of one complex entry.
    pub(crate) fn entry_bytes(self) -> usize {
        match self {
            Self::F64 => 16,
            Self::F32 => 8,
        }
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::F64 => "f64",
            Self::F32 => "f32",
        })
    }
}
