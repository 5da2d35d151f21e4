//! Shares a large batch among threads, each with a session of its own.
//!
//! The steps of a small system are too short to be shared one by one, and what one thread has spelt should stay in its cache.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::carrier::Found;
use super::runner::{Remarks, TapeSession, Wanted};
use super::sampling::{Draws, Shots};
use crate::error::Result;
use crate::graph::Observed;
use crate::model::Variable;
use crate::program::tape::Tape;
use crate::tensor::{Tensor, stretches};

/// Makes the session with this number, among this many.
pub(super) type Open = Box<dyn Fn(usize, usize) -> Box<dyn TapeSession> + Send>;

pub(super) struct SideBySide {
    tape: Arc<Tape>,
    /// In entries.
    room: f64,
    open: Open,
    sessions: Vec<Box<dyn TapeSession>>,
}

impl SideBySide {
    pub fn new(tape: Arc<Tape>, room: f64, open: Open) -> Self {
        Self { sessions: vec![open(0, 1)], tape, room, open }
    }

    fn sessions(&mut self, count: usize) -> &mut [Box<dyn TapeSession>] {
        if self.sessions.len() != count {
            self.sessions = (0..count).map(|number| (self.open)(number, count)).collect();
        }
        &mut self.sessions
    }

    /// Each thread repeats what all records share, and needs room of its own.
    fn threads_for(&self, records: usize) -> usize {
        /// In the planner's units.
        const LEAST_SHARE: f64 = 1e7;
        /// The kernels share out a larger state themselves.
        const LARGEST_PEAK: f64 = (1 << 21) as f64;

        let Tape { time_of_a_record, time_to_prepare, peak, .. } = *self.tape;
        let worthwhile = records as f64 * time_of_a_record / (LEAST_SHARE + time_to_prepare);
        let threads = (worthwhile.min(self.room / (64.0 * peak)) as usize).min(records);
        if threads < 2 || peak > LARGEST_PEAK { 1 } else { threads.min(rayon::current_num_threads()) }
    }
}

impl TapeSession for SideBySide {
    fn run(
        &mut self,
        observed: &Observed,
        rows: Range<usize>,
        wanted: &Wanted,
        gradient: &mut [f64],
    ) -> Result<Vec<Found>> {
        let threads = self.threads_for(rows.len());
        if threads == 1 {
            return self.sessions(1)[0].run(observed, rows, wanted, gradient);
        }
        let parts: Vec<Range<usize>> = stretches(rows.clone(), rows.len().div_ceil(threads)).collect();
        let run = |(session, rows): (&mut Box<dyn TapeSession>, Range<usize>)| {
            let mut own = vec![0.0; gradient.len()];
            session.run(observed, rows, wanted, &mut own).map(|found| (found, own))
        };
        let done: Vec<Result<_>> = self.sessions(threads).par_iter_mut().zip(parts).map(run).collect();
        let mut all = Vec::new();
        for part in done {
            let (found, own) = part?;
            all.extend(found);
            gradient.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
        }
        Ok(all)
    }

    fn sample(&mut self, observed: &Observed, shots: &Shots<'_>) -> Result<Draws> {
        self.sessions(1)[0].sample(observed, shots)
    }

    fn follow(&mut self, values: &(dyn Fn(Variable) -> f64 + Sync)) -> Result<bool> {
        self.sessions(1)[0].follow(values)
    }

    fn followed_state(&mut self) -> Result<(Tensor, f64)> {
        self.sessions(1)[0].followed_state()
    }

    fn remarks(&mut self) -> Remarks {
        let either = |a: Remarks, b: Remarks| Remarks {
            solved_on_the_host: a.solved_on_the_host || b.solved_on_the_host,
            has_lost_digits: a.has_lost_digits || b.has_lost_digits,
        };
        self.sessions.iter_mut().map(|session| session.remarks()).fold(Remarks::default(), either)
    }
}
