//! Turns a timeline and a model's factors into nodes and indices.

mod factors;
mod loops;
mod operators;

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::flow::{LARGEST_EXPONENTIATED, SparseStep};
use super::forney::{Index, Leg};
use super::style::Style;
use super::timeline::{Event, Step, Write};
use super::{Footprint, Graph, IndexId, Known, Node, Question, Register, Seen, Site, Source, Table};
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::model::{Action, Model, Variable, WireId, propagator};
use crate::tensor::{C64, Tensor, row_major_strides};

/// The indices that together make one value, most significant first.
type Digits = Vec<IndexId>;

/// Adds to `footprints`, if given, one for each step outside a loop.
pub(super) fn lower<'m>(
    events: &[Event<'m>],
    model: &Model,
    question: &Question,
    style: Style,
    mut footprints: Option<&mut Vec<Footprint<'m>>>,
) -> Result<Graph> {
    let one = Tensor::from_parts([], vec![C64::ONE]);
    let mut lowering = Lowering {
        model,
        question,
        style,
        graph: Graph::default(),
        scope: Scope::default(),
        propagators: FxHashMap::default(),
        flows: FxHashMap::default(),
        operators: FxHashMap::default(),
        roots: FxHashMap::default(),
        first_since_followed: 0,
        counters: Vec::new(),
        driven_time: model.driven_time(),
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
    style: Style,
    graph: Graph,
    scope: Scope,
    /// By Hamiltonian and time.
    propagators: FxHashMap<(usize, u64), Tensor>,
    /// By matrices and time.
    flows: FxHashMap<(Vec<usize>, u64), Arc<SparseStep>>,
    /// By their storage and shape.
    operators: FxHashMap<(usize, Vec<usize>), operators::Form>,
    /// Of distributions, by their storage.
    roots: FxHashMap<usize, Tensor>,
    /// The first index that was made after the latest followed loop.
    first_since_followed: IndexId,
    /// Of the loops that are open and count their passes.
    counters: Vec<loops::Counter>,
    driven_time: f64,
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

/// The legs of one axis of a tensor, which runs over `digits` with this stride.
fn legs_of(graph: &Graph, digits: &[IndexId], stride: usize) -> Vec<Leg> {
    let sizes: Vec<usize> = digits.iter().map(|&digit| graph.indices[digit].size).collect();
    digits.iter().zip(row_major_strides(&sizes)).map(|(&index, place)| Leg { index, stride: place * stride }).collect()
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

    fn push(&mut self, source: Source, legs: Vec<Leg>, paired: bool, conjugate: bool) {
        self.scope.nodes.push(Node::Table(Table { source, offset: 0, legs, conjugate, paired }));
    }

    /// Adds a tensor whose axes are the variables `leading`, then `axes`.
    fn table(&mut self, tensor: &Tensor, leading: &[Variable], axes: &[&[IndexId]], paired: bool, conjugate: bool) {
        let leading = leading.iter().map(|variable| self.scope.variables[variable].as_slice());
        let axes = leading.chain(axes.iter().copied()).zip(row_major_strides(tensor.shape()));
        let legs = axes.flat_map(|(digits, stride)| legs_of(&self.graph, digits, stride)).collect();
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
            Event::State(wires, amplitudes) => {
                let outputs = self.renew_wires(wires);
                self.table(amplitudes, &[], &[&outputs], true, false);
                Ok(())
            }
        })
    }

    fn step(&mut self, step: &Step<'_>) -> Result<()> {
        let (wires, select) = (&step.operation.wires, &step.select);
        let outcome_size = step.write.map_or(1, |write| write.size);
        // A draw picks one value in both halves, so its indices need not join them. That keeps a pure state pure.
        let joins_halves = !self.is_drawn(step.write);
        match &step.operation.action {
            Action::Reset => drop(self.take_diagonal(wires)),
            Action::Prepare(factor) => {
                self.take_diagonal(wires);
                let (outputs, rank) = (self.renew_wires(wires), self.index(factor.shape()[select.len() + 1], true));
                self.table(factor, select, &[&outputs, &[rank]], true, false);
            }
            Action::Kraus { operators, .. } => {
                let outcome = self.index(outcome_size, joins_halves);
                self.kraus(step, operators, outcome)?;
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
            Action::Dynamics(dynamics) if dynamics.time == 0.0 => {}
            Action::Dynamics(dynamics) => self.term_flow(step, dynamics),
            Action::Measure { basis: None } => {
                let digits = if joins_halves { self.take_diagonal(wires) } else { self.take_wires(wires) };
                let outcome = self.write(step.write, digits);
                self.scope.wires.extend(wires.iter().copied().zip(outcome));
            }
            Action::Measure { basis: Some(basis) } => {
                let inputs = self.take_wires(wires);
                let digits = self.indices_like(wires, joins_halves);
                self.table(basis, select, &[&inputs, &digits], true, true);
                let outcome = self.write(step.write, digits);
                if step.state_needed {
                    let outputs = self.renew_wires(wires);
                    self.table(basis, select, &[&outputs, &outcome], true, false);
                }
            }
            Action::Draw(distribution) => {
                let outcome = self.index(outcome_size, joins_halves);
                let is_recorded =
                    self.scope.sites.is_some() && step.write.is_some_and(|write| write.seen == Seen::Always);
                if is_recorded || !joins_halves {
                    // As a pair of square roots, a draw whose value is known leaves a pure state pure.
                    let root = self
                        .roots
                        .entry(distribution.storage_id())
                        .or_insert_with(|| distribution.mapped(|weight| weight.re.sqrt().into()));
                    let root = root.reshaped(distribution.shape());
                    self.table(&root, select, &[&[outcome]], true, false);
                } else {
                    self.table(distribution, select, &[&[outcome]], false, false);
                }
                self.write(step.write, vec![outcome]);
            }
        }
        Ok(())
    }

    fn is_drawn(&self, write: Option<Write>) -> bool {
        self.style.draws_forward && write.is_some_and(|write| write.probed)
    }

    /// Names an outcome, and plugs in whatever is known or asked about it. Returns the digits that later steps meet.
    fn write(&mut self, write: Option<Write>, mut digits: Digits) -> Digits {
        let Some(Write { variable, size, seen, probed, first, stride }) = write else { return digits };
        if seen != Seen::Never || probed {
            let register = self.graph.registers.len();
            self.graph.registers.push(self.scope.sites.is_none().then_some(variable));
            if let Some(sites) = &mut self.scope.sites {
                sites.push(Site { register, first: Variable { write: first, ..variable }, stride, size, seen, probed });
            }
            if self.is_drawn(write) {
                digits = self.draw(register, &digits);
            } else {
                self.plug_in(register, &digits, seen, probed);
            }
        }
        self.scope.variables.insert(variable, digits.clone());
        digits
    }

    /// Draws one digit after another, and returns them as known values.
    fn draw(&mut self, register: Register, digits: &[IndexId]) -> Digits {
        let legs = legs_of(&self.graph, digits, 1);
        let draw_digit = |Leg { index, stride: divisor }| {
            let size = self.graph.indices[index].size;
            self.push(
                Source::Indicator { register, divisor, size, probed: true },
                vec![Leg { index, stride: 1 }],
                true,
                false,
            );
            self.known_index(size, Known::Digit { register, divisor })
        };
        legs.into_iter().map(draw_digit).collect()
    }

    fn plug_in(&mut self, register: Register, digits: &[IndexId], seen: Seen, probed: bool) {
        /// Larger variables have an indicator for each digit, unless their distribution is wanted.
        const LARGEST_INDICATOR: usize = 256;
        let (size, mut legs) = (self.size_of(digits), legs_of(&self.graph, digits, 1));
        legs.retain(|leg| self.graph.indices[leg.index].size > 1);
        // Cutting an edge that passes a followed loop would tell that loop of later evidence.
        let can_cut =
            |leg: &Leg| self.graph.indices[leg.index].known.is_none() && leg.index >= self.first_since_followed;
        if seen == Seen::Always && legs.iter().all(can_cut) {
            for Leg { index, stride } in legs {
                self.graph.indices[index].known = Some(Known::Digit { register, divisor: stride });
            }
        } else if probed || size <= LARGEST_INDICATOR {
            self.push(Source::Indicator { register, divisor: 1, size, probed }, legs, false, false);
        } else {
            for Leg { index, stride: divisor } in legs {
                let size = self.graph.indices[index].size;
                self.push(
                    Source::Indicator { register, divisor, size, probed },
                    vec![Leg { index, stride: 1 }],
                    false,
                    false,
                );
            }
        }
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
}
