//! Boxes closed between inputs and outputs (sections V to VIII of the paper), and phase space (appendix B).

mod channel;
mod decode;
mod fock;
mod inputs;
mod interaction;
mod kraus;
mod pauli;
mod syndrome;
mod wigner;

pub use channel::Channel;
pub use decode::{Decoding, Syndrome};
pub use wigner::WignerFunction;

use crate::backend::Precision;

/// The share of a result's largest entry that may be rounding alone.
fn noise_floor(precision: Precision) -> f64 {
    4.0 * if precision == Precision::F32 { f32::EPSILON.into() } else { f64::EPSILON }
}
