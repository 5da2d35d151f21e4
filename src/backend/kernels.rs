//! What a backend must be able to do. Everything else about running a program is shared.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::plan::{Contraction, Reduction, Series};
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Magnitudes, Polynomial, Tensor, Wide, binary_exponent, times_power_of_two};

/// A buffer read from `offset` on, through the strides of an operation.
pub(crate) struct View<'a, B> {
    pub buffer: &'a B,
    pub offset: usize,
    pub conjugate: bool,
}

impl<B> Clone for View<'_, B> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<B> Copy for View<'_, B> {}

/// Many small matrix-vector steps on many vectors: for each row and each step in turn,
/// `state ← matrices[symbol] · state`, rescaled by a power of two often enough that it never underflows.
pub(crate) struct Sweep<'a> {
    /// At most [`LARGEST_SWEEP`](crate::plan::LARGEST_SWEEP).
    pub dimension: usize,
    /// `[symbols, dimension, dimension]`, row-major, each with its largest entry near 1 unless it is zero.
    pub matrices: &'a [C64],
    /// The power of two that multiplies each matrix.
    pub matrix_exponents: &'a [i64],
    /// `[rows, steps]`.
    pub symbols: &'a [u32],
    /// `[rows, dimension]`, updated in place. Largest entries are near 1 on the way in and on the way out.
    pub states: &'a mut [C64],
    /// `[rows]`: the power of two that multiplies each state, updated in place.
    pub exponents: &'a mut [i64],
    /// `[rows, steps, dimension]`: receives the state *before* each step, each at any scale within 2^±64 of 1.
    pub history: Option<&'a mut [C64]>,
}

/// One pass of Clenshaw's recurrence, which overwrites the older of two work vectors with
/// `generated · (G/radius)(newer) + newer · newer + older · older + start · start`.
///
/// The first pass reads the start as its newer vector, and the last leaves the sum of the series.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pass {
    pub generated: C64,
    pub newer: C64,
    /// Zero in the first two passes, whose older vector holds anything and must not be read.
    pub older: f64,
    pub start: C64,
}

impl Pass {
    /// The passes, with weights near 1 at most, and the power of two by which to multiply their sum.
    pub fn all(polynomial: &Polynomial) -> (Vec<Self>, i64) {
        let Polynomial { shift, curvature, ref coefficients, .. } = *polynomial;
        let exponent = binary_exponent(Magnitudes::of(coefficients).largest);
        let coefficients: Vec<C64> = coefficients.iter().map(|&each| times_power_of_two(each, -exponent)).collect();
        let (degree, highest) = (coefficients.len() - 1, coefficients[coefficients.len() - 1]);
        let pass = |k: usize| {
            let older = if k == 0 { -2.0 * curvature } else { -curvature };
            let usual = Self { generated: C64::ONE, newer: shift, older, start: coefficients[k] };
            // The recurrence begins with `highest · start`, which is never stored.
            match degree - k {
                1 => Self { generated: highest, newer: highest * shift, older: 0.0, ..usual },
                2 => Self { older: 0.0, start: usual.start + older * highest, ..usual },
                _ => usual,
            }
        };
        ((0..degree).rev().map(pass).collect(), exponent)
    }
}

/// The arithmetic of one backend in one precision.
///
/// A buffer is an immutable flat complex array times a power of two, whose exponent has the range of `i64` and stays
/// where the entries are. Operations return new dense row-major buffers, rescaled as needed so that no sequence of
/// them overflows or underflows as a whole. They may be queued: only `download`, `sweep` and `finish` must wait.
pub(crate) trait Kernels {
    /// Cheap to clone. Dropping the last clone lets its memory be reused.
    type Buffer: Clone;

    /// Whether a buffer can hold entries of any sizes side by side.
    const KEEPS_ALL_RANGE: bool = false;

    /// Takes any finite entries, with the tensor's exponent.
    fn upload(&mut self, tensor: &Tensor) -> Result<Self::Buffer>;

    /// Returns one-axis tensors with their exponents, in one round trip.
    fn download(&mut self, buffers: &[Self::Buffer]) -> Result<Vec<Tensor>>;

    /// As [`download`](Self::download), losing nothing that the buffer holds.
    fn export(&mut self, buffer: &Self::Buffer) -> Result<Exported> {
        Ok(Exported::Scaled(Stored(self.download(std::slice::from_ref(buffer))?.swap_remove(0))))
    }

    /// Takes what any backend has exported.
    fn import(&mut self, exported: Exported) -> Result<Self::Buffer> {
        match exported {
            Exported::Scaled(Stored(tensor)) => self.upload(&tensor),
            Exported::Wide(entries) => self.upload(&Wide::to_tensor(&entries)),
        }
    }

    fn contract(
        &mut self,
        shape: &Contraction,
        left: View<'_, Self::Buffer>,
        right: View<'_, Self::Buffer>,
    ) -> Result<Self::Buffer>;

    fn reduce(&mut self, shape: &Reduction, source: View<'_, Self::Buffer>) -> Result<Self::Buffer>;

    /// Its sparse matrices are the same tensors from call to call, so a backend may keep its own form of them.
    fn series(
        &mut self,
        series: &Series,
        drift: &Tensor,
        jumps: &[Tensor],
        state: &Self::Buffer,
    ) -> Result<Self::Buffer>;

    fn sweep(&mut self, sweep: Sweep<'_>) -> Result<()>;

    /// Waits for all queued work, and tells whether any product since the last call may have underflowed: the
    /// smallest non-zero entries of two operands (or of a matrix and a state in a sweep), at the scales at which they
    /// were multiplied, came within 2^24 of the precision's smallest normal number, or an upload lost an entry.
    fn finish(&mut self) -> Result<Underflow>;
}

/// Whether small entries may have been lost beside large ones in the same buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Underflow {
    #[default]
    None,
    Possible,
}

/// A buffer on its way to or from a checkpoint.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Exported {
    Scaled(Stored),
    /// With an exponent for every entry.
    Wide(Vec<Wide>),
}
