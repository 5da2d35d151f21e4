//! Lowers what a state is carried through: repeats, and steps whose matrices stay sparse.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Digits, Lowering, Scope};
use crate::error::{Result, excerpt};
use crate::graph::forney::Index;
use crate::graph::style::Repeats;
use crate::graph::timeline::{Run, Step, for_each_step};
use crate::graph::{Flow, IndexId, Known, Loop, Moment, Node, Register, Site, Slot, SparseStep, TermFlow};
use crate::model::{Action, Variable, WireId};
use crate::operator::Dynamics;
use crate::tensor::Tensor;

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
    /// A digit of a variable from outside, which the body only reads.
    Unchanged,
}

pub(super) struct Counter {
    register: Register,
    period: f64,
    count: usize,
}

impl Lowering<'_> {
    pub(super) fn run(&mut self, run: &Run<'_>) -> Result<()> {
        let mut body = Scope { sites: Some(Vec::new()), ..Scope::default() };
        let mut carried = self.carry_wires(run, &mut body);
        carried.extend(self.carry_variables(run, &mut body)?);

        let outside = std::mem::replace(&mut self.scope, body);
        let counter = self.counter_of(run);
        self.counters.extend(counter.map(|register| Counter { register, period: run.period, count: run.count }));
        self.events(&run.body)?;
        self.counters.pop_if(|last| Some(last.register) == counter);
        for (slot, what) in &mut carried {
            slot.exit = match *what {
                Carried::Wire(wire) => self.take_wire(wire),
                Carried::Variable(variable) => self.whole(variable)?,
                Carried::Unchanged => slot.entry,
            };
            self.graph.indices[slot.exit].classical |= slot.classical;
        }
        self.trace_out_remaining_wires();
        let body = std::mem::replace(&mut self.scope, outside);

        for (slot, what) in &carried {
            if self.question.followed.is_none() && self.style.repeats != Repeats::Loop {
                self.hand_on_known_value(slot, body.sites.as_deref().unwrap_or_default(), run.count);
            }
            match *what {
                Carried::Wire(wire) => drop(self.scope.wires.insert(wire, slot.after)),
                Carried::Variable(variable) => drop(self.scope.variables.insert(variable, vec![slot.after])),
                Carried::Unchanged => {}
            }
        }
        let slot_of =
            |&wire: &WireId| carried.iter().position(|(_, what)| matches!(*what, Carried::Wire(own) if own == wire));
        let followed = run.followed.then(|| self.question.wires.iter().filter_map(slot_of).collect());
        if run.followed {
            self.first_since_followed = self.graph.indices.len();
        }
        self.scope.nodes.push(Node::Loop(Box::new(Loop {
            count: run.count,
            body: body.nodes,
            slots: carried.into_iter().map(|(slot, _)| slot).collect(),
            sites: body.sites.unwrap_or_default(),
            counter,
            sparse: None,
            followed,
        })));
        Ok(())
    }

    fn counter_of(&mut self, run: &Run<'_>) -> Option<Register> {
        let mut is_needed = false;
        for_each_step(&run.body, &mut |step| is_needed |= step.operation.is_driven() || step.operation.is_limit());
        is_needed.then(|| {
            self.graph.registers.push(None);
            self.graph.registers.len() - 1
        })
    }

    /// What the last pass knows of a slot is known after the loop.
    fn hand_on_known_value(&mut self, slot: &Slot, sites: &[Site], count: usize) {
        let Some(mut known) = self.graph.indices[slot.exit].known else { return };
        if let Known::Digit { register, .. } = &mut known
            && let Some(site) = sites.iter().find(|site| site.register == *register)
        {
            *register = self.graph.registers.len();
            self.graph.registers.push(Some(site.variable(count - 1)));
        }
        self.graph.indices[slot.after] =
            Index { known: Some(known), classical: true, ..self.graph.indices[slot.after] };
    }

    /// A slot that passes straight through, until its exit is set.
    fn slot(&mut self, before: IndexId, classical: bool) -> Slot {
        let size = self.graph.indices[before].size;
        let (entry, after) = (self.index(size, classical), self.index(size, classical));
        Slot { before, after, entry, exit: entry, classical }
    }

    /// The slot of a classical digit that is only read.
    fn unchanged(&mut self, digit: IndexId) -> Slot {
        Slot { after: digit, ..self.slot(digit, true) }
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
            if form != Form::Zero || run.followed {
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
            let mut inside = Vec::new();
            for digit in self.scope.variables[&variable].clone() {
                let Index { size, known, .. } = self.graph.indices[digit];
                inside.push(match known {
                    Some(known) => self.known_index(size, known),
                    None => {
                        let slot = self.unchanged(digit);
                        carried.push((slot, Carried::Unchanged));
                        slot.entry
                    }
                });
            }
            body.variables.insert(variable, inside);
        }
        Ok(carried)
    }

    pub(super) fn flow(&mut self, step: &Step<'_>, hamiltonian: &Tensor, jumps: &[Tensor], time: f64) -> Result<()> {
        let key = (jumps.iter().chain([hamiltonian]).map(Tensor::storage_id).collect(), time.to_bits());
        let evolution = match self.flows.entry(key) {
            Entry::Occupied(known) => Arc::clone(known.get()),
            Entry::Vacant(new) => {
                Arc::clone(new.insert(Arc::new(SparseStep::Evolution(Box::new(Flow::new(hamiltonian, jumps, time)?)))))
            }
        };
        self.sparse_step(step, evolution, None);
        Ok(())
    }

    pub(super) fn term_flow(&mut self, step: &Step<'_>, dynamics: &Arc<Dynamics>) {
        let periods = self.counters.iter().map(|counter| (counter.register, counter.period)).collect();
        let later: f64 = self.counters.iter().map(|counter| (counter.count - 1) as f64 * counter.period).sum();
        let label = step.operation.label.as_deref().map(|label| format!(" `{}`", excerpt(label)));
        let flow = TermFlow {
            dynamics: Arc::clone(dynamics),
            start: Moment { offset: step.start, periods },
            latest_start: step.start + later,
            accuracy: self.model.accuracy(),
            driven_time: self.driven_time,
            place: format!("{}{}", step.operation.keyword, label.unwrap_or_default()),
        };
        self.sparse_step(step, Arc::new(SparseStep::Terms(flow)), None);
    }

    /// The blocks of its matrices are numbered by what the step selects on, and then by its `outcome`.
    pub(super) fn sparse_step(&mut self, step: &Step<'_>, sparse: Arc<SparseStep>, outcome: Option<IndexId>) {
        let selecting = step.select.iter().flat_map(|variable| self.scope.variables[variable].iter().copied());
        let digits: Digits = selecting.chain(outcome).collect();
        let mut slots: Vec<Slot> = digits.into_iter().map(|digit| self.unchanged(digit)).collect();
        for &wire in &step.operation.wires {
            let before = self.take_wire(wire);
            let slot = self.slot(before, false);
            self.scope.wires.insert(wire, slot.after);
            slots.push(slot);
        }
        let count = if let SparseStep::Evolution(flow) = &*sparse { flow.substeps } else { 1 };
        let node = Loop {
            count,
            body: Vec::new(),
            slots,
            sites: Vec::new(),
            counter: None,
            sparse: Some(sparse),
            followed: None,
        };
        self.scope.nodes.push(Node::Loop(Box::new(node)));
    }
}
