//! Stopping a run at any step, and taking it up again.
//!
//! Every loop of the machine goes through [`Machine::counted`], so one list of counters says where a run is. Resuming
//! enters the same loops at those counters, with the values that were alive.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::accumulator::Accumulator;
use super::{Cell, Machine};
use crate::backend::kernels::{Exported, Kernels, Underflow};
use crate::backend::outputs::Outputs;
use crate::backend::sweep::States;
use crate::error::Result;
use crate::program::{Op, ValueId};

/// Decides when a run is saved, and saves it.
pub(crate) trait Saver: Send + Sync {
    fn is_due(&self) -> bool;

    /// An error ends the run.
    fn save(&self, snapshot: Snapshot) -> Result<()>;
}

/// All that a run has done so far. It does not depend on the backend.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub counters: Vec<usize>,
    pub midway: Option<Midway>,
    pub values: Vec<(ValueId, Saved)>,
    pub registers: Vec<Cell>,
    pub record: usize,
    pub sums: Vec<Accumulator>,
    pub outputs: Outputs,
    pub time_done: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Saved {
    Constant(usize),
    Computed(Exported),
}

/// The passes that a loop has done, and its state after them.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Midway {
    Sweep(usize, States),
    Stepped(usize, Exported),
}

#[derive(Default)]
pub(super) struct Cursor {
    /// Of the loops that are running, outermost first.
    counters: Vec<usize>,
    /// Those still to be entered, while a run resumes.
    resuming: VecDeque<usize>,
    /// For the operation at which a run resumes.
    midway: Option<Midway>,
    /// Some state is held where a snapshot would miss it.
    unsaveable: bool,
}

impl Cursor {
    /// If so, whatever a loop sets up before its first count has been restored already.
    pub fn is_resuming(&self) -> bool {
        !self.resuming.is_empty()
    }
}

impl<K: Kernels> Machine<K> {
    pub(super) fn counted(&mut self, count: usize, mut body: impl FnMut(&mut Self, usize) -> Result<()>) -> Result<()> {
        let (depth, first) = (self.cursor.counters.len(), self.cursor.resuming.pop_front().unwrap_or(0));
        self.cursor.counters.push(first);
        for at in first..count {
            self.cursor.counters[depth] = at;
            body(self, at)?;
        }
        self.cursor.counters.pop();
        Ok(())
    }

    /// Does work that no snapshot interrupts, and that is done again after one.
    pub(super) fn in_one_piece<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = std::mem::replace(&mut self.cursor, Cursor { unsaveable: true, ..Cursor::default() });
        let done = work(self);
        self.cursor = outer;
        done
    }

    /// Fails if the run has been cancelled.
    pub(super) fn save_is_due(&self) -> Result<bool> {
        self.controls.ensure_not_cancelled()?;
        let can_save = !self.cursor.unsaveable && !self.cursor.is_resuming();
        Ok(can_save && self.controls.saver.as_ref().is_some_and(|saver| saver.is_due()))
    }

    pub(super) fn save(&mut self, midway: Option<Midway>) -> Result<()> {
        let constant = |op: &Op| if let Op::Constant(constant) = op { Some(*constant) } else { None };
        let constants: FxHashMap<ValueId, usize> =
            self.program.prologue.steps.iter().filter_map(|step| Some((step.value, constant(&step.op)?))).collect();
        let mut values = Vec::new();
        for value in 0..self.values.len() {
            match (self.values[value].clone(), constants.get(&value)) {
                (None, _) => {}
                (Some(_), Some(&constant)) => values.push((value, Saved::Constant(constant))),
                (Some(buffer), None) => values.push((value, Saved::Computed(self.kernels.export(&buffer)?))),
            }
        }
        self.read_draws()?;
        self.outputs.underflowed |= self.kernels.finish()? == Underflow::Possible;
        let snapshot = Snapshot {
            counters: self.cursor.counters.clone(),
            midway: midway.or_else(|| self.cursor.midway.clone()),
            values,
            registers: self.registers.clone(),
            record: self.record,
            sums: self.sums.clone(),
            outputs: self.outputs.clone(),
            time_done: self.meter.done,
        };
        self.controls.saver.as_ref().map_or(Ok(()), |saver| saver.save(snapshot))
    }

    /// Saves a loop that has brought `state` through some passes.
    pub(super) fn save_midway(&mut self, passes_done: usize, state: &K::Buffer) -> Result<()> {
        let state = self.kernels.export(state)?;
        self.save(Some(Midway::Stepped(passes_done, state)))
    }

    /// Where a loop starts: at a snapshot's [`Midway`], or else with no pass done and the value `start`.
    pub(super) fn take_up(&mut self, start: ValueId) -> Result<(usize, K::Buffer)> {
        match self.cursor.midway.take() {
            Some(Midway::Stepped(passes_done, state)) => Ok((passes_done, self.import(state)?)),
            _ => Ok((0, self.value(start).clone())),
        }
    }

    /// As [`take_up`](Self::take_up), for a sweep.
    pub(super) fn take_up_sweep(&mut self, start: impl FnOnce(&mut Self) -> Result<States>) -> Result<(usize, States)> {
        match self.cursor.midway.take() {
            Some(Midway::Sweep(passes_done, states)) => Ok((passes_done, states)),
            _ => Ok((0, start(self)?)),
        }
    }

    pub(super) fn save_sweep_if_due(&mut self, passes_done: usize, states: &States) -> Result<()> {
        if self.save_is_due()? { self.save(Some(Midway::Sweep(passes_done, states.clone()))) } else { Ok(()) }
    }

    fn import(&mut self, exported: Exported) -> Result<K::Buffer> {
        self.outputs.underflowed |= matches!(exported, Exported::Wide(_)) && !K::KEEPS_ALL_RANGE;
        self.kernels.import(exported)
    }

    pub(super) fn restore(&mut self, snapshot: Snapshot) -> Result<()> {
        self.outputs = snapshot.outputs;
        self.outputs.totals.resize(self.inputs.observed.rows(), Default::default());
        self.meter.done = snapshot.time_done;
        for (value, saved) in snapshot.values {
            self.values[value] = Some(match saved {
                Saved::Constant(constant) => self.constant(constant)?,
                Saved::Computed(exported) => self.import(exported)?,
            });
        }
        self.cursor = Cursor { resuming: snapshot.counters.into(), midway: snapshot.midway, ..Cursor::default() };
        self.registers = snapshot.registers;
        self.record = snapshot.record;
        self.sums = snapshot.sums;
        Ok(())
    }
}
