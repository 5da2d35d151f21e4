//! How long to search. Effort is counted as work, in nominal nanoseconds of one core, so that a seed fixes the result.

use std::time::{Duration, Instant};

use super::options::{Effort, MULTIPLY_ADDS_PER_SECOND, Search};

/// Less work than this is not worth waking a thread pool for.
pub(super) const PARALLEL_WORK: u64 = 2_000_000;

/// The share of the contraction's estimated run time that [`Effort::Auto`] spends while the order improves.
const AUTO_SHARE: f64 = 0.2;

/// The share that it spends in any case.
const AUTO_LEAST_SHARE: f64 = 0.04;

/// What a step costs to run besides its arithmetic.
const STEP_SECONDS: f64 = 1e-6;

/// [`Effort::Auto`] spends at most the first time on a cost of up to the first power of two, and at most the second
/// from the second on, since the job will be refused. In between it tapers.
const AUTO_LIMITS: [(f64, f64); 2] = [(55.0, 8.0), (65.0, 0.25)];

/// The share of [`Effort::Seconds`] that is planned as work. The rest is slack, so that the clock seldom intervenes.
const PLANNED_SHARE: f64 = 0.65;

/// The clock stops the search after this share of [`Effort::Seconds`], less the time to hand over each step.
const DEADLINE_SHARE: f64 = 0.97;
const HANDOVER_SECONDS: f64 = 3e-6;

/// Longer times than this, about thirty years, could overflow the clock.
const MAX_SECONDS: f64 = 1e9;

#[derive(Clone, Debug)]
pub(super) struct Budget {
    effort: Effort,
    cost_to_beat: f64,
    haste: f64,
    steps: usize,
    started: Instant,
    /// The share of the budget that may be spent by the end of the present stage.
    share: f64,
    /// The work spent and the best value at each review.
    history: Vec<(u64, f64)>,
    /// A limit on the whole budget, set once searching has stopped paying for itself.
    cutoff: f64,
    pub spent: u64,
}

impl Budget {
    pub fn new(search: &Search, steps: usize) -> Self {
        let effort = match search.effort {
            Effort::Auto => Effort::Auto,
            Effort::Seconds(seconds) => Effort::Seconds(if seconds > 0.0 { seconds.min(MAX_SECONDS) } else { 0.0 }),
        };
        let (cost_to_beat, started) = (search.cost_to_beat, Instant::now());
        Self {
            effort,
            cost_to_beat,
            haste: search.haste,
            steps,
            started,
            share: 1.0,
            history: Vec::new(),
            cutoff: f64::INFINITY,
            spent: 0,
        }
    }

    /// Starts a stage that ends when `share` of the whole budget is spent.
    pub fn release(&mut self, share: f64) {
        self.share = share;
    }

    /// How many trials to run side by side. For [`Effort::Auto`] it must not depend on the machine.
    pub fn lanes(&self) -> usize {
        match self.effort {
            Effort::Auto => 2,
            Effort::Seconds(_) => rayon::current_num_threads(),
        }
    }

    /// The work that is left to this stage, when the best order so far has this value.
    pub fn left(&self, value: f64) -> u64 {
        let seconds = match self.effort {
            _ if self.is_late() => 0.0,
            Effort::Auto => self.auto_seconds(value.min(self.cost_to_beat)),
            Effort::Seconds(seconds) => PLANNED_SHARE * seconds * self.lanes() as f64,
        };
        ((self.share * (seconds * 1e9).min(self.cutoff)) as u64).saturating_sub(self.spent)
    }

    /// When this stage must end.
    pub fn deadline(&self) -> Option<Instant> {
        let Effort::Seconds(seconds) = self.effort else { return None };
        let usable = (DEADLINE_SHARE * seconds - HANDOVER_SECONDS * self.steps as f64).max(0.0);
        Some(self.started + Duration::from_secs_f64(self.share * usable))
    }

    pub fn is_late(&self) -> bool {
        self.deadline().is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Ends a stage of an automatic budget if the latter half of the work so far did not save twice the time it took.
    pub fn review(&mut self, value: f64) {
        let halfway = self.history.iter().rfind(|&&(spent, _)| spent <= self.spent / 2);
        let saved = halfway.map_or(f64::INFINITY, |&(_, earlier)| self.run_time(earlier) - self.run_time(value));
        let seconds = self.spent as f64 * 1e-9;
        if self.effort == Effort::Auto && seconds > AUTO_LEAST_SHARE * self.run_time(value) && saved < seconds {
            self.cutoff = self.spent as f64 / self.share;
        }
        self.history.push((self.spent, value));
    }

    fn run_time(&self, value: f64) -> f64 {
        (value / MULTIPLY_ADDS_PER_SECOND + STEP_SECONDS * self.steps as f64) / self.haste
    }

    fn auto_seconds(&self, value: f64) -> f64 {
        let [(feasible, most), (hopeless, least)] = AUTO_LIMITS;
        let hopelessness = ((value.max(1.0).log2() - feasible) / (hopeless - feasible)).clamp(0.0, 1.0);
        (AUTO_SHARE * self.run_time(value)).min(most * (least / most).powf(hopelessness) / self.haste)
    }
}
