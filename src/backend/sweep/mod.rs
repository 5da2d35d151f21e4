//! The sweep: many vectors, each multiplied by its own sequence of matrices from one table.

mod banded;
mod blend;
mod entries;
mod matrix;
mod meetings;
mod states;

pub(crate) use banded::{Banded, ROWS_PER_BAND};
pub(crate) use blend::{Blend, Terms};
pub(crate) use entries::{Compressed, Dense, Entries, Number};
pub(crate) use matrix::{Form, Matrix, RealPass};
pub(crate) use meetings::{Action, Chance, DigitInRow, Effects, Instruction, Shots, Trial, Weighing};
pub(crate) use states::{Scaled, States};

/// The symbol of a step that leaves its vector as it is.
pub(crate) const SKIP: u32 = u32::MAX;

/// For each state and each step in turn, `state ← matrices[symbol] · state`, rescaled by a power of two often enough
/// that it never underflows as a whole. The matrices of one step all have one shape, and all or none are series.
pub(crate) struct Sweep<'a> {
    pub matrices: &'a [Matrix],
    /// `[states, steps]`.
    pub symbols: &'a [u32],
    /// Updated in place. They are wide enough for every matrix, and zero past the length of the latest result.
    pub states: &'a mut States,
    /// Receives `[states, steps]` vectors: the state *before* each step.
    pub history: Option<&'a mut States>,
}

impl Sweep<'_> {
    pub fn steps(&self) -> usize {
        self.symbols.len() / self.states.len().max(1)
    }
}
