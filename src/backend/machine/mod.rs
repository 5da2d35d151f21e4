//! Runs a [`Program`] on any [`Kernels`].

mod accumulator;
mod chains;
mod sampling;
mod snapshot;
mod tasks;
#[cfg(test)]
mod tests;
mod walk;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

pub(crate) use accumulator::Accumulator;
pub(crate) use snapshot::{Midway, Saved, Saver, Snapshot};

use self::snapshot::Cursor;
use super::chain::Dictionary;
use super::evolution::{Limited, find_limit, integrate};
use super::inputs::Inputs;
use super::kernels::{Kernels, Underflow, View};
use super::outputs::{Outputs, Report};
use super::ranks::Ranks;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Known, Register};
use crate::model::Variable;
use crate::program::{
    Advance, Compute, Evaluate, Evolution, Method, Op, Operand, Passes, Position, Program, Routine, Step, Stepping,
    Task, ValueId,
};
use crate::tensor::{C64, Tensor, Wide};

/// Receives the fraction of a run that is done.
pub(crate) type Progress = Arc<dyn Fn(f64) + Send + Sync>;

/// Who watches, stops and shares a run. None of it changes the result.
#[derive(Clone, Default)]
pub(crate) struct Controls {
    pub progress: Option<Progress>,
    pub cancel: Option<Arc<AtomicBool>>,
    pub saver: Option<Arc<dyn Saver>>,
    pub ranks: Option<Arc<dyn Ranks>>,
}

impl Controls {
    pub(super) fn ensure_not_cancelled(&self) -> Result<()> {
        if self.cancel.as_ref().is_some_and(|cancel| cancel.load(Relaxed)) { Err(Error::cancelled()) } else { Ok(()) }
    }
}

/// A program loaded on some backend.
pub(crate) trait Session: Send {
    fn run(&mut self, inputs: Inputs, controls: Controls, resume: Option<Snapshot>) -> Result<Outputs>;

    /// Puts a followed loop before its first pass.
    fn start_following(&mut self) -> Result<()>;

    /// Makes one pass with these values of its sites. If that leaves nothing, it is undone and the answer is `false`.
    fn follow_once(&mut self, values: &[Option<usize>]) -> Result<bool>;

    /// The readout of the followed state, and whether anything may have underflowed since the last one.
    fn read_followed(&mut self) -> Result<(Tensor, Underflow)>;
}

pub(super) struct Machine<K: Kernels> {
    kernels: K,
    program: Arc<Program>,
    /// The buffer of each of the program's constants, once it is uploaded.
    constants: Vec<Option<K::Buffer>>,
    indicators: FxHashMap<(usize, Option<usize>), K::Buffer>,
    values: Vec<Option<K::Buffer>>,
    registers: Vec<Cell>,
    followed: Option<K::Buffer>,
    /// How many passes that state has been through.
    passes_followed: usize,
    /// Of a chain's segments, kept from run to run.
    dictionaries: Vec<Dictionary>,
    inputs: Arc<Inputs>,
    controls: Controls,
    /// The record being worked on, and the shot if they go one by one.
    record: usize,
    shot: usize,
    outputs: Outputs,
    unread_draws: Vec<UnreadDraw<K::Buffer>>,
    sums: Vec<Accumulator>,
    meter: Meter,
    cursor: Cursor,
}

/// A register's content.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub variable: Option<Variable>,
    pub value: Option<usize>,
}

/// A draw that the backend has made, and that the outputs still lack.
struct UnreadDraw<B> {
    register: Register,
    variable: Variable,
    outcomes: B,
}

/// Work done and expected, in the planner's units.
#[derive(Default)]
struct Meter {
    done: f64,
    total: f64,
    next_report: f64,
}

impl<K: Kernels> Machine<K> {
    pub fn new(kernels: K, program: Arc<Program>) -> Self {
        Self {
            kernels,
            constants: vec![None; program.constants.len()],
            indicators: FxHashMap::default(),
            values: vec![None; program.value_count],
            registers: vec![Cell::default(); program.registers.len()],
            followed: None,
            passes_followed: 0,
            dictionaries: Vec::new(),
            inputs: Arc::default(),
            controls: Controls::default(),
            record: 0,
            shot: 0,
            outputs: Outputs::default(),
            unread_draws: Vec::new(),
            sums: Vec::new(),
            meter: Meter::default(),
            cursor: Cursor::default(),
            program,
        }
    }

    fn begin(&mut self, inputs: Inputs, controls: Controls) {
        let records = inputs.observed.rows();
        let own_records = records as f64 / controls.ranks.as_ref().map_or(1, |ranks| ranks.count()) as f64;
        let total = match &self.program.task {
            Task::Shots { body, .. } => self.program.prologue.time + inputs.shots as f64 * body.time,
            Task::Chain(chain) => {
                let each: f64 = chain.segments.iter().map(|segment| segment.time * segment.count as f64).sum();
                each * own_records.max(inputs.shots as f64)
            }
            _ => self.program.time * own_records,
        };
        self.kernels.treat(inputs.small_entries);
        self.meter = Meter { total, ..Meter::default() };
        self.outputs = Outputs { totals: vec![Wide::default(); records], ..Outputs::default() };
        self.inputs = Arc::new(inputs);
        self.controls = controls;
        self.unread_draws.clear();
        self.sums.clear();
        self.cursor = Cursor::default();
        self.record = 0;
    }

    /// Of the record being worked on.
    fn report(&mut self) -> &mut Report {
        self.outputs.report(self.record)
    }

    fn tick(&mut self, time: f64) {
        const REPORTS: f64 = 1000.0;
        self.meter.done += time;
        if self.meter.done >= self.meter.next_report {
            self.meter.next_report = self.meter.done + self.meter.total / REPORTS;
            if let Some(progress) = &self.controls.progress {
                progress((self.meter.done / self.meter.total).min(1.0));
            }
        }
    }

    /// The planned times that were ticked off need not add up to the whole.
    fn report_the_end(&self) {
        self.controls.progress.iter().for_each(|progress| progress(1.0));
    }

    fn cell(&self, variable: Variable) -> Cell {
        Cell { variable: Some(variable), value: self.inputs.value(self.record, variable) }
    }

    /// Loads one record's evidence and runs the prologue.
    fn load_record(&mut self, record: usize) -> Result<()> {
        self.record = record;
        let program = Arc::clone(&self.program);
        if !self.cursor.is_resuming() {
            program.prologue.results.iter().for_each(|&value| self.values[value] = None);
        }
        for (register, variable) in program.registers.iter().enumerate() {
            if let Some(variable) = *variable {
                self.registers[register] = self.cell(variable);
            }
        }
        self.execute(&program.prologue)
    }

    fn load_pass(&mut self, passes: &Passes, pass: usize) {
        for site in &passes.sites {
            self.registers[site.register] = self.cell(site.variable(pass));
        }
        self.count_pass(passes, pass);
    }

    fn count_pass(&mut self, passes: &Passes, pass: usize) {
        passes.counter.into_iter().for_each(|counter| self.registers[counter].value = Some(pass));
    }

    fn value(&self, value: ValueId) -> &K::Buffer {
        self.values[value].as_ref().expect("a program makes each value before it reads it")
    }

    fn call(&mut self, routine: &Routine, arguments: impl IntoIterator<Item = K::Buffer>) -> Result<Vec<K::Buffer>> {
        for (&parameter, argument) in routine.parameters.iter().zip(arguments) {
            if !self.cursor.is_resuming() {
                self.values[parameter] = Some(argument);
            }
        }
        self.execute(routine)?;
        let results = routine.results.iter().map(|&result| self.value(result).clone()).collect();
        let own = routine.steps.iter().map(|step| step.value).chain(routine.parameters.iter().copied());
        own.for_each(|value| self.values[value] = None);
        Ok(results)
    }

    /// Calls a routine that takes one state to the next.
    fn step(&mut self, routine: &Routine, state: K::Buffer) -> Result<K::Buffer> {
        Ok(self.call(routine, [state])?.swap_remove(0))
    }

    fn execute(&mut self, routine: &Routine) -> Result<()> {
        self.counted(routine.steps.len(), |machine, at| {
            if machine.save_is_due()? {
                machine.save(None)?;
            }
            let step = &routine.steps[at];
            machine.values[step.value] = Some(machine.perform(step)?);
            step.frees.iter().for_each(|&value| machine.values[value] = None);
            Ok(())
        })
    }

    fn perform(&mut self, step: &Step) -> Result<K::Buffer> {
        if matches!(step.op, Op::Compute(_) | Op::Evaluate(_) | Op::Evolve { .. } | Op::DrawDigit { .. }) {
            self.tick(step.time);
        }
        match &step.op {
            Op::Constant(constant) => self.constant(*constant),
            Op::Parameter => Ok(self.value(step.value).clone()),
            Op::Compute(compute) => self.compute(compute),
            Op::Evaluate(evaluate) => self.evaluate(evaluate),
            Op::Evolve { evolution, source } => self.evolve(evolution, *source),
            Op::Advance(advance) => self.advance(advance, step.time),
            Op::Walk(walk) => self.walk(walk, step.time),
            Op::Follow(follow) => self.follow_passes(follow),
            Op::DrawDigit { register, divisor, weights } => self.draw_digit(*register, *divisor, *weights),
            Op::Draw { register, size, weights } => self.draw(*register, *size, *weights),
        }
    }

    fn constant(&mut self, constant: usize) -> Result<K::Buffer> {
        let buffer = &mut self.constants[constant];
        match buffer {
            Some(buffer) => Ok(buffer.clone()),
            None => Ok(buffer.insert(self.kernels.upload(&self.program.constants[constant])?).clone()),
        }
    }

    fn compute(&mut self, compute: &Compute) -> Result<K::Buffer> {
        let view = |operand: &Operand| View {
            buffer: self.values[operand.value].as_ref().expect("a program makes each value before it reads it"),
            offset: offset(&operand.position, &self.registers),
            conjugate: operand.conjugate,
        };
        match *compute {
            Compute::Contract { ref shape, ref left, ref right } => {
                self.kernels.contract(shape, view(left), view(right))
            }
            Compute::Reduce { ref shape, ref source } => self.kernels.reduce(shape, view(source)),
            Compute::Identity { size } => self.kernels.upload(&Tensor::identity(size)),
            Compute::Indicator { known: Known::Constant(value), size } => self.indicator(size, Some(value)),
            Compute::Indicator { known: Known::Digit { register, divisor }, size } => {
                self.indicator(size, self.registers[register].value.map(|value| value / divisor % size))
            }
        }
    }

    fn indicator(&mut self, size: usize, value: Option<usize>) -> Result<K::Buffer> {
        const LARGEST_CACHED: usize = 16;
        if let Some(buffer) = self.indicators.get(&(size, value)) {
            return Ok(buffer.clone());
        }
        let entries: Vec<C64> =
            (0..size).map(|at| C64::from(f64::from(value.is_none_or(|value| value == at)))).collect();
        let buffer = self.kernels.upload(&Tensor::from_parts([size], entries))?;
        if size <= LARGEST_CACHED {
            self.indicators.insert((size, value), buffer.clone());
        }
        Ok(buffer)
    }

    fn evaluate(&mut self, evaluate: &Evaluate) -> Result<K::Buffer> {
        let jumps: Vec<Tensor> = evaluate.jumps.iter().map(|&jump| self.program.constants[jump].clone()).collect();
        let state = self.value(evaluate.source).clone();
        self.kernels.series(&evaluate.series, &self.program.constants[evaluate.drift], &jumps, &state)
    }

    fn evolve(&mut self, evolution: &Evolution, source: ValueId) -> Result<K::Buffer> {
        let (state, generator) = (self.value(source).clone(), &evolution.generator);
        let may_go_on = &|| self.controls.ensure_not_cancelled();
        let evolved = match &evolution.method {
            Method::Series(polynomial) => return self.kernels.polynomial(polynomial, generator, &state),
            Method::Drive(drive) => {
                let passed = |&(counter, period): &(Register, f64)| {
                    period * self.registers[counter].value.expect("a loop sets its counter") as f64
                };
                let start = drive.start.offset + drive.start.periods.iter().map(passed).sum::<f64>();
                integrate(&mut self.kernels, (evolution, drive), start, &state, may_go_on)
            }
            Method::Limit(limit) => {
                let spare_bytes = self.program.spare * size_of::<f64>() as f64;
                find_limit(&mut self.kernels, (generator, limit), &state, spare_bytes, may_go_on).map(|limited| {
                    let Limited { state, was_solved_on_the_host } = limited;
                    self.outputs.solved_on_the_host |= was_solved_on_the_host;
                    state
                })
            }
        };
        evolved.map_err(|error| if error.kind() == ErrorKind::Interrupted { error } else { error.at(&evolution.place) })
    }

    fn advance(&mut self, advance: &Advance, time: f64) -> Result<K::Buffer> {
        let Advance { passes, reversed, .. } = advance;
        let step = match &advance.stepping {
            Stepping::Fused(matrix) => return self.advance_fused(passes, *reversed, matrix, advance.start, time),
            Stepping::Stepped(step) => step,
        };
        let mut state = self.value(advance.start).clone();
        self.counted(passes.count, |machine, done| {
            machine.load_pass(passes, if *reversed { passes.count - 1 - done } else { done });
            state = machine.step(step, state.clone())?;
            Ok(())
        })?;
        Ok(state)
    }

    fn download(&mut self, buffer: K::Buffer) -> Result<Tensor> {
        Ok(self.kernels.download(&[buffer])?.swap_remove(0))
    }
}

fn offset(position: &Position, registers: &[Cell]) -> usize {
    position.picks.iter().fold(position.offset, |offset, pick| {
        let value = registers[pick.register].value.expect("a program picks only by values that are always known");
        offset + value / pick.divisor % pick.size * pick.stride
    })
}
