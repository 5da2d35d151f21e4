//! Turns events into the stages and runs of a tape.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::layout::{Meeting, Role};
use super::operands::dynamics_of;
use super::price::{PIECES_OF_A_STAGE, pieces_of};
use super::steps::{Shared, State};
use super::timeline::{Event, Key, Kind, Looks, Loop, Need, TapeQuestion};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::graph::Flow;
use crate::model::{Action, Detail, Model, Operation};
use crate::operator::{Dual, SlopedDynamics};
use crate::program::currents::{Currents, MOST_CURRENTS};
use crate::program::tape::{Cut, Interval, Look, Move, Operand, Reading, ReadingKind, Run, Stage, Tape, Writes};
use crate::program::{Limit, Setting, SlopedFlow};
use crate::tensor::Tensor;

pub(super) struct Writer<'m> {
    question: &'m TapeQuestion,
    /// The moves between two readings are then one stage.
    as_matrices: bool,
    state: State<'m>,
    tape: Tape,
    /// After the latest stage.
    cut: Arc<Cut>,
    /// By the address of their operation, and whether they act on pure states.
    flows: FxHashMap<(usize, bool), Arc<SlopedFlow>>,
    /// Outcomes that wait to be read. Up to its first reading, all records share one state.
    waiting: Vec<Writes>,
    longest_so_far: f64,
}

/// The pass of a loop that is being written, and how many are left with it.
#[derive(Clone, Copy)]
struct Pass<'a> {
    number: usize,
    left: usize,
    period: &'a Dual,
    /// No loop and no look comes later.
    is_in_the_tail: bool,
}

impl Pass<'_> {
    fn sites(self, event: &Event<'_>) -> Vec<Writes> {
        event.sites.iter().map(|&site| Writes { first: site.in_pass(self.number), ..site }).collect()
    }
}

fn address(operation: &Operation) -> usize {
    std::ptr::from_ref(operation).addr()
}

impl<'m> Writer<'m> {
    pub fn new(model: &'m Model, question: &'m TapeQuestion, as_matrices: bool, longest: f64) -> Self {
        Self {
            question,
            as_matrices,
            state: State::new(model, !as_matrices, longest),
            tape: Tape {
                observable_count: question.observables.len(),
                has_slopes: model.is_varied(),
                ..Tape::default()
            },
            cut: Arc::new(Cut::START),
            flows: FxHashMap::default(),
            waiting: Vec::new(),
            longest_so_far: 1.0,
        }
    }

    pub fn write(mut self, loops: &[Loop<'_>]) -> Result<Tape> {
        for (at, own) in loops.iter().enumerate() {
            let is_in_the_tail = at + 1 == loops.len() && self.question.looks == Looks::Never;
            if own.count == 1 {
                self.pass(own, Pass { number: 0, left: 1, period: &own.period, is_in_the_tail })?;
            } else {
                self.passes(own)?;
            }
            self.read_what_waits()?;
            if at + 1 < loops.len() || self.question.looks != Looks::AtTheEnd {
                own.needs.iter().enumerate().try_for_each(|(wire, &need)| self.state.release(wire, need))?;
                self.state.layout.forget(|role| matches!(role, Role::Digit(key, _) if !own.kept.contains(&key)));
            }
        }
        if !matches!(self.question.looks, Looks::AtTheEnd | Looks::Following) {
            self.close()?;
            self.end_stage(None)?;
        }
        self.end_run(1);
        Ok(Tape { operands: self.state.operands, ..self.tape })
    }

    /// Leaves the array that the question asks for.
    fn close(&mut self) -> Result<()> {
        let (open, wires): (Vec<Key>, _) =
            (self.question.open.iter().map(|&open| Key::Exact(open)).collect(), &self.question.wires);
        let need = |wire| if wires.contains(&wire) { Need::Everything } else { Need::Nothing };
        (0..self.state.needs.len()).try_for_each(|wire| self.state.release(wire, need(wire)))?;
        self.state.mix()?;
        self.state.layout.forget(|role| matches!(role, Role::Digit(key, _) if !open.contains(&key)));
        self.state.arrange(&open, wires)
    }

    /// The first passes come out of the loop until one leaves the axes as it found them.
    fn passes(&mut self, own: &Loop<'_>) -> Result<()> {
        self.end_stage_if_moved()?;
        self.end_run(1);
        for number in 0..own.count {
            let before = self.state.layout.signature();
            self.pass(own, Pass { number, left: own.count - number, period: &own.period, is_in_the_tail: false })?;
            if number > 1 {
                self.state.layout.move_to_the_end(&before.1.concat());
            }
            self.end_stage_if_moved()?;
            if self.state.layout.signature() == before {
                self.end_run(own.count - number);
                break;
            }
            self.end_run(1);
        }
        Ok(())
    }

    fn end_run(&mut self, count: usize) {
        let first = self.tape.runs.last().map_or(0, |run| run.stages.end);
        let looks = self.tape.stages[first..].iter().flat_map(|stage| &stage.look);
        self.tape.look_count = looks.map(|look| look.first + count).fold(self.tape.look_count, usize::max);
        if first < self.tape.stages.len() {
            self.tape.runs.push(Run { first_position: self.tape.len(), count, stages: first..self.tape.stages.len() });
        }
    }

    fn end_stage(&mut self, reading: Option<Reading>) -> Result<()> {
        self.state.settle()?;
        let after = Arc::new(self.state.layout.cut());
        let (before, moves) =
            (std::mem::replace(&mut self.cut, Arc::clone(&after)), std::mem::take(&mut self.state.moves));
        self.tape.stages.push(Stage { before, moves, reading, after, look: None, trail: 0.0 });
        Ok(())
    }

    fn end_stage_if_moved(&mut self) -> Result<()> {
        self.state.settle()?;
        if self.state.moves.is_empty() { Ok(()) } else { self.end_stage(None) }
    }

    fn pass(&mut self, own: &Loop<'_>, pass: Pass<'_>) -> Result<()> {
        own.events.iter().try_for_each(|event| self.event(event, pass))
    }

    fn event(&mut self, event: &Event<'_>, pass: Pass<'_>) -> Result<()> {
        let mut sites = pass.sites(event);
        match event.kind {
            Kind::Look(first) => return self.look(event, first + pass.number),
            Kind::Factor(factor) => {
                self.state.mix()?;
                let (operand, axes) = (
                    self.state.add_operand(Operand::of_factor(factor, self.state.model)?),
                    self.state.selected(&event.keys),
                );
                self.state.forget(&event.forgotten);
                self.state.multiply(operand, &axes, false)?;
            }
            Kind::Declaration(size) => {
                let ones = self.state.add_operand(Operand::constant(Tensor::real([size], vec![1.0; size])?));
                self.draw(event, ones, size)?;
            }
            Kind::Step(operation) => self.step(event, operation, pass, &mut sites)?,
        }
        event.wires.iter().zip(&event.needs).try_for_each(|(&wire, &need)| self.state.release(wire, need))?;
        if let (Some(key), Some(site)) = (event.writes, sites.pop()) {
            for (digit, (label, _)) in self.state.selected(&[key]).into_iter().enumerate() {
                self.state.layout.give(label.expect("a digit has an axis"), Role::Waiting(self.waiting.len(), digit));
            }
            self.waiting.push(site);
        }
        self.state.forget(&event.forgotten);
        // An outcome waits only while that costs no memory.
        if !pass.is_in_the_tail || self.state.layout.length() > self.longest_so_far {
            self.read_what_waits()?;
        }
        self.longest_so_far = self.longest_so_far.max(self.state.layout.length());
        if self.as_matrices || self.state.moves.is_empty() { Ok(()) } else { self.end_stage(None) }
    }

    fn read_what_waits(&mut self) -> Result<()> {
        for (number, site) in std::mem::take(&mut self.waiting).into_iter().enumerate() {
            let axes = self.state.layout.digits(|digit| Role::Waiting(number, digit));
            self.state.layout.forget(|role| matches!(role, Role::Waiting(own, _) if own == number));
            let shape = self.state.commit(&axes)?;
            self.end_stage(Some(Reading { sites: vec![site], kind: ReadingKind::Outcome(shape) }))?;
        }
        Ok(())
    }

    fn look(&mut self, event: &Event<'_>, first: usize) -> Result<()> {
        self.state.spread(&event.wires)?;
        self.state.settle()?;
        let is_in_this_run = self.tape.runs.last().map_or(0, |run| run.stages.end) < self.tape.stages.len();
        if !self.state.moves.is_empty() || !is_in_this_run || self.tape.last_stage().look.is_some() {
            self.end_stage(None)?;
        }
        let observables =
            self.question.observables.iter().map(|sum| self.state.terms_of(sum)).collect::<Result<_>>()?;
        let mut to_state = Vec::new();
        if self.question.looks == Looks::Following {
            let kept = (self.state.layout.clone(), self.state.needs.clone());
            self.close()?;
            (self.state.layout, self.state.needs, to_state) = (kept.0, kept.1, std::mem::take(&mut self.state.moves));
        }
        self.tape.stages.last_mut().expect("one has just ended").look = Some(Look { first, observables, to_state });
        // Whatever is no longer needed goes with the next step on its wire, or at the end of the loop.
        event.wires.iter().zip(&event.needs).for_each(|(&wire, &need)| self.state.needs[wire] = need);
        Ok(())
    }

    /// Makes the axis of what an event writes. Returns that with the axes that select.
    fn leading_axes(&mut self, event: &Event<'_>, outcomes: usize) -> Vec<Meeting> {
        let mut axes = self.state.selected(&event.keys);
        if event.writes.is_some() {
            // What selects may be the write before, which must last until the step is done.
            axes.iter().flat_map(|axis| axis.0).for_each(|label| self.state.layout.give(label, Role::Selecting));
            let label = self.state.layout.add(outcomes, None);
            self.state.write(event, &[label]);
            axes.push((Some(label), outcomes));
        }
        axes
    }

    fn end_selection(&mut self) {
        self.state.layout.forget(|role| role == Role::Selecting);
    }

    fn draw(&mut self, event: &Event<'_>, operand: usize, outcomes: usize) -> Result<()> {
        self.state.mix()?;
        let axes = self.leading_axes(event, outcomes);
        self.end_selection();
        let over: Vec<Key> = event.forgotten.iter().copied().filter(|&key| Some(key) != event.writes).collect();
        self.state.forget(&over);
        self.state.multiply(operand, &axes, false)
    }

    /// Takes out of `sites` those that it reads itself.
    fn step(
        &mut self,
        event: &Event<'_>,
        operation: &Operation,
        pass: Pass<'_>,
        sites: &mut Vec<Writes>,
    ) -> Result<()> {
        let (key, wires) = (|number| Shared::OfAStep(address(operation), number), &event.wires);
        let (outcomes, size) = (
            operation.to.map_or(1, |to| to.1),
            wires.iter().fold(1usize, |size, &wire| size.saturating_mul(self.state.dimension(wire))),
        );
        let is_plain = event.keys.is_empty() && event.writes.is_none();
        let are_absent = wires.iter().all(|&wire| self.state.layout.label(Role::Row(wire)).is_none());
        match (&operation.action, operation.detail.as_deref()) {
            (_, Some(Detail::Normal { means, sigmas })) => {
                self.state.mix()?;
                let axes = self.state.selected(&event.keys);
                self.state.forget(&event.forgotten);
                let kind = ReadingKind::Normal {
                    shape: self.state.commit(&axes)?,
                    means: means.clone(),
                    sigmas: sigmas.clone(),
                };
                self.end_stage(Some(Reading { sites: std::mem::take(sites), kind }))
            }
            (Action::Draw(tensor), _) => {
                let operand = self.state.operand(key(0), || Operand::of(operation, tensor))?;
                self.draw(event, operand, outcomes)
            }
            (Action::Evolve { .. } | Action::Dynamics(_), _) => {
                self.evolve(event, operation, pass, std::mem::take(sites))
            }
            (Action::Reset, _) if are_absent => Ok(()),
            (Action::Reset, _) => self.discard(event),
            (Action::Prepare(tensor), _) => {
                let factors = Operand::of(operation, tensor)?;
                if !(is_plain && are_absent && factors.is_of_pure_states()) {
                    self.discard(event)?;
                }
                let operand = match self.state.layout.is_pure {
                    true => self.state.operand(key(0), || Ok(factors))?,
                    false => self.state.operand(key(1), || factors.density_matrices(size))?,
                };
                let axes = self.state.selected(&event.keys);
                self.state.prepare(operand, &axes, wires, &event.needs)
            }
            (Action::Kraus { operators, .. }, _) => {
                let count = operators.shape()[operators.shape().len() - 3];
                if !is_plain || count > 1 {
                    self.state.mix()?;
                }
                let axes = self.leading_axes(event, outcomes);
                self.state.apply((key(0), &|| Operand::of(operation, operators)), &axes, count, wires, &event.needs)?;
                self.end_selection();
                Ok(())
            }
            (Action::Measure { basis }, _) => {
                self.state.mix()?;
                let (axes, populations) = (self.state.selected(&event.keys), vec![Need::Populations; wires.len()]);
                axes.iter().flat_map(|axis| axis.0).for_each(|label| self.state.layout.give(label, Role::Selecting));
                if let Some(basis) = basis {
                    self.state.apply(
                        (key(0), &|| Ok(Operand::of(operation, basis)?.adjoint(size))),
                        &axes,
                        1,
                        wires,
                        &populations,
                    )?;
                }
                let labels = self.state.measure(wires)?;
                self.state.write(event, &labels);
                if let Some(basis) = basis.as_ref().filter(|_| event.needs.iter().any(|&need| need > Need::Nothing)) {
                    self.state.apply((key(1), &|| Operand::of(operation, basis)), &axes, 1, wires, &event.needs)?;
                }
                self.end_selection();
                Ok(())
            }
        }
    }

    fn discard(&mut self, event: &Event<'_>) -> Result<()> {
        self.state.mix()?;
        event.wires.iter().try_for_each(|&wire| self.state.release(wire, Need::Nothing))
    }

    fn evolve(&mut self, event: &Event<'_>, operation: &Operation, pass: Pass<'_>, sites: Vec<Writes>) -> Result<()> {
        let model = self.state.model;
        if operation.has_jumps() || operation.is_limit() || !event.keys.is_empty() {
            self.state.mix()?;
        }
        self.state.arrange(&event.keys, &event.wires)?;
        let label = operation.label.as_deref().map(|label| format!(" `{}`", excerpt(label))).unwrap_or_default();
        let setting = Setting {
            accuracy: model.accuracy(),
            driven_time: model.driven_time(),
            place: format!("{}{label}", operation.keyword),
        };
        let (dynamics, is_pure) = (dynamics_of(operation, model)?, self.state.layout.is_pure);
        let interval = Interval {
            start: &event.start + &(pass.period * pass.number as f64),
            period: pass.period.clone(),
            duration: dynamics.time.clone(),
        };
        if !sites.is_empty() {
            let currents = currents_of(dynamics, setting, &interval, pass.left)?;
            self.end_stage(Some(Reading { sites, kind: ReadingKind::Currents(Arc::new(currents), interval) }))?;
            self.state.end_passing_roles();
            return Ok(());
        }
        let flow = match self.flows.get(&(address(operation), is_pure)) {
            Some(known) => Arc::clone(known),
            None => {
                let generators = if is_pure {
                    dynamics.generators_on_pure_states()
                } else {
                    dynamics.generators_on_density_matrices(None)
                };
                Arc::new(SlopedFlow::new(&dynamics, generators?, &setting)?)
            }
        };
        self.flows.insert((address(operation), is_pure), Arc::clone(&flow));
        if operation.is_limit() {
            let substep = Flow::of_dynamics(&dynamics.values())?.polynomial;
            self.state.moves.push(Move::Settle(
                flow,
                Limit { substep, is_backward: false, must_settle: true, has_jumps: operation.has_jumps() },
            ));
        } else {
            self.evolve_in_parts(&flow, interval)?;
        }
        self.state.end_passing_roles();
        Ok(())
    }

    /// A long evolution is several stages, so that the way back keeps few of its states at a time.
    fn evolve_in_parts(&mut self, flow: &Arc<SlopedFlow>, whole: Interval) -> Result<()> {
        const MOST_PARTS: f64 = 4096.0;

        let pieces = if self.as_matrices { 1.0 } else { pieces_of(flow, &whole) };
        let count = (pieces / PIECES_OF_A_STAGE).ceil().clamp(1.0, MOST_PARTS) as usize;
        let length = whole.duration.value / count as f64;
        for part in 0..count {
            if part > 0 {
                self.end_stage(None)?;
            }
            let start = Dual { value: whole.start.value + part as f64 * length, ..whole.start.clone() };
            let duration =
                if part + 1 == count { Dual { value: length, ..whole.duration.clone() } } else { length.into() };
            self.state
                .moves
                .push(Move::Evolve(Arc::clone(flow), Interval { start, period: whole.period.clone(), duration }));
        }
        Ok(())
    }
}

/// For this many passes from the first of `interval` on.
fn currents_of(
    dynamics: Arc<SlopedDynamics>,
    setting: Setting,
    interval: &Interval,
    passes: usize,
) -> Result<Currents> {
    let (count, time) = (dynamics.blocks[0].currents.len(), dynamics.time.value);
    if count > MOST_CURRENTS {
        let cause = format!("it has {count} currents, and at most {MOST_CURRENTS} can be read at once");
        return Err(Error::new(ErrorKind::TooLarge, cause).at(&setting.place));
    }
    let (first, last) = (interval.start.value, interval.start_in(passes - 1).value);
    let strength = |current: usize| {
        let norms = dynamics.blocks.iter().map(|block| {
            let parts = block.currents[current].value.parts.iter();
            parts
                .map(|(envelope, sum)| envelope.peak(first.min(last), first.max(last) + time) * sum.norm_bound())
                .sum::<f64>()
        });
        2.0 * time * norms.fold(0.0, f64::max)
    };
    Ok(Currents { strengths: (0..count).map(strength).collect(), root_of_time: time.sqrt(), dynamics, setting })
}
