//! From steps to instructions: resolves names in time order and counts writes, without unrolling repeats.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::actions::Validator;
use super::alphabets::Alphabets;
use super::axes::Axes;
use super::checked::{Action, Instruction, Model, NameId, Operation, Selector, Variable, WireId};
use super::lookup::{no_such_write, split_write};
use super::step::{MOST_NESTED_REPEATS, Step, StepKind, place};
use super::validity::invalid;
use crate::error::{Error, ErrorKind, Result};

/// The most steps that a model may take when unrolled. No name has more writes, so their counts cannot overflow.
const MOST_STEPS: usize = usize::MAX / 2;

/// Fills in the steps of a model that has its wires and declared variables.
pub(super) fn assemble(model: &mut Model, steps: &[Step], tolerance: f64) -> Result<()> {
    let mut assembler = Assembler { model, validator: Validator::new(tolerance), passes: Vec::new(), unrolled: 0 };
    model.steps = assembler.sequence(steps)?;
    for (name, alphabets) in model.names.iter_mut().zip(&model.alphabets) {
        name.writes = alphabets.writes();
    }
    Ok(())
}

struct Assembler<'a> {
    /// Its alphabets hold the writes before the outermost open repeat.
    model: &'a mut Model,
    validator: Validator,
    /// The first pass of each open repeat, outermost first.
    passes: Vec<Pass>,
    unrolled: usize,
}

#[derive(Default)]
struct Pass {
    writes: BTreeMap<NameId, Alphabets>,
    /// The names selected on before this pass wrote them, each with the alphabet size that it had.
    carried: BTreeMap<NameId, usize>,
}

impl Assembler<'_> {
    fn sequence(&mut self, steps: &[Step]) -> Result<Vec<Instruction>> {
        let mut instructions = Vec::with_capacity(steps.len());
        for (index, step) in steps.iter().enumerate() {
            let locate = |error: Error| error.at(place("step", index, step.keyword(), step.label.as_deref()));
            instructions.extend(self.instruction(step).map_err(locate)?);
        }
        Ok(instructions)
    }

    fn instruction(&mut self, step: &Step) -> Result<Option<Instruction>> {
        if !step.select.is_empty() && !matches!(step.kind, StepKind::With(..)) {
            return Err(invalid("`select` picks a slice of a tensor, and this step has none"));
        }
        match &step.kind {
            StepKind::Repeat { depth, .. } if *depth > MOST_NESTED_REPEATS => {
                Err(Error::new(ErrorKind::TooLarge, format!("repeats nest more than {MOST_NESTED_REPEATS} deep")))
            }
            StepKind::Repeat { count, steps, .. } => self.repeat(*count, steps),
            _ => Ok(Some(Instruction::Apply(Arc::new(self.operation(step)?)))),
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

    fn operation(&mut self, step: &Step) -> Result<Operation> {
        self.count_steps(1)?;
        let (wires, dimension) = self.wires(step)?;
        let (select, sizes): (Vec<_>, Vec<_>) =
            step.select.iter().map(|text| self.selector(text)).collect::<Result<_>>()?;
        let axes = Axes { select_names: &step.select, select: &sizes, dimension };
        let (action, outcomes) = match &step.kind {
            StepKind::With(role, tensor) => self.validator.action(*role, tensor, &axes)?,
            StepKind::Measure => (Action::Measure { basis: None }, dimension),
            _ => (Action::Reset, 1),
        };
        let action = action.with_jumps(&step.jumps, &axes)?;
        let to = step.to.as_deref().map(|text| self.write(text, outcomes)).transpose()?.map(|name| (name, outcomes));
        Ok(Operation { action, wires, select, to, keyword: step.keyword(), label: step.label.clone() })
    }

    /// The step's wires, and the product of their dimensions.
    fn wires(&self, step: &Step) -> Result<(Vec<WireId>, usize)> {
        let wires = step.wires.iter().map(|text| self.model.wire(text)).collect::<Result<Vec<_>>>()?;
        if wires.is_empty() && step.keyword() != "draw" {
            return Err(invalid("it names no wire"));
        }
        let mut sorted = wires.clone();
        sorted.sort_unstable();
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(invalid(format!("wire `{}` is named twice", self.model.wires[pair[0]].name)));
        }
        let dimension = wires.iter().try_fold(1usize, |size, &wire| size.checked_mul(self.model.wires[wire].dimension));
        let too_large = || {
            Error::new(ErrorKind::TooLarge, format!("its wires together have more than 2^{} states", usize::BITS))
                .advise("use one step for each wire")
        };
        Ok((wires, dimension.ok_or_else(too_large)?))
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
