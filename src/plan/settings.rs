//! What the caller tells the planner.

use std::fmt;

use super::order::{Effort, Objective, Search};

/// The order in which boxes are closed. Every picture gives the same answer (Proposition 1), at its own cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Picture {
    /// The cheapest order that the planner finds.
    #[default]
    Auto,
    /// States move forward in time.
    Schrodinger,
    /// Measurements move backward in time.
    Heisenberg,
    /// Every state is a Wigner function, and every step a kernel over phase space, which takes M⁴ entries.
    Wigner,
}

impl fmt::Display for Picture {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Auto => "auto",
            Self::Schrodinger => "schrodinger",
            Self::Heisenberg => "heisenberg",
            Self::Wigner => "wigner",
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub picture: Picture,
    pub effort: Effort,
    pub seed: u64,
    /// How many processes search side by side, and then share the run.
    pub ranks: usize,
    /// The most entries that may be alive at once, constants included.
    pub budget: f64,
    /// Whether small recorded loops may use the fused sweep.
    pub fuse: bool,
    /// A program that takes longer than this is not sliced, which would only delay its refusal.
    pub longest_sliced: f64,
}

impl Settings {
    pub(super) fn search(&self, objective: Objective, effort: Effort) -> Search {
        Search {
            objective,
            effort,
            seed: self.seed,
            hints: Vec::new(),
            cost_to_beat: f64::INFINITY,
            haste: self.ranks as f64,
        }
    }

    pub(super) fn slicing_effort(&self) -> Effort {
        match self.effort {
            Effort::Seconds(seconds) => Effort::Seconds(0.5 * seconds),
            Effort::Auto => Effort::Auto,
        }
    }
}
