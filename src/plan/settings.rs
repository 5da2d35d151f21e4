//! What the caller tells the planner.

use std::fmt;
use std::sync::Arc;

use super::order::{Effort, KnownOrders, Objective, Search};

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

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub picture: Picture,
    pub effort: Effort,
    pub seed: u64,
    /// How many processes search side by side, and then share the run.
    pub ranks: usize,
    /// The most entries that may be alive at once, constants included.
    pub budget: f64,
    pub entry_bytes: usize,
    /// How many records the program will serve in one run.
    pub records: usize,
    /// The time in which the caller can do the same job by other means, or infinity. It bounds the planner's effort.
    pub time_to_beat: f64,
    /// Whether the backend sweeps. If not, there are no chains, and small recorded loops go pass by pass.
    pub sweeps: bool,
    pub sweep_limits: SweepLimits,
    /// What starting an operation costs the backend, beyond what it costs the CPU.
    pub dispatch_time: f64,
    /// A program that takes longer than this is not sliced, which would only delay its refusal.
    pub longest_sliced: f64,
    pub orders: Arc<KnownOrders>,
}

/// What the matrices of a sweep must stay within, in real numbers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SweepLimits {
    pub largest_matrix: f64,
    pub longest_row: usize,
}

impl SweepLimits {
    /// The places of a sparse matrix's entries are counted in 32 bits.
    pub const OF_THE_HOST: Self = Self { largest_matrix: 1e9, longest_row: usize::MAX };

    pub fn allow(self, needs: Self) -> bool {
        needs.largest_matrix <= self.largest_matrix && needs.longest_row <= self.longest_row
    }

    pub(super) fn max(self, other: Self) -> Self {
        Self {
            largest_matrix: self.largest_matrix.max(other.largest_matrix),
            longest_row: self.longest_row.max(other.longest_row),
        }
    }
}

impl Settings {
    /// For one record on the CPU in f64, with a budget of this many entries.
    pub fn with_budget(budget: f64) -> Self {
        Self {
            picture: Picture::Auto,
            effort: Effort::Auto,
            seed: 0,
            ranks: 1,
            budget,
            entry_bytes: 16,
            records: 1,
            time_to_beat: f64::INFINITY,
            sweeps: true,
            sweep_limits: SweepLimits::OF_THE_HOST,
            dispatch_time: 0.0,
            longest_sliced: f64::INFINITY,
            orders: Arc::default(),
        }
    }

    pub(super) fn budget_bytes(&self) -> f64 {
        self.budget * self.entry_bytes as f64
    }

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
