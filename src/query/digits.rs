//! Asks about a measurement of many wires digit by digit, so that nothing is a table over all its outcomes.
//!
//! Such a step becomes one measurement of each wire. The first keeps the step's name, and the others write hidden
//! names. Every step that writes the name then writes all of these, padded with digits that have one value, so a write
//! keeps its number: the digits of `y@3` are write 3 of each.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::selection::{Selection, Span};
use super::solver::Solver;
use crate::error::Result;
use crate::graph::{Observed, Values, for_each_operation};
use crate::memory::ensure_fits;
use crate::model::{
    Action, Instruction, Model, Name, NameId, Operation, RecordTable, Selector, Step, UNKNOWN, Variable,
};
use crate::tensor::{C64, Tensor};

/// Up to this many outcomes, one distribution over all of them costs less than one for each wire.
const MOST_WHOLE_OUTCOMES: usize = 1024;

/// A selection in digits. Where it needs no splitting, each variable is its own digit and the model stays as it is.
pub(super) struct Digits {
    split: Option<Split>,
    /// The variables that were asked for.
    whole: Selection,
    /// For each span of `whole`, one span for each digit.
    digits: Selection,
}

/// An equivalent model, with the evidence translated.
struct Split {
    model: Model,
    observed: Arc<Observed>,
    names: DigitNames,
}

/// For each name that is split, the hidden names of the digits after its first.
struct DigitNames(BTreeMap<NameId, Range<NameId>>);

impl Digits {
    /// Each variable as its own digit.
    pub fn whole(selection: &Selection) -> Self {
        Self { split: None, whole: selection.clone(), digits: selection.clone() }
    }

    pub fn of(solver: &Solver<'_>, selection: &Selection) -> Result<Self> {
        let names = DigitNames::of(solver.model);
        if solver.observed.needs_a_tape() || !selection.spans.iter().any(|span| names.splits(span.name)) {
            return Ok(Self::whole(selection));
        }
        let whole = selection.clone();
        let spans = whole.spans.iter().flat_map(|span| names.all(span.name).map(|name| Span { name, ..span.clone() }));
        let digits = Selection { spans: spans.collect() };
        let model = split_model(solver.model, &names)?;
        let observed = Arc::new(split_evidence(&solver.observed, &model, &names)?);
        Ok(Self { split: Some(Split { model, observed, names }), whole, digits })
    }

    /// Does `work` with a solver for the model that has the digits, and with the selection of them.
    pub fn solve<T>(&self, solver: &mut Solver<'_>, work: impl FnOnce(&mut Solver<'_>, &Selection) -> T) -> T {
        match &self.split {
            Some(split) => solver.nested(&split.model, Arc::clone(&split.observed), |inner| work(inner, &self.digits)),
            None => work(solver, &self.digits),
        }
    }

    /// From a value for each digit to a value for each variable that was asked for.
    pub fn join(&self, mut row: &[usize]) -> Vec<usize> {
        let Some(Split { model, names, .. }) = &self.split else { return row.to_vec() };
        let mut values = vec![0; self.whole.len()];
        let mut start = 0;
        for span in &self.whole.spans {
            for name in names.all(span.name) {
                for ((value, digit), write) in values[start..].iter_mut().zip(row).zip(span.writes.clone()) {
                    *value = *value * model.alphabet(Variable { name, write }) + digit;
                }
                row = &row[span.writes.len()..];
            }
            start += span.writes.len();
        }
        values
    }
}

impl DigitNames {
    /// They depend on the model alone, so a job that names them can be kept for the next run.
    fn of(model: &Model) -> Self {
        let mut widths: BTreeMap<NameId, usize> = BTreeMap::new();
        // A step or a factor that reads a variable has an axis for all its outcomes already.
        let mut read: BTreeSet<NameId> =
            model.factors.iter().flat_map(|factor| factor.variables()).map(|on| on.name).collect();
        for_each_operation(&model.steps, 1, &mut |operation, _| {
            read.extend(
                operation.select.iter().map(|&(Selector::Latest(name) | Selector::Exact(Variable { name, .. }))| name),
            );
            if let Some((name, _)) = operation.to.filter(|_| is_wide(operation)) {
                let width = widths.entry(name).or_default();
                *width = operation.wires.len().max(*width);
            }
        });
        let mut next = model.names.len();
        let hidden = widths.into_iter().filter(|(name, _)| !read.contains(name)).map(|(name, width)| {
            let first = next;
            next += width - 1;
            (name, first..next)
        });
        Self(hidden.collect())
    }

    fn splits(&self, name: NameId) -> bool {
        self.0.contains_key(&name)
    }

    /// The most significant first.
    fn all(&self, name: NameId) -> impl Iterator<Item = NameId> {
        std::iter::once(name).chain(self.0.get(&name).cloned().unwrap_or_default())
    }
}

fn is_wide(operation: &Operation) -> bool {
    matches!(operation.action, Action::Measure { basis: None })
        && operation.wires.len() > 1
        && operation.to.is_some_and(|(_, outcomes)| outcomes > MOST_WHOLE_OUTCOMES)
}

fn split_model(model: &Model, names: &DigitNames) -> Result<Model> {
    let steps = split_steps(&model.steps, model, names);
    let mut split = with_alphabets_of(&steps, model)?;
    split.steps = steps;
    split.names.clone_from(&model.names);
    for (&name, hidden) in &names.0 {
        split.names.extend(hidden.clone().map(|_| Name { hidden: true, ..model.names[name].clone() }));
    }
    split.name_ids.clone_from(&model.name_ids);
    split.wires.clone_from(&model.wires);
    split.wire_ids.clone_from(&model.wire_ids);
    split.scratch_wires = model.scratch_wires;
    split.factors.clone_from(&model.factors);
    Ok(split)
}

fn split_steps(steps: &[Instruction], model: &Model, names: &DigitNames) -> Vec<Instruction> {
    let mut split = Vec::with_capacity(steps.len());
    for step in steps {
        match step {
            Instruction::Repeat { count, body } => {
                split.push(Instruction::Repeat { count: *count, body: split_steps(body, model, names) });
            }
            Instruction::Apply(operation) => match operation.to {
                Some((name, _)) if names.splits(name) => {
                    let digits =
                        names.all(name).enumerate().map(|(place, name)| write_digit(operation, place, name, model));
                    split.extend(digits.map(|operation| Instruction::Apply(Arc::new(operation))));
                }
                _ => split.push(step.clone()),
            },
        }
    }
    split
}

/// The step that writes one digit of an operation's outcome to `name`.
fn write_digit(operation: &Operation, place: usize, name: NameId, model: &Model) -> Operation {
    match operation.wires.get(place).filter(|_| is_wide(operation)) {
        Some(&wire) => {
            Operation { wires: vec![wire], to: Some((name, model.wires[wire].dimension)), ..operation.clone() }
        }
        None if place == 0 => operation.clone(),
        None => Operation {
            action: Action::Draw(Tensor::from_parts([1], vec![C64::ONE])),
            wires: Vec::new(),
            select: Vec::new(),
            to: Some((name, 1)),
            keyword: "draw",
            label: None,
            detail: None,
        },
    }
}

/// Only the builder counts alphabets, so it is given a stand-in for each write. It numbers the names as it meets them:
/// the declared ones, those that `model` writes, and then the hidden digits.
fn with_alphabets_of(steps: &[Instruction], model: &Model) -> Result<Model> {
    let mut sizes = BTreeSet::new();
    for_each_operation(steps, 1, &mut |operation, _| sizes.extend(operation.to.map(|(_, size)| size)));
    let mut builder = sizes.into_iter().fold(Model::builder(), |builder, size| builder.wire(size.to_string(), size));
    for (name, size) in model.names.iter().enumerate().filter_map(|(id, name)| Some((id, name.free?))) {
        builder = builder.variable(name.to_string(), size);
    }
    let first_hidden = model.names.len();
    builder.steps(stand_ins(steps, 0..first_hidden)).steps(stand_ins(steps, first_hidden..NameId::MAX)).build()
}

fn stand_ins(steps: &[Instruction], names: Range<NameId>) -> Vec<Step> {
    let stand_in = |step: &Instruction| match step {
        Instruction::Repeat { count, body } => Some(Step::repeat(*count, stand_ins(body, names.clone()))),
        Instruction::Apply(operation) => {
            let (name, size) = operation.to.filter(|(name, _)| names.contains(name))?;
            Some(Step::measure([size.to_string()], name.to_string()))
        }
    };
    steps.iter().filter_map(stand_in).collect()
}

/// `split` is the model that has the digits.
fn split_evidence(observed: &Observed, split: &Model, names: &DigitNames) -> Result<Observed> {
    let mut translated = observed.clone();
    for (&whole, values) in observed.names.iter().filter(|(name, _)| names.splits(**name)) {
        for (place, name) in names.all(whole).enumerate() {
            let digit = |row: usize, write: usize| {
                let value = observed.value(row, Variable { name: whole, write })?;
                let size = |name| split.alphabet(Variable { name, write });
                Some(value / names.all(whole).skip(place + 1).map(size).product::<usize>() % size(name))
            };
            let digits = match values {
                Values::Few(known) => {
                    Values::Few(known.keys().filter_map(|&write| Some((write, digit(0, write)?))).collect())
                }
                Values::Record(_) => Values::Record(tabulate(observed.rows(), split.names[name].writes, digit)?),
            };
            translated.names.insert(name, digits);
        }
    }
    Ok(translated)
}

/// A digit is no larger than the recorded value that it is part of, so it fits.
fn tabulate(rows: usize, length: usize, digit: impl Fn(usize, usize) -> Option<usize>) -> Result<RecordTable> {
    ensure_fits("the digits of these records", 4.0 * rows as f64 * length as f64)?;
    let cells = (0..rows * length).map(|at| digit(at / length, at % length).map_or(UNKNOWN, |digit| digit as i32));
    Ok(RecordTable::new(rows, length, cells.collect()))
}
