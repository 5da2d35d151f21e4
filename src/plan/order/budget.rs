//! How long to search. Effort is counted as work, in nominal nanoseconds of one core, so that a seed fixes the result.

use std::time::{Duration, Instant};

use super::options::{Effort, MULTIPLY_ADDS_PER_SECOND, Search};

/// Less work than this is not worth waking a thread pool for.
pub(super) const PARALLEL_WORK: u64 = 2_000_000;

/// The share of the contraction's estimated run time that [`Effort::Auto`] spends.
const AUTO_SHARE: f64 = 0.2;

/// The share that it spends even if the order has stopped improving.
const AUTO_LEAST_SHARE: f64 = 0.04;

/// What a step costs to run besides its arithmetic.
const STEP_SECONDS: f64 = 1e-6;

/// [`Effort::Auto`] spends at most the first time on a cost of up to the first power of two, and at most the second
/// from the second on, since the job will be refused. In between it tapers.
const AUTO_LIMITS: [(f64, f64); 2] = [(55.0, 9.0), (65.0, 0.25)];

/// The share of [`Effort::Seconds`] that is planned as work. The rest is slack, so that the clock seldom intervenes.
const PLANNED_SHARE: f64 = 0.75;

/// The share of [`Effort::Seconds`] after which the clock stops the search, leaving time to hand over the result.
const DEADLINE_SHARE: f64 = 0.96;

/// Longer times than this, about thirty years, would overflow the count of work.
const MAX_SECONDS: f64 = 1e9;

#[derive(Clone, Debug)]
pub(super) struct Budget {
    effort: Effort,
    cost_to_beat: f64,
    steps: usize,
    /// The work spent and the best value at each review.
    history: Vec<(u64, f64)>,
    /// A limit on the work, set once searching has stopped paying for itself.
    cutoff: u64,
    pub spent: u64,
    pub deadline: Option<Instant>,
}

impl Budget {
    pub fn new(search: &Search, tensors: usize) -> Self {
        let (effort, deadline) = match search.effort {
            Effort::Auto => (Effort::Auto, None),
            Effort::Seconds(seconds) => {
                let seconds = if seconds > 0.0 { seconds.min(MAX_SECONDS) } else { 0.0 };
                (Effort::Seconds(seconds), Some(Instant::now() + Duration::from_secs_f64(DEADLINE_SHARE * seconds)))
            }
        };
        Self {
            effort,
            cost_to_beat: search.cost_to_beat,
            steps: tensors,
            history: Vec::new(),
            cutoff: u64::MAX,
            spent: 0,
            deadline,
        }
    }

    /// How many trials to run side by side. For [`Effort::Auto`] it must not depend on the machine.
    pub fn lanes(&self) -> usize {
        match self.effort {
            Effort::Auto => 2,
            Effort::Seconds(_) => rayon::current_num_threads(),
        }
    }

    /// The work that is left of `share` of the budget, when the best order so far has this value.
    pub fn left(&self, share: f64, value: f64) -> u64 {
        if self.is_late() {
            return 0;
        }
        let seconds = match self.effort {
            Effort::Auto => self.auto_seconds(value.min(self.cost_to_beat)),
            Effort::Seconds(seconds) => PLANNED_SHARE * seconds * self.lanes() as f64,
        };
        ((share * (seconds * 1e9).min(self.cutoff as f64)) as u64).saturating_sub(self.spent)
    }

    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Ends the first `share` of an automatic budget here if the latter half of the work so far did not save twice
    /// the time that it took.
    pub fn review(&mut self, share: f64, value: f64) {
        let halfway = self.history.iter().rfind(|&&(spent, _)| 2 * spent <= self.spent);
        let saved = halfway.map_or(f64::INFINITY, |&(_, earlier)| self.run_time(earlier) - self.run_time(value));
        let seconds = self.spent as f64 * 1e-9;
        if self.effort == Effort::Auto && seconds > AUTO_LEAST_SHARE * self.run_time(value) && saved < seconds {
            self.cutoff = (self.spent as f64 / share) as u64;
        }
        self.history.push((self.spent, value));
    }

    fn run_time(&self, value: f64) -> f64 {
        value / MULTIPLY_ADDS_PER_SECOND + STEP_SECONDS * self.steps as f64
    }

    fn auto_seconds(&self, value: f64) -> f64 {
        let [(feasible, most), (hopeless, least)] = AUTO_LIMITS;
        let hopelessness = ((value.max(1.0).log2() - feasible) / (hopeless - feasible)).clamp(0.0, 1.0);
        (AUTO_SHARE * self.run_time(value)).min(most * (least / most).powf(hopelessness))
    }
}
