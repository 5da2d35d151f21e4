//! From steps to instructions: resolves names in time order and counts writes, without unrolling repeats.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::actions::Validator;
use super::alphabets::Alphabets;
use super::axes::Axes;
use super::checked::{Action, Instruction, Model, NameId, Operation, Selector, Variable};
use super::evolution::{Evolution, propagation};
use super::expression::{Clock, Evaluator, Expression, Wires};
use super::lookup::{no_such_write, split_write};
use super::placing::{Placed, in_one_piece, in_pieces};
use super::step::{MOST_NESTED_REPEATS, Role, Step, StepKind, place};
use super::validity::{invalid, no_wire};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::Mode;

/// The most steps that a model may take when unrolled. No name has more writes, so their counts cannot overflow.
const MOST_STEPS: usize = usize::MAX / 2;

/// Fills in the steps of a model that has its wires and declared variables.
pub(super) fn assemble(model: &mut Model, steps: &[Step], evaluator: &mut Evaluator<'_>, tolerance: f64) -> Result<()> {
    let validator = Validator::new(tolerance);
    let mut assembler = Assembler { model, evaluator, validator, passes: Vec::new(), unrolled: 0, clock: 0.0 };
    model.steps = assembler.sequence(steps)?;
    for (name, alphabets) in model.names.iter_mut().zip(&model.alphabets) {
        name.writes = alphabets.writes();
    }
    Ok(())
}

struct Assembler<'a, 'd> {
    /// Its alphabets hold the writes before the outermost open repeat.
    model: &'a mut Model,
    evaluator: &'a mut Evaluator<'d>,
    validator: Validator,
    /// The first pass of each open repeat, outermost first.
    passes: Vec<Pass>,
    unrolled: usize,
    /// In the first pass of each open repeat.
    clock: f64,
}

/// What one instruction of a step does.
struct Act {
    action: Action,
    modes: Vec<Mode>,
    outcomes: usize,
}

#[derive(Default)]
struct Pass {
    writes: BTreeMap<NameId, Alphabets>,
    /// The names selected on before this pass wrote them, each with the alphabet size that it had.
    carried: BTreeMap<NameId, usize>,
}

impl Assembler<'_, '_> {
    fn sequence(&mut self, steps: &[Step]) -> Result<Vec<Instruction>> {
        let mut instructions = Vec::with_capacity(steps.len());
        for (index, step) in steps.iter().enumerate() {
            let locate = |error: Error| error.at(place("step", index, step.keyword(), step.label.as_deref()));
            let (start, made) = (self.clock, self.instructions(step).map_err(locate)?);
            self.clock = start + made.iter().map(Instruction::duration).sum::<f64>();
            instructions.extend(made);
        }
        Ok(instructions)
    }

    fn instructions(&mut self, step: &Step) -> Result<Vec<Instruction>> {
        if !step.select.is_empty() && !matches!(step.kind, StepKind::With(..)) {
            return Err(invalid("`select` picks a slice of a tensor, and this step has none"));
        }
        if !step.jumps.is_empty() && step.time.is_none() {
            return Err(invalid("only `evolve` takes `jumps`"));
        }
        match &step.kind {
            StepKind::Repeat { depth, .. } if *depth > MOST_NESTED_REPEATS => {
                Err(Error::new(ErrorKind::TooLarge, format!("repeats nest more than {MOST_NESTED_REPEATS} deep")))
            }
            StepKind::Repeat { count, steps, .. } => self.repeat(*count, steps).map(Vec::from_iter),
            _ => self.operations(step),
        }
    }

    fn repeat(&mut self, count: usize, steps: &[Step]) -> Result<Option<Instruction>> {
        let (names_before, unrolled_before) = (self.model.names.len(), self.unrolled);
        self.passes.push(Pass::default());
        let body = self.sequence(steps)?;
        let pass = self.passes.pop().unwrap_or_default();
        let per_pass = std::mem::replace(&mut self.unrolled, unrolled_before) - unrolled_before;
        self.count_steps(per_pass.saturating_mul(count))?;
        if count == 0 || body.is_empty() {
            self.forget_names_from(names_before);
            return Ok(None);
        }
        if count > 1 {
            self.check_later_passes(&pass)?;
        }
        for (name, alphabets) in pass.writes {
            self.current_writes(name).push_repeated(alphabets, count);
        }
        Ok(Some(Instruction::Repeat { count, body }))
    }

    fn count_steps(&mut self, more: usize) -> Result<()> {
        self.unrolled = self.unrolled.saturating_add(more);
        if self.unrolled > MOST_STEPS {
            return Err(Error::new(ErrorKind::TooLarge, format!("the model takes more than {MOST_STEPS} steps")));
        }
        Ok(())
    }

    fn forget_names_from(&mut self, first: NameId) {
        for name in self.model.names.drain(first..) {
            self.model.name_ids.remove(&name.text);
        }
        self.model.alphabets.truncate(first);
    }

    /// What the first pass took from before the repeat, the others take from the pass before.
    fn check_later_passes(&self, pass: &Pass) -> Result<()> {
        for (name, &first) in &pass.carried {
            if let Some(later) = pass.writes.get(name).map(Alphabets::last).filter(|&later| later != first) {
                let name = &self.model.names[*name].text;
                let cause =
                    format!("a step selects on `{name}`, which has {first} values on the first pass and {later} later");
                return Err(Error::new(ErrorKind::Shape, cause));
            }
        }
        Ok(())
    }

    /// A product of tensors makes several.
    fn operations(&mut self, step: &Step) -> Result<Vec<Instruction>> {
        let on = self.named_modes(step)?;
        let (select, sizes): (Vec<_>, Vec<_>) =
            step.select.iter().map(|text| self.selector(text)).collect::<Result<_>>()?;
        let acts = match (&step.kind, &step.time) {
            (StepKind::With(_, hamiltonian), Some(time)) => {
                vec![self.evolution(step, [hamiltonian, time], &on, &sizes)?]
            }
            (StepKind::With(role, expression), None) => self.tensors(step, *role, expression, &on, &sizes)?,
            _ if on.is_empty() => return Err(invalid("it names no wire")),
            (kind, _) => {
                let outcomes = Axes::new(&[], &[], &on)?.dimension;
                let action =
                    if matches!(kind, StepKind::Measure) { Action::Measure { basis: None } } else { Action::Reset };
                vec![Act { action, modes: on, outcomes }]
            }
        };
        self.count_steps(acts.len())?;
        let label = step.label.clone().filter(|_| acts.len() == 1);
        let operation = |Act { action, modes, outcomes }: Act| {
            let to =
                step.to.as_deref().map(|text| self.write(text, outcomes)).transpose()?.map(|name| (name, outcomes));
            let (wires, select) = (modes.iter().map(|mode| mode.wire).collect(), select.clone());
            let operation = Operation { action, wires, select, to, keyword: step.keyword(), label: label.clone() };
            Ok(Instruction::Apply(Arc::new(operation)))
        };
        acts.into_iter().map(operation).collect()
    }

    fn evolution(
        &mut self,
        step: &Step,
        [hamiltonian, time]: [&Expression; 2],
        on: &[Mode],
        select: &[usize],
    ) -> Result<Act> {
        let time = self.evaluator.real(time, self.model).map_err(|error| error.at("`time`"))?;
        let hamiltonian = self.evaluator.value(hamiltonian, self.model, on, Clock::Running)?;
        let mut jumps = Vec::new();
        for (number, jump) in (1..).zip(&step.jumps) {
            let items = self.evaluator.items(jump, self.model, on, Clock::Running);
            jumps.extend(items.map_err(|error| error.at(format!("jump {number}")))?.into_iter().map(|item| item.value));
        }
        let evolution =
            Evolution { hamiltonian, jumps, time, start: self.clock, on, select_names: &step.select, select };
        let (action, modes) = evolution.action(&mut self.validator)?;
        Ok(Act { action, modes, outcomes: 1 })
    }

    fn tensors(
        &mut self,
        step: &Step,
        role: Role,
        expression: &Expression,
        on: &[Mode],
        select: &[usize],
    ) -> Result<Vec<Act>> {
        let clock = if self.passes.is_empty() { Clock::At(self.clock) } else { Clock::Unknown };
        let value = self.evaluator.value(expression, self.model, on, clock)?;
        let pieces = match select {
            [] => in_pieces(role, value, on, self.validator.tolerance)?,
            _ => vec![in_one_piece(&value, on)?],
        };
        let act = |piece: Placed| match piece {
            Placed::Tensor(_, modes) if modes.is_empty() && role != Role::Draw => Err(no_wire()),
            Placed::Tensor(_, modes) if !modes.is_empty() && role == Role::Draw => Err(invalid("a draw has no wires")),
            Placed::Tensor(tensor, modes) => {
                let (action, outcomes) =
                    self.validator.action(role, &tensor, &Axes::new(&step.select, select, &modes)?)?;
                Ok(Act { action, modes, outcomes })
            }
            Placed::Propagator(hamiltonian) => {
                let (action, modes) = propagation(hamiltonian.into(), &mut self.validator)?;
                Ok(Act { action, modes, outcomes: 1 })
            }
        };
        pieces.into_iter().map(act).collect()
    }

    /// Those that the step lists.
    fn named_modes(&self, step: &Step) -> Result<Vec<Mode>> {
        let modes = step.wires.iter().map(|text| self.model.modes_named(text)).collect::<Result<Vec<_>>>()?.concat();
        let mut sorted = modes.clone();
        sorted.sort_unstable();
        match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(invalid(format!("wire `{}` is named twice", self.model.wires[pair[0].wire].name))),
            None => Ok(modes),
        }
    }

    /// Resolves a name in `select`, and gives its alphabet size.
    fn selector(&mut self, text: &str) -> Result<(Selector, usize)> {
        let (text, write) = split_write(text)?;
        let name = self.model.name(text).map_err(|error| error.at("`select` (of what is written before this step)"))?;
        if let Some(size) = self.model.names[name].free.filter(|_| write.is_none()) {
            return Ok((Selector::Exact(Variable { name, write: 0 }), size));
        }
        let writes: usize = self.writes_so_far(name).map(Alphabets::writes).sum();
        let missing = || no_such_write(text, write.unwrap_or(0), writes).at("`select` (of what is written so far)");
        let size = self.alphabet_so_far(name, write.unwrap_or(writes - 1)).ok_or_else(missing)?;
        if let Some(write) = write {
            return Ok((Selector::Exact(Variable { name, write }), size));
        }
        for pass in self.passes.iter_mut().rev().take_while(|pass| !pass.writes.contains_key(&name)) {
            pass.carried.insert(name, size);
        }
        Ok((Selector::Latest(name), size))
    }

    fn writes_so_far(&self, name: NameId) -> impl Iterator<Item = &Alphabets> {
        let in_repeats = self.passes.iter().filter_map(move |pass| pass.writes.get(&name));
        std::iter::once(&self.model.alphabets[name]).chain(in_repeats)
    }

    fn alphabet_so_far(&self, name: NameId, mut write: usize) -> Option<usize> {
        for part in self.writes_so_far(name) {
            if write < part.writes() {
                return Some(part.get(write));
            }
            write -= part.writes();
        }
        None
    }

    fn write(&mut self, text: &str, size: usize) -> Result<NameId> {
        let name = match self.model.name_ids.get(text) {
            Some(&name) => name,
            None => self.model.add_name(text, None)?,
        };
        if self.model.names[name].free.is_some() {
            let advice = "outcomes need no declaration: remove it from `variables`";
            return Err(invalid(format!("`{text}` is a declared variable, which no step may write")).advise(advice));
        }
        self.current_writes(name).push(size, 1);
        Ok(name)
    }

    fn current_writes(&mut self, name: NameId) -> &mut Alphabets {
        match self.passes.last_mut() {
            Some(pass) => pass.writes.entry(name).or_default(),
            None => &mut self.model.alphabets[name],
        }
    }
}
