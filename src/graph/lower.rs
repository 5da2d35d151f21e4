//! Turns a timeline and a model's factors into nodes and indices.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::flow::{Flow, LARGEST_EXPONENTIATED};
use super::forney::{Index, Leg, Slot};
use super::timeline::{Event, Run, Step, Write, for_each_step};
use super::{Footprint, Graph, IndexId, Known, Loop, Node, Question, Seen, Site, Source, Table};
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::model::{Action, Constraint, Model, Variable, WireId, propagator};
use crate::tensor::{C64, Tensor, row_major_strides};

/// The indices that together make one value, most significant first.
type Digits = Vec<IndexId>;

/// Adds to `footprints`, if given, one for each step outside a loop.
pub(super) fn lower<'m>(
    events: &[Event<'m>],
    model: &Model,
    question: &Question,
    mut footprints: Option<&mut Vec<Footprint<'m>>>,
) -> Result<Graph> {
    let one = Tensor::from_parts([], vec![C64::ONE]);
    let mut lowering = Lowering {
        model,
        question,
        graph: Graph::default(),
        scope: Scope::default(),
        propagators: FxHashMap::default(),
        flows: FxHashMap::default(),
        one,
    };
    lowering.free_variables();
    for event in events {
        let first_made = lowering.graph.indices.len();
        lowering.events(std::slice::from_ref(event))?;
        if let (Some(footprints), Event::Step(Step { operation, write, .. })) = (&mut footprints, event) {
            footprints.push(Footprint {
                operation,
                written: write.map(|write| write.variable),
                wires: operation.wires.iter().map(|wire| lowering.scope.wires.get(wire).copied()).collect(),
                made: first_made..lowering.graph.indices.len(),
            });
        }
    }
    for factor in &model.factors {
        lowering.factor(factor)?;
    }
    lowering.graph.open = question.open.iter().map(|variable| lowering.scope.variables[variable].clone()).collect();
    lowering.graph.wires = lowering.take_wires(&question.wires);
    lowering.trace_out_remaining_wires();
    Ok(Graph { nodes: lowering.scope.nodes, ..lowering.graph })
}

struct Lowering<'m> {
    model: &'m Model,
    question: &'m Question,
    graph: Graph,
    scope: Scope,
    /// By Hamiltonian and time.
    propagators: FxHashMap<(usize, u64), Tensor>,
    /// By matrices and time.
    flows: FxHashMap<(Vec<usize>, u64), Arc<Flow>>,
    one: Tensor,
}

/// The whole graph or one loop body, as far as it has been built.
#[derive(Default)]
struct Scope {
    nodes: Vec<Node>,
    /// A wire that is not here is in basis state 0.
    wires: BTreeMap<WireId, IndexId>,
    variables: FxHashMap<Variable, Digits>,
    /// Present in a loop body.
    sites: Option<Vec<Site>>,
}

/// How much of a wire's state can be non-zero, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Zero,
    Diagonal,
    Full,
}

/// What a slot hands on when a pass ends, and under which name the graph outside knows it afterwards.
#[derive(Clone, Copy)]
enum Carried {
    Wire(WireId),
    Variable(Variable),
}

impl Lowering<'_> {
    fn index(&mut self, size: usize, classical: bool) -> IndexId {
        self.graph.indices.push(Index { size, classical, known: (size == 1).then_some(Known::Constant(0)) });
        self.graph.indices.len() - 1
    }

    fn known_index(&mut self, size: usize, known: Known) -> IndexId {
        self.graph.indices.push(Index { size, classical: true, known: Some(known) });
        self.graph.indices.len() - 1
    }

    fn size_of(&self, digits: &[IndexId]) -> usize {
        digits.iter().map(|&digit| self.graph.indices[digit].size).product()
    }

    fn indices_like(&mut self, wires: &[WireId], classical: bool) -> Digits {
        wires.iter().map(|&wire| self.index(self.model.wires[wire].dimension, classical)).collect()
    }

    fn take_wire(&mut self, wire: WireId) -> IndexId {
        let current = self.scope.wires.remove(&wire);
        current.unwrap_or_else(|| self.known_index(self.model.wires[wire].dimension, Known::Constant(0)))
    }

    fn take_wires(&mut self, wires: &[WireId]) -> Digits {
        wires.iter().map(|&wire| self.take_wire(wire)).collect()
    }

    fn renew_wires(&mut self, wires: &[WireId]) -> Digits {
        let indices = self.indices_like(wires, false);
        self.scope.wires.extend(wires.iter().copied().zip(indices.iter().copied()));
        indices
    }

    /// Joins the two halves at the wires' current indices.
    fn take_diagonal(&mut self, wires: &[WireId]) -> Digits {
        let indices = self.take_wires(wires);
        indices.iter().for_each(|&index| self.graph.indices[index].classical = true);
        indices
    }

    fn trace_out_remaining_wires(&mut self) {
        let remaining: Vec<WireId> = self.scope.wires.keys().copied().collect();
        self.take_diagonal(&remaining);
    }

    fn legs(&self, digits: &[IndexId], stride: usize) -> Vec<Leg> {
        let sizes: Vec<usize> = digits.iter().map(|&digit| self.graph.indices[digit].size).collect();
        digits
            .iter()
            .zip(row_major_strides(&sizes))
            .map(|(&index, place)| Leg { index, stride: place * stride })
            .collect()
    }

    fn push(&mut self, source: Source, legs: Vec<Leg>, paired: bool, conjugate: bool) {
        self.scope.nodes.push(Node::Table(Table { source, offset: 0, legs, conjugate, paired }));
    }

    /// Adds a tensor whose axes are the variables `leading`, then `axes`.
    fn table(&mut self, tensor: &Tensor, leading: &[Variable], axes: &[&[IndexId]], paired: bool, conjugate: bool) {
        let leading = leading.iter().map(|variable| self.scope.variables[variable].as_slice());
        let axes = leading.chain(axes.iter().copied()).zip(row_major_strides(tensor.shape()));
        let legs = axes.flat_map(|(digits, stride)| self.legs(digits, stride)).collect();
        self.push(Source::Tensor(tensor.clone()), legs, paired, conjugate);
    }

    fn free_variables(&mut self) {
        let question = self.question;
        for (name, declared) in self.model.names.iter().enumerate() {
            let Some(size) = declared.free else { continue };
            let (variable, index) = (Variable { name, write: 0 }, self.index(size, true));
            // A variable that meets no factor still multiplies the partition sum by its size.
            self.push(Source::Tensor(self.one.clone()), vec![Leg { index, stride: 0 }], false, false);
            let seen = question.seen(variable, 1, 1);
            let probed = seen != Seen::Always && question.probes(variable);
            self.write(Some(Write { variable, size, seen, probed, first: 0, stride: 1 }), vec![index]);
        }
    }

    fn events(&mut self, events: &[Event<'_>]) -> Result<()> {
        events.iter().try_for_each(|event| match event {
            Event::Step(step) => self.step(step),
            Event::Run(run) => self.run(run),
        })
    }

    fn step(&mut self, step: &Step<'_>) -> Result<()> {
        let (wires, select) = (&step.operation.wires, &step.select);
        let outcome_size = step.write.map_or(1, |write| write.size);
        match &step.operation.action {
            Action::Reset => drop(self.take_diagonal(wires)),
            Action::Prepare(factor) => {
                self.take_diagonal(wires);
                let (outputs, rank) = (self.renew_wires(wires), self.index(factor.shape()[select.len() + 1], true));
                self.table(factor, select, &[&outputs, &[rank]], true, false);
            }
            Action::Kraus { operators, .. } => {
                let outcome = self.index(outcome_size, true);
                let branch = self.index(operators.shape()[select.len() + 1], true);
                let (inputs, outputs) = (self.take_wires(wires), self.renew_wires(wires));
                self.table(operators, select, &[&[outcome], &[branch], &outputs, &inputs], true, false);
                self.write(step.write, vec![outcome]);
            }
            Action::Evolve { time: 0.0, .. } => {}
            Action::Evolve { hamiltonian, time, jumps }
                if !jumps.is_empty() || hamiltonian.matrix_shape()[1] > LARGEST_EXPONENTIATED =>
            {
                self.flow(step, hamiltonian, jumps, *time)?;
            }
            Action::Evolve { hamiltonian, time, .. } => {
                let key = (hamiltonian.storage_id(), time.to_bits());
                let unitary = match self.propagators.get(&key) {
                    Some(known) => known.reshaped(hamiltonian.shape()),
                    None => propagator(&hamiltonian.to_dense()?, *time)?,
                };
                let (inputs, outputs) = (self.take_wires(wires), self.renew_wires(wires));
                self.table(&unitary, select, &[&outputs, &inputs], true, false);
                self.propagators.insert(key, unitary);
            }
            Action::Measure { basis: None } => {
                let outcome = self.take_diagonal(wires);
                self.scope.wires.extend(wires.iter().copied().zip(outcome.iter().copied()));
                self.write(step.write, outcome);
            }
            Action::Measure { basis: Some(basis) } => {
                let (inputs, outcome) = (self.take_wires(wires), self.indices_like(wires, true));
                self.table(basis, select, &[&inputs, &outcome], true, true);
                if step.state_needed {
                    let outputs = self.renew_wires(wires);
                    self.table(basis, select, &[&outputs, &outcome], true, false);
                }
                self.write(step.write, outcome);
            }
            Action::Draw(distribution) => {
                let outcome = self.index(outcome_size, true);
                self.table(distribution, select, &[&[outcome]], false, false);
                self.write(step.write, vec![outcome]);
            }
        }
        Ok(())
    }

    fn flow(&mut self, step: &Step<'_>, hamiltonian: &Tensor, jumps: &[Tensor], time: f64) -> Result<()> {
        let key = (jumps.iter().chain([hamiltonian]).map(Tensor::storage_id).collect(), time.to_bits());
        let flow = match self.flows.entry(key) {
            Entry::Occupied(known) => Arc::clone(known.get()),
            Entry::Vacant(new) => Arc::clone(new.insert(Arc::new(Flow::new(hamiltonian, jumps, time)?))),
        };
        let digits: Digits =
            step.select.iter().flat_map(|variable| self.scope.variables[variable].iter().copied()).collect();
        let mut slots: Vec<Slot> =
            digits.into_iter().map(|digit| Slot { after: digit, ..self.slot(digit, true) }).collect();
        for &wire in &step.operation.wires {
            let before = self.take_wire(wire);
            let slot = self.slot(before, false);
            self.scope.wires.insert(wire, slot.after);
            slots.push(slot);
        }
        let substeps = Loop { count: flow.substeps, body: Vec::new(), slots, sites: Vec::new(), flow: Some(flow) };
        self.scope.nodes.push(Node::Loop(Box::new(substeps)));
        Ok(())
    }

    /// Names an outcome, and plugs in whatever is known or asked about it.
    fn write(&mut self, write: Option<Write>, digits: Digits) {
        let Some(Write { variable, size, seen, probed, first, stride }) = write else { return };
        if seen != Seen::Never || probed {
            let register = self.graph.registers.len();
            self.graph.registers.push(self.scope.sites.is_none().then_some(variable));
            if let Some(sites) = &mut self.scope.sites {
                sites.push(Site { register, first: Variable { write: first, ..variable }, stride, size, seen, probed });
            }
            let mut legs = self.legs(&digits, 1);
            legs.retain(|leg| self.graph.indices[leg.index].size > 1);
            if seen == Seen::Always && legs.iter().all(|leg| self.graph.indices[leg.index].known.is_none()) {
                for Leg { index, stride } in legs {
                    self.graph.indices[index].known = Some(Known::Digit { register, divisor: stride });
                }
            } else {
                self.push(Source::Indicator { register, size, probed }, legs, false, false);
            }
        }
        self.scope.variables.insert(variable, digits);
    }

    /// One index for a variable, even if it is the outcome of measuring several wires.
    fn whole(&mut self, variable: Variable) -> Result<IndexId> {
        let digits = self.scope.variables[&variable].clone();
        if let [index] = digits[..] {
            return Ok(index);
        }
        let size = self.size_of(&digits);
        ensure_fits(&format!("carrying `{}`", self.model.variable_name(variable)), 16.0 * (size as f64).powi(2))?;
        let index = self.index(size, true);
        self.table(&Tensor::identity(size), &[], &[&[index], &digits], false, false);
        self.scope.variables.insert(variable, vec![index]);
        Ok(index)
    }

    fn run(&mut self, run: &Run<'_>) -> Result<()> {
        let mut body = Scope { sites: Some(Vec::new()), ..Scope::default() };
        let mut carried = self.carry_wires(run, &mut body);
        carried.extend(self.carry_variables(run, &mut body)?);

        let outside = std::mem::replace(&mut self.scope, body);
        self.events(&run.body)?;
        for (slot, what) in &mut carried {
            slot.exit = match *what {
                Carried::Wire(wire) => self.take_wire(wire),
                Carried::Variable(variable) => self.whole(variable)?,
            };
            self.graph.indices[slot.exit].classical |= slot.classical;
        }
        self.trace_out_remaining_wires();
        let body = std::mem::replace(&mut self.scope, outside);

        for (slot, what) in &carried {
            match *what {
                Carried::Wire(wire) => drop(self.scope.wires.insert(wire, slot.after)),
                Carried::Variable(variable) => drop(self.scope.variables.insert(variable, vec![slot.after])),
            }
        }
        let (slots, sites) = (carried.into_iter().map(|(slot, _)| slot).collect(), body.sites.unwrap_or_default());
        self.scope.nodes.push(Node::Loop(Box::new(Loop {
            count: run.count,
            body: body.nodes,
            slots,
            sites,
            flow: None,
        })));
        Ok(())
    }

    /// A slot that passes straight through, until its exit is set.
    fn slot(&mut self, before: IndexId, classical: bool) -> Slot {
        let size = self.graph.indices[before].size;
        let (entry, after) = (self.index(size, classical), self.index(size, classical));
        Slot { before, after, entry, exit: entry, classical }
    }

    fn carry_wires(&mut self, run: &Run<'_>, body: &mut Scope) -> Vec<(Slot, Carried)> {
        let mut forms = BTreeMap::new();
        for_each_step(&run.body, &mut |step| {
            let form = match step.operation.action {
                Action::Reset => Form::Zero,
                Action::Measure { basis: None } => Form::Diagonal,
                _ => Form::Full,
            };
            forms.extend(step.operation.wires.iter().map(|&wire| (wire, form)));
        });
        let mut carried = Vec::new();
        for &wire in &run.wires {
            let before = self.take_wire(wire);
            let form_before = match self.graph.indices[before] {
                Index { known: Some(Known::Constant(0)), .. } => Form::Zero,
                Index { classical: true, .. } => Form::Diagonal,
                _ => Form::Full,
            };
            let form = form_before.max(forms.get(&wire).copied().unwrap_or(Form::Full));
            if form != Form::Zero || self.question.followed.is_some() {
                let slot = self.slot(before, form == Form::Diagonal);
                body.wires.insert(wire, slot.entry);
                carried.push((slot, Carried::Wire(wire)));
            }
        }
        carried
    }

    fn carry_variables(&mut self, run: &Run<'_>, body: &mut Scope) -> Result<Vec<(Slot, Carried)>> {
        let mut carried = Vec::new();
        for handover in &run.handovers {
            let size = self.model.alphabet(handover.exit);
            let before = match handover.entry.and(handover.before) {
                Some(before) => self.whole(before)?,
                None => self.known_index(size, Known::Constant(0)),
            };
            let slot = self.slot(before, true);
            body.variables.extend(handover.entry.map(|entry| (entry, vec![slot.entry])));
            carried.push((slot, Carried::Variable(handover.exit)));
        }
        // Variables from outside, which the body only reads.
        let mut read = BTreeSet::new();
        for_each_step(&run.body, &mut |step| read.extend(step.select.iter().copied()));
        read.retain(|variable| self.scope.variables.contains_key(variable) && !body.variables.contains_key(variable));
        for variable in read {
            let digits = self.scope.variables[&variable].iter().map(|&digit| self.graph.indices[digit]);
            let known: Option<Vec<(usize, Known)>> = digits.map(|digit| Some((digit.size, digit.known?))).collect();
            let inside = match known {
                Some(known) => known.into_iter().map(|(size, known)| self.known_index(size, known)).collect(),
                None => {
                    let before = self.whole(variable)?;
                    let slot = self.slot(before, true);
                    carried.push((slot, Carried::Variable(variable)));
                    vec![slot.entry]
                }
            };
            body.variables.insert(variable, inside);
        }
        Ok(carried)
    }

    fn factor(&mut self, factor: &Constraint) -> Result<()> {
        match factor {
            Constraint::Table { table, on, conjugate, .. } => self.table(table, on, &[], false, *conjugate),
            Constraint::Equal(on) => {
                for pair in on.windows(2) {
                    let (left, right) = (self.whole(pair[0])?, self.whole(pair[1])?);
                    self.graph.equalities.push((left, right));
                }
            }
            Constraint::Parity(on) => self.parity(on)?,
        }
        Ok(())
    }

    /// A chain of running sums. Each link reads one vector at the sum of its indices, so no table grows faster than
    /// the alphabet.
    fn parity(&mut self, on: &[Variable]) -> Result<()> {
        let mut terms = on.iter().map(|&variable| self.whole(variable)).collect::<Result<Vec<_>>>()?;
        let Some(size) = terms.first().map(|&index| self.graph.indices[index].size) else { return Ok(()) };
        ensure_fits("a parity check", 48.0 * size as f64)?;
        let zero_sums: Vec<C64> = (0..3 * size).map(|sum| C64::from(f64::from(sum % size == 0))).collect();
        let zero_sums = Tensor::from_parts([3 * size], zero_sums);
        let sum_is_zero = |lowering: &mut Self, indices: &[IndexId]| {
            let legs = indices.iter().map(|&index| Leg { index, stride: 1 }).collect();
            lowering.push(Source::Tensor(zero_sums.clone()), legs, false, false);
        };
        terms.reverse();
        while let [_, _, .., second, first] = terms[..] {
            let negated = self.index(size, true);
            sum_is_zero(self, &[first, second, negated]);
            let sum = if size == 2 { negated } else { self.index(size, true) };
            if sum != negated {
                sum_is_zero(self, &[negated, sum]);
            }
            terms.truncate(terms.len() - 2);
            terms.push(sum);
        }
        sum_is_zero(self, &terms);
        Ok(())
    }
}
