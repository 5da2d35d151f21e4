//! How much of a chain a backend is given at once.

/// Times are in the planner's units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Portions {
    /// What fetching a result from the backend costs.
    pub round_trip: f64,
    /// Of one stretch: a fraction of a second, so that a run can be saved or stopped soon.
    pub longest_time: f64,
    /// A long loop is cut into at least this many stretches, to show progress.
    pub fewest_stretches: usize,
    /// Of all vectors together, in one stretch.
    pub most_steps: usize,
    /// The real numbers in the histories of one stretch, if there is room for them.
    pub history: f64,
}

impl Portions {
    /// Histories stay in the cache.
    pub const ON_THE_HOST: Self =
        Self { round_trip: 0.0, longest_time: 2e9, fewest_stretches: 4, most_steps: 1 << 20, history: 65_536.0 };

    /// A round trip is a tenth of a millisecond or two.
    pub const ON_A_SOFTWARE_GPU: Self = Self { round_trip: 2e6, history: 2e6, ..Self::ON_THE_HOST };

    /// It stands idle from the end of one stretch to the start of the next.
    pub const ON_A_HARDWARE_GPU: Self =
        Self { longest_time: 6e10, fewest_stretches: 1, most_steps: 1 << 22, history: 7e7, ..Self::ON_A_SOFTWARE_GPU };

    /// Whether results have to be fetched at all.
    pub fn is_remote(&self) -> bool {
        self.round_trip > 0.0
    }
}
