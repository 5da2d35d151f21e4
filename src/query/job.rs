//! One planned contraction, and the device that it is for.

use std::sync::Arc;

use crate::backend::{Device, Session};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::Question;
use crate::memory::format_bytes;
use crate::model::Model;
use crate::plan::order::MULTIPLY_ADDS_PER_SECOND;
use crate::plan::{Goal, Plan, Planned, Settings, time_of};
use crate::program::Program;
use crate::tensor::Tensor;

pub(super) const LONGEST_UNFORCED_SECONDS: f64 = 86_400.0;

/// One of the planner's entry points.
pub(super) type Planning = fn(&Model, &Question, &Goal, Settings) -> Result<Planned>;

pub(super) struct Job {
    pub question: Question,
    pub goal: Goal,
    pub planned: Planned,
    pub device: Device,
    /// Those that it was planned under.
    pub settings: Settings,
    /// Why it is on this device.
    pub why_backend: String,
    /// How it could run much faster.
    pub advice: Option<String>,
    /// The model has changed since it was planned.
    pub is_outdated: bool,
    session: Option<Box<dyn Session>>,
}

impl Job {
    pub fn plan(
        planning: Planning,
        model: &Model,
        (question, goal): (Question, Goal),
        device: Device,
        settings: Settings,
    ) -> Result<Self> {
        let planned = planning(model, &question, &goal, settings.clone())?;
        Ok(Self {
            question,
            goal,
            planned,
            device,
            settings,
            why_backend: "it was asked for".into(),
            advice: None,
            is_outdated: false,
            session: None,
        })
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.planned.program
    }

    pub fn summary(&self) -> Plan {
        Plan::of(&self.planned, self.settings.records, self.device.entry_bytes())
    }

    pub fn session(&mut self) -> Result<&mut dyn Session> {
        let session = match self.session.take() {
            Some(session) => session,
            None => self.device.load(Arc::clone(self.program()), self.budget_bytes() as u64)?,
        };
        Ok(self.session.insert(session).as_mut())
    }

    /// The same plan for another device and other constants, as a check on this one.
    pub fn variant(&self, device: Device, constants: Vec<Tensor>) -> Self {
        let program = Arc::new(Program { constants, ..Program::clone(self.program()) });
        Self {
            question: self.question.clone(),
            goal: self.goal.clone(),
            planned: Planned { program, ..self.planned.clone() },
            settings: Settings { entry_bytes: device.entry_bytes(), ..self.settings.clone() },
            device,
            why_backend: self.why_backend.clone(),
            advice: None,
            is_outdated: false,
            session: None,
        }
    }

    /// Frees what the backend holds for it.
    pub fn unload(&mut self) {
        self.session = None;
    }

    /// `budget` counts entries.
    pub fn move_to(&mut self, device: Device, budget: f64) {
        self.device = device;
        self.settings.budget = budget;
        self.unload();
    }

    /// Takes another plan of the same question.
    pub fn adopt(&mut self, program: Program) {
        self.planned.program = Arc::new(program);
        self.unload();
    }

    pub fn budget_bytes(&self) -> f64 {
        self.settings.budget * self.device.entry_bytes() as f64
    }

    pub fn peak_bytes(&self) -> f64 {
        self.program().peak * self.device.entry_bytes() as f64
    }

    /// Over all records, in the planner's units; infinite if it does not fit in memory.
    pub fn time_if_it_fits(&self) -> f64 {
        time_of(Some(&self.planned), &self.settings)
    }

    /// Refuses a job that cannot finish, if its program is to run for this many records or batches of shots.
    pub fn admit(&self, runs: usize, force: bool) -> Result<()> {
        let log2_cost = || self.summary().log2_cost + (runs as f64 / self.settings.records as f64).log2();
        admit_time(self.program().time * runs as f64, log2_cost, force).map_err(|error| {
            let advice = "see in its plan where the cost is, search longer for an order, or force it to run";
            error.advise(advice).remedy(Remedy::Plan).remedy(Remedy::LongerSearch).remedy(Remedy::Force)
        })?;
        if self.peak_bytes() > self.budget_bytes() {
            let (needed, budget) = (format_bytes(self.peak_bytes()), format_bytes(self.budget_bytes()));
            let cause = format!("this needs {needed} of memory for tensors, and cannot be sliced to fit in {budget}");
            return Err(Error::new(ErrorKind::TooLarge, cause).advise("raise the budget").remedy(Remedy::MoreMemory));
        }
        Ok(())
    }
}

/// Refuses work that takes too long. `time` is in the planner's units.
pub(super) fn admit_time(time: f64, log2_cost: impl FnOnce() -> f64, force: bool) -> Result<()> {
    let seconds = time / MULTIPLY_ADDS_PER_SECOND;
    if seconds <= LONGEST_UNFORCED_SECONDS || force {
        return Ok(());
    }
    let cause = format!("this would take about 2^{:.1} multiply-adds, or {}", log2_cost(), format_long_time(seconds));
    Err(Error::new(ErrorKind::TooLarge, cause))
}

fn format_long_time(seconds: f64) -> String {
    match seconds / 86_400.0 {
        days if days < 1000.0 => format!("{days:.1} days"),
        days => format!("{:.1e} years", (days / 365.25).min(f64::MAX)),
    }
}
