//! Programs, their routines and their loops.

use std::sync::Arc;

use serde::Deserialize;

use super::operations::{Axis, Compute, Evaluate, Position};
use super::variables::{Site, Variable};
use crate::plan;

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

impl From<Program> for plan::Program {
    fn from(old: Program) -> Self {
        Self {
            constants: Vec::new(),
            value_count: old.value_count,
            registers: old.registers.into_iter().map(|variable| variable.map(Into::into)).collect(),
            prologue: old.prologue.into(),
            task: old.task.into(),
            time: old.time,
            peak: old.peak,
            spare: old.spare,
        }
    }
}

#[derive(Deserialize)]
enum Task {
    Sum { slices: Vec<(usize, usize)>, body: Routine, outputs: Vec<Output> },
    Batch { start: usize, effect: usize, passes: Passes, matrix: Routine },
    Follow(Follow),
    Trajectory(Follow),
}

impl From<Task> for plan::Task {
    fn from(old: Task) -> Self {
        match old {
            Task::Sum { slices, body, outputs } => {
                Self::Sum { slices, body: body.into(), outputs: outputs.into_iter().map(Into::into).collect() }
            }
            Task::Batch { start, effect, passes, matrix } => {
                Self::Batch { start, effect, passes: passes.into(), matrix: matrix.into() }
            }
            Task::Follow(follow) => Self::Follow(follow.into()),
            Task::Trajectory(follow) => Self::Trajectory(follow.into()),
        }
    }
}

#[derive(Deserialize)]
struct Follow {
    start: usize,
    passes: Passes,
    step: Routine,
    readout: Routine,
}

impl From<Follow> for plan::Follow {
    fn from(old: Follow) -> Self {
        Self { start: old.start, passes: old.passes.into(), step: old.step.into(), readout: old.readout.into() }
    }
}

#[derive(Deserialize)]
struct Output {
    length: usize,
    position: Position,
    axes: Vec<Axis>,
    probe: Option<usize>,
}

impl From<Output> for plan::Output {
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

impl From<Routine> for plan::Routine {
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

impl From<Step> for plan::Step {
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

impl From<Op> for plan::Op {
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

impl From<Passes> for plan::Passes {
    fn from(old: Passes) -> Self {
        Self { count: old.count, sites: old.sites.into_iter().map(Into::into).collect() }
    }
}

#[derive(Deserialize)]
struct Advance {
    passes: Passes,
    reversed: bool,
    start: usize,
    stepping: Stepping,
}

impl From<Advance> for plan::Advance {
    fn from(old: Advance) -> Self {
        Self { passes: old.passes.into(), reversed: old.reversed, start: old.start, stepping: old.stepping.into() }
    }
}

#[derive(Deserialize)]
enum Stepping {
    Fused(Routine),
    Stepped(Routine),
}

impl From<Stepping> for plan::Stepping {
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

impl From<Walk> for plan::Walk {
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

impl From<Visit> for plan::Visit {
    fn from(old: Visit) -> Self {
        match old {
            Visit::Fused { matrix } => Self::Fused { matrix: matrix.into() },
            Visit::Stepped { backward, forward, probes } => {
                Self::Stepped { backward: backward.into(), forward: Box::new((*forward).into()), probes }
            }
        }
    }
}
