//! What a backend must be able to do. Everything else about running a program is shared.

use serde::{Deserialize, Serialize};

use super::inputs::DrawKey;
use super::portions::Portions;
use super::sweep::{Blend, Shots, Sweep, Weighing};
use super::workspace::{Backward, SeriesSum, Work};
use crate::error::Result;
use crate::operator::Generator;
use crate::program::{Contraction, Reduction, Series};
use crate::tensor::stored::Stored;
use crate::tensor::{Polynomial, Tensor, Wide};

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

    /// The relative rounding of its numbers.
    fn epsilon(&self) -> f64;

    fn portions(&self) -> Portions {
        Portions::ON_THE_HOST
    }

    /// Applies to the operations from now on. Only the CPU takes anything but the default.
    fn treat(&mut self, _: SmallEntries) {}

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

    /// The generator's matrices are the same tensors from call to call, so a backend may keep its own form of them.
    fn work_with(
        &mut self,
        work: Work<'_>,
        state: &Self::Buffer,
        backward: Option<Backward<'_, Self::Buffer>>,
    ) -> Result<Self::Buffer>;

    fn work(&mut self, work: Work<'_>, state: &Self::Buffer) -> Result<Self::Buffer> {
        self.work_with(work, state, None)
    }

    fn polynomial(
        &mut self,
        polynomial: &Polynomial,
        generator: &Generator,
        state: &Self::Buffer,
    ) -> Result<Self::Buffer> {
        let sum = SeriesSum::new(generator, polynomial);
        self.work(sum.work(&mut |workspace| sum.run(workspace)), state)
    }

    fn series(
        &mut self,
        series: &Series,
        drift: &Tensor,
        jumps: &[Tensor],
        state: &Self::Buffer,
    ) -> Result<Self::Buffer> {
        self.polynomial(&series.polynomial, &Generator::of_matrices(drift, jumps), state)
    }

    fn sweep(&mut self, sweep: Sweep<'_>) -> Result<()>;

    fn blend(&mut self, blend: Blend<'_>) -> Result<()>;

    /// A backend whose results must be fetched does this and the next two itself, where they fit its limits. Otherwise
    /// it changes nothing and returns `false` or `None`, and the host does them with its sweeps and downloads.
    fn weigh(&mut self, _: &mut Weighing<'_>) -> Result<bool> {
        Ok(false)
    }

    fn draw_shots(&mut self, _: &mut Shots<'_>) -> Result<bool> {
        Ok(false)
    }

    /// Draws from `[shots, size]` weights.
    fn draw(&mut self, _: Draw, _weights: &Self::Buffer) -> Result<Option<DrawnBuffers<Self::Buffer>>> {
        Ok(None)
    }

    /// Waits for all queued work, and tells whether any product since the last call may have underflowed: the
    /// smallest non-zero entries of two operands (or of a matrix and a state in a sweep), at the scales at which they
    /// were multiplied, came within 2^24 of the precision's smallest normal number, or an upload lost an entry.
    fn finish(&mut self) -> Result<Underflow>;
}

/// One variable that all shots are to draw.
#[derive(Clone, Copy)]
pub(crate) struct Draw {
    pub key: DrawKey,
    pub size: usize,
    /// The value that the evidence gives, which every shot then takes with probability 1.
    pub known: Option<usize>,
}

pub(crate) struct DrawnBuffers<B> {
    /// `[shots, size]`: 1 / probability at the value drawn, and 0 elsewhere.
    pub indicators: B,
    /// For each shot, the value + i · its probability, and then the irregularity of the weights.
    pub outcomes: B,
}

/// Whether small entries may have been lost beside large ones in the same buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Underflow {
    #[default]
    None,
    Possible,
}

/// What becomes of entries that are too small to be kept beside the largest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum SmallEntries {
    #[default]
    Dropped,
    /// They are raised to a floor far above anything that is dropped. If that does not change an answer, neither does
    /// dropping them.
    Raised,
    /// Each entry of a chain's vector has an exponent of its own.
    Kept,
}

/// A buffer on its way to or from a checkpoint.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Exported {
    Scaled(Stored),
    /// With an exponent for every entry.
    Wide(Vec<Wide>),
}
