//! From steps to instructions: resolves names in time order and counts writes, without unrolling repeats.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::actions::Validator;
use super::alphabets::Alphabets;
use super::axes::Axes;
use super::checked::{Action, Detail, Instruction, Model, NameId, Operation, Selector, Variable};
use super::evolution::{Evolution, propagation};
use super::expression::{Clock, Evaluator, Expression, Multiplier, Wires};
use super::lookup::{no_such_write, split_write};
use super::placing::{Act, Placed, in_one_piece, in_pieces};
use super::signals::{self, Detection};
use super::sloped_steps::{as_a_whole, factor_by_factor};
use super::step::{Detector, MOST_NESTED_REPEATS, Role, Step, StepKind, place};
use super::validity::{invalid, no_wire};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Dual, Mode, Operator};
use crate::tensor::Tensor;

/// The most steps that a model may take when unrolled. No name has more writes, so their counts cannot overflow.
const MOST_STEPS: usize = usize::MAX / 2;

/// Fills in the steps of a model that has its wires and declared variables.
pub(super) fn assemble(model: &mut Model, steps: &[Step], evaluator: &mut Evaluator<'_>, tolerance: f64) -> Result<()> {
    let validator = Validator::new(tolerance);
    let mut assembler =
        Assembler { model, evaluator, validator, passes: Vec::new(), unrolled: 0, clock: Dual::default() };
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
    clock: Dual,
}

#[derive(Default)]
struct Pass {
    writes: BTreeMap<NameId, Alphabets>,
    /// The names selected on before this pass wrote them, each with the alphabet size that it had.
    carried: BTreeMap<NameId, usize>,
}

/// What writing a real number is to a graph: a draw with one outcome.
fn real_write(select: &[usize]) -> Result<Act> {
    let ones = Tensor::real([select, &[1]].concat(), vec![1.0; select.iter().product()])?;
    Ok(Act::new(Action::Draw(ones), Vec::new(), 1))
}

impl Assembler<'_, '_> {
    fn sequence(&mut self, steps: &[Step]) -> Result<Vec<Instruction>> {
        let mut instructions = Vec::with_capacity(steps.len());
        for (index, step) in steps.iter().enumerate() {
            let locate = |error: Error| error.at(place("step", index, step.keyword(), step.label.as_deref()));
            let (start, made) = (self.clock.clone(), self.instructions(step).map_err(locate)?);
            self.clock = &start + &Instruction::sloped_duration(&made);
            instructions.extend(made);
        }
        Ok(instructions)
    }

    fn instructions(&mut self, step: &Step) -> Result<Vec<Instruction>> {
        if !step.select.is_empty() && !matches!(step.kind, StepKind::With(..) | StepKind::Normal { .. }) {
            return Err(invalid("`select` picks a slice of a tensor, and this step has none"));
        }
        if !step.jumps.is_empty() && step.time.is_none() {
            return Err(invalid("only `evolve` takes `jumps`"));
        }
        if !step.watched.is_empty() && step.time.is_none() {
            return Err(invalid("only `evolve` takes `homodyne` and `count`"));
        }
        if step.efficiency.is_some() && step.watched.is_empty() {
            return Err(invalid("`efficiency` needs `homodyne` or `count`"));
        }
        if step.most.is_some() && step.watched.iter().all(|watched| watched.detector != Detector::Count) {
            return Err(invalid("`most` needs `count`"));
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
        let detections = self.detections(step)?;
        let acts = match (&step.kind, &step.time) {
            (StepKind::With(_, hamiltonian), Some(time)) => {
                vec![self.evolution(step, [hamiltonian, time], &detections, &on, &sizes)?]
            }
            (StepKind::With(role, expression), None) => self.tensors(step, *role, expression, &on, &sizes)?,
            (StepKind::Normal { .. }, _) if !on.is_empty() => return Err(invalid("a draw has no wires")),
            (StepKind::Normal { mean, sigma }, _) => {
                let mean = self.evaluator.tensor(mean, self.model)?;
                let sigma = self.evaluator.tensor(sigma, self.model).map_err(|error| error.at("`sigma`"))?;
                vec![Act { detail: Some(signals::normal(&mean, &sigma, &sizes)?), ..real_write(&sizes)? }]
            }
            _ if on.is_empty() => return Err(invalid("it names no wire")),
            (kind, _) => {
                let outcomes = Axes::new(&[], &[], &on)?.dimension;
                let action =
                    if matches!(kind, StepKind::Measure) { Action::Measure { basis: None } } else { Action::Reset };
                vec![Act::new(action, on, outcomes)]
            }
        };
        let label = step.label.clone().filter(|_| acts.len() == 1);
        let mut operations = Vec::new();
        for act in acts {
            let to = step.to.as_deref().map(|text| (text, step.keyword() == "normal"));
            operations.push(Operation {
                select: select.clone(),
                label: label.clone(),
                ..self.operation(act, step.keyword(), to)?
            });
        }
        self.add_detectors(step, &detections, &mut operations)?;
        self.count_steps(operations.len())?;
        Ok(operations.into_iter().map(|operation| Instruction::Apply(Arc::new(operation))).collect())
    }

    /// `to` is the name that it writes, and whether that is real.
    fn operation(&mut self, act: Act, keyword: &'static str, to: Option<(&str, bool)>) -> Result<Operation> {
        let Act { action, modes, outcomes, detail } = act;
        let to =
            to.map(|(text, is_real)| self.write(text, outcomes, is_real)).transpose()?.map(|name| (name, outcomes));
        let wires = modes.iter().map(|mode| mode.wire).collect();
        Ok(Operation { action, wires, select: Vec::new(), to, keyword, label: None, detail: detail.map(Arc::new) })
    }

    fn detections(&mut self, step: &Step) -> Result<Vec<Detection>> {
        let mut detections = Vec::new();
        if step.watched.is_empty() {
            return Ok(detections);
        }
        let given = self.evaluator.tensor(step.efficiency.as_ref().unwrap_or(&1.0.into()), self.model);
        let efficiencies =
            signals::efficiencies(&given.map_err(|error| error.at("`efficiency`"))?, step.watched.len())?;
        for (watched, efficiency) in step.watched.iter().zip(efficiencies) {
            if step.watched[..detections.len()].iter().any(|earlier| earlier.to == watched.to) {
                return Err(invalid(format!("two detectors write `{}` at once", watched.to)));
            }
            let counts = watched.detector == Detector::Count;
            let counter = counts.then(|| self.model.counter(step.most.unwrap_or(1), &detections)).transpose()?;
            detections.push(Detection { efficiency, counter });
        }
        Ok(detections)
    }

    /// After an evolution, which is the only operation so far: those that write what its detectors saw.
    fn add_detectors(&mut self, step: &Step, detections: &[Detection], operations: &mut Vec<Operation>) -> Result<()> {
        for (watched, Detection { counter, .. }) in step.watched.iter().zip(detections) {
            let act = match *counter {
                Some(counter) => Act::new(Action::Measure { basis: None }, vec![counter], counter.dimension),
                None => real_write(&[])?,
            };
            let written = self.operation(act, watched.detector.keyword(), Some((&watched.to, counter.is_none())))?;
            if let Some(Detail::Evolution(_, names)) = operations[0].detail.as_mut().and_then(Arc::get_mut) {
                names.extend(written.to.filter(|_| counter.is_none()).map(|(name, _)| name));
            }
            operations.push(written);
            if let Some(counter) = *counter {
                operations.push(self.operation(Act::new(Action::Reset, vec![counter], 1), "reset", None)?);
            }
        }
        Ok(())
    }

    fn evolution(
        &mut self,
        step: &Step,
        [hamiltonian, time]: [&Expression; 2],
        detections: &[Detection],
        on: &[Mode],
        select: &[usize],
    ) -> Result<Act> {
        self.evaluator.moving_corners.clear();
        let time = self.evaluator.real(time, self.model).map_err(|error| error.at("`time`"))?;
        let hamiltonian = self.evaluator.value(hamiltonian, self.model, on, Clock::Running)?;
        let mut jumps = Vec::new();
        for (number, jump) in (1..).zip(&step.jumps) {
            let items = self.evaluator.items(jump, self.model, on, Clock::Running);
            jumps.extend(items.map_err(|error| error.at(format!("jump {number}")))?.into_iter().map(|item| item.value));
        }
        for watched in &step.watched {
            let value = self.evaluator.value(&watched.operator, self.model, on, Clock::Running);
            jumps.push(value.map_err(|error| error.at(format!("`{}`", watched.detector.keyword())))?);
        }
        let (moving_corners, start) = (std::mem::take(&mut self.evaluator.moving_corners), self.clock.value);
        Evolution {
            hamiltonian,
            jumps,
            detections,
            time,
            moving_corners,
            start,
            on,
            select_names: &step.select,
            select,
        }
        .act(&mut self.validator)
    }

    fn tensors(
        &mut self,
        step: &Step,
        role: Role,
        expression: &Expression,
        on: &[Mode],
        select: &[usize],
    ) -> Result<Vec<Act>> {
        let clock = if self.passes.is_empty() { Clock::At(&self.clock) } else { Clock::Unknown };
        if self.model.is_varied() && select.is_empty() && role.may_be_a_product() {
            let multipliers = self.evaluator.multipliers(expression, self.model, on, clock)?;
            if multipliers.iter().any(Multiplier::has_slopes)
                && let Some(acts) = factor_by_factor(role, multipliers, on, self.validator.tolerance)?
            {
                return Ok(acts);
            }
        }
        let value = self.evaluator.value(expression, self.model, on, clock)?;
        if !value.slopes.is_empty() {
            return Ok(vec![as_a_whole(role, value, on, (&step.select, select))?]);
        }
        let pieces = match select {
            [] => in_pieces(role, value.value, on, self.validator.tolerance)?,
            _ => vec![in_one_piece(&value.value, on)?],
        };
        let act = |piece: Placed| match piece {
            Placed::Tensor(_, modes) if modes.is_empty() && role != Role::Draw => Err(no_wire()),
            Placed::Tensor(_, modes) if !modes.is_empty() && role == Role::Draw => Err(invalid("a draw has no wires")),
            Placed::Tensor(tensor, modes) => {
                let (action, outcomes) =
                    self.validator.action(role, &tensor, &Axes::new(&step.select, select, &modes)?)?;
                Ok(Act::new(action, modes, outcomes))
            }
            Placed::Propagator(hamiltonian) => propagation(Operator::from(hamiltonian).into(), &mut self.validator),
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
        self.model.ensure_discrete(name).map_err(|error| error.at("`select`"))?;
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

    fn write(&mut self, text: &str, size: usize, is_real: bool) -> Result<NameId> {
        let name = match self.model.name_ids.get(text) {
            Some(&name) => name,
            None => self.model.add_name(text, None).inspect(|&name| self.model.names[name].is_real = is_real)?,
        };
        if self.model.names[name].free.is_some() {
            let advice = "outcomes need no declaration: remove it from `variables`";
            return Err(invalid(format!("`{text}` is a declared variable, which no step may write")).advise(advice));
        }
        if self.model.names[name].is_real != is_real {
            return Err(invalid(format!("`{text}` is written both as a real number and as a whole one")));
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
