//! What the search minimises, and how hard it tries.

use super::network::Path;

/// The multiply-adds that take as long as reading or writing one entry.
pub(crate) const TRAFFIC_WEIGHT: f64 = 8.0;

/// The nominal speed of a backend, which turns an objective value into a run time.
pub(crate) const MULTIPLY_ADDS_PER_SECOND: f64 = 1e10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Objective {
    MultiplyAdds,
    /// Multiply-adds plus [`TRAFFIC_WEIGHT`] for each entry read or written. It fuses neighbouring small gates
    /// before they meet a large state.
    Time,
}

impl Objective {
    pub(super) fn traffic_weight(self) -> f64 {
        match self {
            Self::MultiplyAdds => 0.0,
            Self::Time => TRAFFIC_WEIGHT,
        }
    }

    /// The objective's value, saturated at `f64::MAX`.
    pub(super) fn weigh(self, multiply_adds: f64, traffic: f64) -> f64 {
        (multiply_adds + self.traffic_weight() * traffic.min(f64::MAX)).min(f64::MAX)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effort {
    /// A fraction of the time that the best order found so far would take to run.
    Auto,
    /// At most this long, on all cores.
    Seconds(f64),
}

#[derive(Clone, Debug)]
pub(crate) struct Search {
    pub objective: Objective,
    pub effort: Effort,
    pub seed: u64,
    /// Complete paths to start from. The search returns nothing worse.
    pub hints: Vec<Path>,
    /// The objective value of a plan that the caller has by other means, or infinity. It bounds [`Effort::Auto`].
    pub cost_to_beat: f64,
    /// [`Effort::Auto`] is divided by this, as when that many processes share the run.
    pub haste: f64,
}
