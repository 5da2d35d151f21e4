//! Programs, their routines and their loops.

use std::sync::Arc;

use serde::Deserialize;

use super::operations::{Axis, Compute, Evaluate, Position};
use super::variables::{Site, Variable};
use crate::program;

#[derive(Deserialize)]
pub(super) struct Program {
    value_count: usize,
    registers: Vec<Option<Variable>>,
    prologue: Routine,
    task: Task,
    time: f64,
    peak: f64,
    spare: f64,
}

impl Program {
    /// `None` if it draws trajectories.
    pub fn converted(self) -> Option<program::Program> {
        Some(program::Program {
            constants: Vec::new(),
            value_count: self.value_count,
            registers: self.registers.into_iter().map(|variable| variable.map(Into::into)).collect(),
            prologue: self.prologue.into(),
            task: self.task.converted()?,
            time: self.time,
            peak: self.peak,
            spare: self.spare,
        })
    }
}

#[derive(Deserialize)]
enum Task {
    Sum { slices: Vec<(usize, usize)>, body: Routine, outputs: Vec<Output> },
    Batch { start: usize, effect: usize, passes: Passes, matrix: Routine },
    Follow(Follow),
    Trajectory(#[expect(dead_code, reason = "it is read only to get past it")] Follow),
}

impl Task {
    fn converted(self) -> Option<program::Task> {
        Some(match self {
            Self::Sum { slices, body, outputs } => {
                program::Task::Sum { slices, body: body.into(), outputs: outputs.into_iter().map(Into::into).collect() }
            }
            Self::Batch { start, effect, passes, matrix } => {
                program::Task::Batch { start, effect, passes: passes.into(), matrix: matrix.into() }
            }
            Self::Follow(follow) => program::Task::Follow(follow.into()),
            Self::Trajectory(_) => return None,
        })
    }
}

#[derive(Deserialize)]
struct Follow {
    start: usize,
    passes: Passes,
    step: Routine,
    readout: Routine,
}

impl From<Follow> for program::Follow {
    fn from(old: Follow) -> Self {
        Self {
            start: old.start,
            passes: old.passes.into(),
            step: old.step.into(),
            readout: old.readout.into(),
            passes_before: 0,
        }
    }
}

#[derive(Deserialize)]
struct Output {
    length: usize,
    position: Position,
    axes: Vec<Axis>,
    probe: Option<usize>,
}

impl From<Output> for program::Output {
    fn from(old: Output) -> Self {
        Self {
            length: old.length,
            position: old.position.into(),
            axes: old.axes.into_iter().map(Into::into).collect(),
            probe: old.probe,
        }
    }
}

#[derive(Deserialize)]
struct Routine {
    parameters: Vec<usize>,
    steps: Vec<Step>,
    results: Vec<usize>,
    captures: Vec<usize>,
    result_length: f64,
    time: f64,
    peak: f64,
}

impl From<Routine> for program::Routine {
    fn from(old: Routine) -> Self {
        Self {
            parameters: old.parameters,
            steps: old.steps.into_iter().map(Into::into).collect(),
            results: old.results,
            captures: old.captures,
            result_length: old.result_length,
            time: old.time,
            peak: old.peak,
        }
    }
}

#[derive(Deserialize)]
struct Step {
    value: usize,
    op: Op,
    time: f64,
    frees: Vec<usize>,
}

impl From<Step> for program::Step {
    fn from(old: Step) -> Self {
        Self { value: old.value, op: old.op.into(), time: old.time, frees: old.frees }
    }
}

#[derive(Deserialize)]
enum Op {
    Constant(usize),
    Parameter,
    Compute(Compute),
    Evaluate(Evaluate),
    Advance(Advance),
    Walk(Walk),
    Draw { register: usize, size: usize, weights: usize },
}

impl From<Op> for program::Op {
    fn from(old: Op) -> Self {
        match old {
            Op::Constant(constant) => Self::Constant(constant),
            Op::Parameter => Self::Parameter,
            Op::Compute(compute) => Self::Compute(Arc::new(compute.into())),
            Op::Evaluate(evaluate) => Self::Evaluate(Arc::new(evaluate.into())),
            Op::Advance(advance) => Self::Advance(Arc::new(advance.into())),
            Op::Walk(walk) => Self::Walk(Arc::new(walk.into())),
            Op::Draw { register, size, weights } => Self::Draw { register, size, weights },
        }
    }
}

#[derive(Deserialize)]
struct Passes {
    count: usize,
    sites: Vec<Site>,
}

impl From<Passes> for program::Passes {
    fn from(old: Passes) -> Self {
        Self { count: old.count, sites: old.sites.into_iter().map(Into::into).collect(), counter: None }
    }
}

#[derive(Deserialize)]
struct Advance {
    passes: Passes,
    reversed: bool,
    start: usize,
    stepping: Stepping,
}

impl From<Advance> for program::Advance {
    fn from(old: Advance) -> Self {
        Self { passes: old.passes.into(), reversed: old.reversed, start: old.start, stepping: old.stepping.into() }
    }
}

#[derive(Deserialize)]
enum Stepping {
    Fused(Routine),
    Stepped(Routine),
}

impl From<Stepping> for program::Stepping {
    fn from(old: Stepping) -> Self {
        match old {
            Stepping::Fused(matrix) => Self::Fused(matrix.into()),
            Stepping::Stepped(step) => Self::Stepped(step.into()),
        }
    }
}

#[derive(Deserialize)]
struct Walk {
    passes: Passes,
    state: usize,
    effect: usize,
    effect_length: usize,
    shots: Option<usize>,
    visit: Visit,
}

impl From<Walk> for program::Walk {
    fn from(old: Walk) -> Self {
        Self {
            passes: old.passes.into(),
            state: old.state,
            effect: old.effect,
            effect_length: old.effect_length,
            shots: old.shots,
            visit: old.visit.into(),
        }
    }
}

#[derive(Deserialize)]
enum Visit {
    Fused { matrix: Routine },
    Stepped { backward: Routine, forward: Box<Routine>, probes: Vec<usize> },
}

impl From<Visit> for program::Visit {
    fn from(old: Visit) -> Self {
        match old {
            Visit::Fused { matrix } => Self::Fused { matrix: matrix.into() },
            Visit::Stepped { backward, forward, probes } => {
                Self::Stepped { backward: backward.into(), forward: Box::new((*forward).into()), probes }
            }
        }
    }
}
