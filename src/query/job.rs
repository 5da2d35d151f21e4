//! One planned contraction, and the device that it is for.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Engine;
use crate::backend::{Backend, Device, Session};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Graph, Node, Question};
use crate::memory::format_bytes;
use crate::model::Model;
use crate::plan::order::MULTIPLY_ADDS_PER_SECOND;
use crate::plan::{Goal, Plan, Planned, Program, Settings, plan};
use crate::tensor::Tensor;

pub(super) const LONGEST_UNFORCED_SECONDS: f64 = 86_400.0;

/// Why a job runs: for the answer, or as one of the checks on it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Purpose {
    Answer,
    InDoublePrecision,
    OnTheReference,
    Nudged,
}

pub(super) struct Job {
    pub question: Question,
    pub goal: Goal,
    pub planned: Planned,
    pub purpose: Purpose,
    pub device: Device,
    pub budget: u64,
    /// Its factors, with every pass counted: rounding errors grow at most in proportion.
    pub factor_count: f64,
    session: Option<Box<dyn Session>>,
}

impl Job {
    /// `searchers` is the number of processes that plan it side by side.
    pub fn plan(
        model: &Model,
        (question, goal): (Question, Goal),
        device: Device,
        engine: &Engine,
        searchers: usize,
    ) -> Result<Self> {
        let budget = engine.memory.unwrap_or_else(|| device.default_budget());
        // A sweep hands states over with one exponent for all entries, which the reference must not.
        let fuse = device.backend() != Backend::Reference;
        let settings =
            Settings { fuse, ranks: searchers, ..engine.settings((budget / device.entry_bytes() as u64) as f64) };
        let graph = Graph::of(model, &question)?;
        let (planned, factor_count) =
            (plan(&graph, &goal, settings)?, graph.nodes.iter().map(Node::unrolled_count).sum());
        Ok(Self { question, goal, planned, purpose: Purpose::Answer, device, budget, factor_count, session: None })
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.planned.program
    }

    pub fn session(&mut self) -> Result<&mut dyn Session> {
        let program = &self.planned.program;
        let session = match self.session.take() {
            Some(session) => session,
            None => self.device.load(Arc::clone(program), self.budget)?,
        };
        Ok(self.session.insert(session).as_mut())
    }

    /// The same plan for another device and other constants, as a check on this one.
    pub fn variant(&self, purpose: Purpose, device: Device, constants: Vec<Tensor>) -> Self {
        let program = Arc::new(Program { constants, ..Program::clone(self.program()) });
        let budget = (self.budget / self.device.entry_bytes() as u64).saturating_mul(device.entry_bytes() as u64);
        let (question, goal, planned) =
            (self.question.clone(), self.goal.clone(), Planned { program, path: Vec::new() });
        Self { question, goal, planned, purpose, device, budget, factor_count: self.factor_count, session: None }
    }

    /// Frees what the backend holds for it.
    pub fn unload(&mut self) {
        self.session = None;
    }

    /// Takes another plan of the same question.
    pub fn adopt(&mut self, program: Program) {
        self.planned.program = Arc::new(program);
        self.unload();
    }

    pub fn peak_bytes(&self) -> f64 {
        self.program().peak * self.device.entry_bytes() as f64
    }

    /// In the planner's units; infinite if it does not fit in memory.
    pub fn time_if_it_fits(&self) -> f64 {
        if self.peak_bytes() <= self.budget as f64 { self.program().time } else { f64::INFINITY }
    }

    /// Refuses a job that cannot finish, if it is to run this many times.
    pub fn admit(&self, runs: usize, force: bool) -> Result<()> {
        let seconds = self.program().time * runs as f64 / MULTIPLY_ADDS_PER_SECOND;
        if seconds > LONGEST_UNFORCED_SECONDS && !force {
            let cost = Plan::of(&self.planned, 0).log2_cost + (runs as f64).log2();
            let cause = format!("this would take about 2^{cost:.1} multiply-adds, or {}", format_long_time(seconds));
            let advice = "see in its plan where the cost is, search longer for an order, or force it to run";
            let error = Error::new(ErrorKind::TooLarge, cause).advise(advice);
            return Err(error.remedy(Remedy::Plan).remedy(Remedy::LongerSearch).remedy(Remedy::Force));
        }
        if self.peak_bytes() > self.budget as f64 {
            let (needed, budget) = (format_bytes(self.peak_bytes()), format_bytes(self.budget as f64));
            let cause = format!("this needs {needed} of memory for tensors, and cannot be sliced to fit in {budget}");
            return Err(Error::new(ErrorKind::TooLarge, cause).advise("raise the budget").remedy(Remedy::MoreMemory));
        }
        Ok(())
    }
}

fn format_long_time(seconds: f64) -> String {
    match seconds / 86_400.0 {
        days if days < 1000.0 => format!("{days:.1} days"),
        days => format!("{:.1e} years", (days / 365.25).min(f64::MAX)),
    }
}
