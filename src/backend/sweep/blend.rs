//! A sweep each of whose steps applies a weighted sum of matrices, as a real value or soft evidence makes.

use bytemuck::{Pod, Zeroable};

use super::states::States;

/// Some matrices that follow one another.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Terms {
    pub first: u32,
    pub count: u32,
}

/// For each state and each step in turn, `state ← Σ weight · matrix · state`, rescaled by a power of two.
pub(crate) struct Blend<'a> {
    /// Dense and square, column after column. The states' width is a multiple of 4, and at most 512.
    pub matrices: &'a [f64],
    /// `[states, steps]`.
    pub terms: &'a [Terms],
    /// `[states, steps, most terms]`.
    pub weights: &'a [f64],
    /// It then takes the last step first.
    pub is_backward: bool,
    pub states: &'a mut States,
    /// Receives `[states, steps]` vectors: the state before each step, in the order in which they are taken.
    pub history: Option<&'a mut States>,
}

impl Blend<'_> {
    pub fn steps(&self) -> usize {
        self.terms.len() / self.states.len()
    }

    pub fn most_terms(&self) -> usize {
        self.weights.len() / self.terms.len()
    }

    /// The place among the terms of the step that a state takes as its `turn`-th.
    pub fn cell(&self, state: usize, turn: usize) -> usize {
        state * self.steps() + if self.is_backward { self.steps() - 1 - turn } else { turn }
    }
}
