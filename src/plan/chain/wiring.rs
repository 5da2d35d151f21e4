//! A graph's nodes in time order, as transitions between *cuts*: the moments between two nodes.
//!
//! A loop has one cut of its own, from which its body starts and at which it ends. Each slot has a field that the
//! loop keeps for it, so that a basis state has the same bits there in every pass.

use rustc_hash::FxHashSet;

use super::allowance::{Allowance, PER_ZERO};
use super::layout::Layout;
use super::outline::Outline;
use super::relation::{Connection, Field, Relation};
use crate::graph::{Flow, Graph, IndexId, Known, Loop, Node, Register, Seen, Site, Source, SparseStep, Table};
use crate::operator::{Dynamics, Mode, Sum, Term, dimension_of, matrix_on};
use crate::program::{Coordinates, Digit, Role};
use crate::tensor::{C64, Tensor, binary_exponent, times_power_of_two};

pub(super) type CutId = usize;
pub(super) type TransitionId = usize;

pub(super) struct Wiring<'g> {
    /// The first is before everything, where no index is open.
    pub cut_count: usize,
    pub transitions: Vec<Transition>,
    pub parts: Vec<Part<'g>>,
    /// One for each followed loop in turn or, if there is none, one at the end.
    pub readings: Vec<Reading>,
}

pub(super) struct Transition {
    pub from: CutId,
    pub to: CutId,
    pub map: Map,
    /// The power of two that multiplies it.
    pub exponent: i64,
}

pub(super) enum Map {
    /// On the ket, and on the bra by its conjugate.
    Paired(Relation),
    /// Once, on classical indices.
    Single(Relation),
    /// −i(KX − XKᴴ) + Σ LXLᴴ, which goes from a cut to itself. K and each L are sums of relations.
    Generator { drift: Vec<Relation>, jumps: Vec<Vec<Relation>> },
}

pub(super) enum Part<'g> {
    Table(TransitionId),
    Flow(TransitionId, Outline),
    Loop { repeat: &'g Loop, body: Vec<Part<'g>> },
}

/// The indices that are open where the question looks.
pub(super) struct Reading {
    pub cut: CutId,
    /// The digits of the variables that the answer has axes for.
    pub open: Vec<Field>,
    pub wires: Vec<Field>,
    pub traced: Vec<Field>,
}

impl<'g> Wiring<'g> {
    /// `None` if the graph cannot be put in these coordinates.
    pub fn of(graph: &'g Graph, coordinates: Coordinates, allowance: &mut Allowance) -> Option<Self> {
        let mut builder = Builder {
            graph,
            coordinates,
            allowance,
            wiring: Self { cut_count: 1, transitions: Vec::new(), parts: Vec::new(), readings: Vec::new() },
            cut: 0,
            uses: vec![0; graph.indices.len()],
            is_cut_of_loop: false,
            layout: Layout::default(),
            sites: Vec::new(),
            drawn: FxHashSet::default(),
            depth: 0,
        };
        builder.count_uses(&graph.nodes);
        let ends = graph.open.iter().flatten().chain(&graph.wires).copied();
        ends.chain(graph.equalities.iter().flat_map(|&(left, right)| [left, right]))
            .for_each(|index| builder.uses[index] += 1);
        let mut parts = builder.nodes(&graph.nodes)?;
        if !builder.wiring.readings.is_empty() {
            // What stands after the last followed loop would be part of each reading.
            let ends_there = matches!(graph.nodes.last(), Some(Node::Loop(last)) if last.followed.is_some());
            parts.truncate(parts.iter().rposition(|part| matches!(part, Part::Loop { .. }))? + 1);
            return (ends_there && graph.equalities.is_empty()).then_some(Self { parts, ..builder.wiring });
        }
        builder.end(&mut parts)?;
        Some(Self { parts, ..builder.wiring })
    }
}

struct Builder<'g, 'a> {
    graph: &'g Graph,
    coordinates: Coordinates,
    allowance: &'a mut Allowance,
    wiring: Wiring<'g>,
    cut: CutId,
    /// Some loop or flow leads from this cut back to it.
    is_cut_of_loop: bool,
    /// How many more times each index is met.
    uses: Vec<usize>,
    layout: Layout,
    /// Of the loops that have been entered.
    sites: Vec<Site>,
    drawn: FxHashSet<Register>,
    /// How many loops are open.
    depth: usize,
}

impl<'g> Builder<'g, '_> {
    fn count_uses(&mut self, nodes: &[Node]) {
        for node in nodes {
            node.indices().into_iter().for_each(|index| self.uses[index] += 1);
            if let Node::Loop(repeat) = node {
                repeat.slots.iter().flat_map(|slot| [slot.entry, slot.exit]).for_each(|index| self.uses[index] += 1);
                self.count_uses(&repeat.body);
            }
        }
    }

    fn nodes(&mut self, nodes: &'g [Node]) -> Option<Vec<Part<'g>>> {
        let mut parts = Vec::new();
        for node in nodes {
            match node {
                Node::Table(table) => parts.push(self.table(table)?),
                Node::Loop(repeat) => match repeat.sparse.as_deref() {
                    Some(SparseStep::Kraus(operators)) => parts.push(self.kraus(repeat, operators)?),
                    Some(SparseStep::Evolution(flow)) => self.flow(repeat, flow, &mut parts)?,
                    Some(SparseStep::Terms(flow)) => self.term_flow(repeat, &flow.dynamics, &mut parts)?,
                    None => self.repeat(repeat, &mut parts)?,
                },
            }
        }
        Some(parts)
    }

    /// For an index that opens here: its destination, if all that has those bits closes here.
    fn field_for(&self, index: IndexId, opened_here: &[Connection]) -> Option<Field> {
        let edge = self.graph.indices[index];
        let is_free = |&&field: &&Field| {
            let closes = |other: IndexId| !self.stays_open(other);
            let is_twin = |axis: &Connection| matches!(*axis, Connection::Index { field: other, before: false, .. } if other == field);
            (field.size, field.classical) == (edge.size, edge.classical)
                && self.layout.occupants(field).all(closes)
                && !opened_here.iter().any(is_twin)
        };
        let destination = self.layout.destinations.get(&index).filter(is_free).copied();
        destination.or_else(|| self.layout.free_field(edge.size, edge.classical))
    }

    /// Amplitudes of different classical values must never be added, so outside loops those indices never close.
    fn stays_open(&self, index: IndexId) -> bool {
        let is_classical = self.graph.indices.get(index).is_none_or(|edge| edge.classical);
        self.uses[index] > 0 || is_classical && self.keeps_classical_values()
    }

    fn keeps_classical_values(&self) -> bool {
        self.coordinates == Coordinates::Amplitudes && self.depth == 0
    }

    fn digit(&self, register: Register, divisor: usize, size: usize, role: Role) -> Option<Digit> {
        let site = self.sites.iter().find(|site| site.register == register);
        let first = site.map_or(self.graph.registers[register], |site| Some(site.first))?;
        let is_given = role == Role::SometimesGiven && site.is_some_and(|site| site.seen == Seen::Always);
        let role = if is_given { Role::Given } else { role };
        let (stride, alphabet) = site.map_or((0, size), |site| (site.stride, site.size));
        Some(Digit { register, first, stride, alphabet, divisor, size, role })
    }

    /// The axes of a node that meets these indices, which opens and closes them as it must.
    fn axes(&mut self, indices: &[IndexId]) -> Option<Vec<Connection>> {
        indices.iter().for_each(|&index| self.uses[index] -= 1);
        let mut axes: Vec<Connection> = Vec::new();
        for (at, &index) in indices.iter().enumerate() {
            let edge = self.graph.indices[index];
            axes.push(match (indices[..at].iter().position(|&other| other == index), edge.known) {
                (Some(earlier), _) => axes[earlier],
                (_, Some(Known::Constant(value))) => Connection::Constant(value),
                (_, Some(Known::Digit { register, divisor })) => {
                    let role = if self.drawn.contains(&register) { Role::Drawn } else { Role::Given };
                    Connection::Digit(self.digit(register, divisor, edge.size, role)?)
                }
                (_, None) => {
                    let open = self.layout.open.get(&index).copied();
                    let field = open.or_else(|| self.field_for(index, &axes))?;
                    self.layout.open.insert(index, field);
                    Connection::Index { field, before: open.is_some(), after: self.stays_open(index) }
                }
            });
        }
        for (index, axis) in indices.iter().zip(&axes) {
            if let Connection::Index { after: false, .. } = axis {
                self.layout.open.remove(index);
            }
        }
        Some(axes)
    }

    fn add(&mut self, map: Map, exponent: i64) -> TransitionId {
        let from = self.cut;
        self.is_cut_of_loop = matches!(map, Map::Generator { .. });
        if !self.is_cut_of_loop {
            self.cut = self.wiring.cut_count;
            self.wiring.cut_count += 1;
        }
        self.wiring.transitions.push(Transition { from, to: self.cut, map, exponent });
        self.wiring.transitions.len() - 1
    }

    /// Brings the terms near 1, so that their products stay in range.
    fn add_table(&mut self, mut relation: Relation, paired: bool, exponent: i64) -> Option<Part<'g>> {
        const PER_NODE: f64 = 100.0;
        self.allowance.spend(PER_NODE + relation.terms.len() as f64)?;
        let largest = relation.terms.iter().fold(0.0, |largest, term| term.value.l1_norm().max(largest));
        // An even exponent has an exact root.
        let scaled = exponent.saturating_add(binary_exponent(largest)) & !1;
        relation.terms.iter_mut().for_each(|term| term.value = times_power_of_two(term.value, exponent - scaled));
        let (map, exponent) = match (self.coordinates, paired) {
            (Coordinates::Amplitudes, true) => (Map::Paired(relation), scaled),
            (Coordinates::Real, true) => (Map::Paired(relation), scaled.saturating_mul(2)),
            (_, false) if relation.terms.iter().any(|term| term.value.im != 0.0) => return None,
            (Coordinates::Real, false) => (Map::Single(relation), scaled),
            (Coordinates::Amplitudes, false) if relation.terms.iter().any(|term| term.value.re < 0.0) => return None,
            (Coordinates::Amplitudes, false) => {
                relation.terms.iter_mut().for_each(|term| term.value.re = term.value.re.sqrt());
                (Map::Paired(relation), scaled / 2)
            }
        };
        Some(Part::Table(self.add(map, exponent)))
    }

    fn table(&mut self, table: &Table) -> Option<Part<'g>> {
        let mut axes = self.axes(&table.legs.iter().map(|leg| leg.index).collect::<Vec<_>>())?;
        let strides: Vec<usize> = table.legs.iter().map(|leg| leg.stride).collect();
        match table.source {
            Source::Tensor(ref tensor) => {
                let mut relation = Relation::new(&axes)?;
                self.allowance.spend(PER_ZERO * relation.volume())?;
                let entries = &tensor.entries()[table.offset..];
                let entry = |at: usize| if table.conjugate { entries[at].conj() } else { entries[at] };
                relation.add_strided(&strides, self.allowance.left() / 2.0, entry)?;
                self.add_table(relation, table.paired, tensor.exponent())
            }
            Source::Indicator { register, divisor, size, probed } => {
                self.allowance.spend(size as f64)?;
                let role = if probed { Role::Probed } else { Role::SometimesGiven };
                axes.push(Connection::Digit(self.digit(register, divisor, size, role)?));
                let mut relation = Relation::new(&axes)?;
                for value in 0..size {
                    let digits = table.legs.iter().map(|leg| value / leg.stride % self.graph.indices[leg.index].size);
                    relation.add(&digits.chain([value]).collect::<Vec<_>>(), 0, C64::ONE);
                }
                self.drawn.extend(probed.then_some(register));
                self.add_table(relation, table.paired, 0)
            }
        }
    }

    /// An equality node between two axes.
    fn copy(&mut self, axes: [Connection; 2], size: usize) -> Option<Part<'g>> {
        self.allowance.spend(size as f64)?;
        let mut relation = Relation::new(&axes)?;
        (0..size).for_each(|value| relation.add(&[value, value], 0, C64::ONE));
        self.add_table(relation, true, 0)
    }

    /// Two loops that shared a cut would each have to carry all that the other reaches.
    fn leave_cut_of_loop(&mut self, parts: &mut Vec<Part<'g>>) -> Option<()> {
        if self.is_cut_of_loop {
            parts.push(self.copy([Connection::Constant(0); 2], 1)?);
        }
        Some(())
    }

    /// Closes an index whose last use is to be carried on in its own field, and returns that field.
    fn hand_over(&mut self, index: IndexId, suits: impl FnOnce(Field) -> bool) -> Option<Field> {
        let field = self.layout.open.get(&index).copied().filter(|&field| suits(field))?;
        self.uses[index] -= 1;
        if self.stays_open(index) {
            self.uses[index] += 1;
            return None;
        }
        self.layout.open.remove(&index)?;
        Some(field)
    }

    /// Puts the value of an index in a field that is reserved from now on.
    fn reserve_for(&mut self, index: IndexId, classical: bool, parts: &mut Vec<Part<'g>>) -> Option<Field> {
        if let Some(field) = self.hand_over(index, |field| field.classical == classical) {
            self.layout.reserved.push(field);
            return Some(field);
        }
        let field = self.layout.reserve(self.graph.indices[index].size, classical)?;
        self.put_into(index, field, parts).map(|()| field)
    }

    /// `field` is reserved. An index that still has it is moved out first.
    fn put_into(&mut self, index: IndexId, field: Field, parts: &mut Vec<Part<'g>>) -> Option<()> {
        if self.hand_over(index, |own| own == field).is_some() {
            return Some(());
        }
        for occupant in self.layout.occupants(field).collect::<Vec<_>>() {
            let old = self.layout.open[&occupant];
            let new = self.layout.free_field(old.size, old.classical)?;
            self.layout.open.insert(occupant, new);
            parts.push(self.copy([only_read(old), only_written(new)], old.size)?);
        }
        let source = self.axes(&[index])?[0];
        parts.push(self.copy([source, only_written(field)], field.size)?);
        Some(())
    }

    /// Gives the value in a reserved field to an index. If that opens here, it takes the field itself.
    fn take_out_of(&mut self, field: Field, index: IndexId, parts: &mut Vec<Part<'g>>) -> Option<()> {
        let edge = self.graph.indices[index];
        let is_new = edge.known.is_none() && !self.layout.open.contains_key(&index);
        // A copy would sum over an index that ends here, or drop the coherences of one that turns classical.
        let needs_no_copy = self.uses[index] > 1 && edge.classical == field.classical
            || edge.classical && self.keeps_classical_values();
        if is_new && edge.size == field.size && needs_no_copy {
            self.uses[index] -= 1;
            self.layout.open.insert(index, Field { classical: edge.classical, ..field });
            return Some(());
        }
        // Other reserved fields still hold values that no open index stands for.
        let destinations = std::mem::take(&mut self.layout.destinations);
        let target = self.axes(&[index])?[0];
        self.layout.destinations = destinations;
        parts.push(self.copy([only_read(field), target], field.size)?);
        Some(())
    }

    /// Gives each slot a field, and the loop a cut.
    fn enter(&mut self, repeat: &Loop, parts: &mut Vec<Part<'g>>) -> Option<Vec<Field>> {
        let destinations = std::mem::take(&mut self.layout.destinations);
        let carried = repeat.slots.iter().map(|slot| self.reserve_for(slot.before, slot.classical, parts)).collect();
        self.layout.destinations = destinations;
        self.leave_cut_of_loop(parts)?;
        self.is_cut_of_loop = true;
        carried
    }

    fn leave(&mut self, repeat: &Loop, carried: &[Field], parts: &mut Vec<Part<'g>>) -> Option<()> {
        for (slot, &field) in repeat.slots.iter().zip(carried) {
            self.take_out_of(field, slot.after, parts)?;
        }
        self.layout.reserved.truncate(self.layout.reserved.len() - carried.len());
        Some(())
    }

    fn repeat(&mut self, repeat: &'g Loop, parts: &mut Vec<Part<'g>>) -> Option<()> {
        if self.coordinates == Coordinates::Amplitudes && !self.graph.is_pure(repeat) {
            return None;
        }
        let carried = self.enter(repeat, parts)?;
        let (own_cut, mut body) = (self.cut, Vec::new());
        if let Some(slots) = &repeat.followed {
            let others = (0..carried.len()).filter(|slot| !slots.contains(slot)).map(|slot| carried[slot]);
            let traced = others.chain(self.layout.open.values().copied()).collect();
            let wires = slots.iter().map(|&slot| carried[slot]).collect();
            self.wiring.readings.push(Reading { cut: own_cut, open: Vec::new(), wires, traced });
        }
        self.sites.extend(&repeat.sites);
        self.depth += 1;
        let slots = || repeat.slots.iter().zip(carried.iter().copied());
        slots().try_for_each(|(slot, field)| self.take_out_of(field, slot.entry, &mut body))?;
        let destinations = slots().map(|(slot, field)| (slot.exit, field)).collect();
        let outer = std::mem::replace(&mut self.layout.destinations, destinations);
        body.extend(self.nodes(&repeat.body)?);
        self.layout.destinations.clear();
        slots().try_for_each(|(slot, field)| self.put_into(slot.exit, field, &mut body))?;
        self.layout.destinations = outer;
        self.leave_cut_of_loop(&mut body)?;
        self.depth -= 1;
        self.wiring.transitions.last_mut()?.to = own_cut;
        (self.cut, self.is_cut_of_loop) = (own_cut, true);
        parts.push(Part::Loop { repeat, body });
        self.leave(repeat, &carried, parts)
    }

    fn flow(&mut self, repeat: &Loop, flow: &Flow, parts: &mut Vec<Part<'g>>) -> Option<()> {
        if self.coordinates == Coordinates::Amplitudes && !flow.jumps.is_empty() {
            return None;
        }
        let carried = self.enter(repeat, parts)?;
        let (selectors, wires) = carried.split_at(repeat.slots.iter().filter(|slot| slot.classical).count());
        let axis = |before, after| move |&field: &Field| Connection::Index { field, before, after };
        let rows = selectors.iter().map(axis(true, true)).chain(wires.iter().map(axis(false, true)));
        let axes: Vec<Connection> = rows.chain(wires.iter().map(axis(true, false))).collect();
        let sizes: Vec<usize> = carried.iter().chain(wires).map(|field| field.size).collect();
        let drift = self.sparse(&axes, &sizes, std::slice::from_ref(&flow.drift))?;
        let jumps = self.sparse(&axes, &sizes, &flow.jumps)?;
        let outline = Outline { time: flow.time, has_jumps: !flow.jumps.is_empty(), range: Some(flow.range) };
        parts.push(Part::Flow(self.add(Map::Generator { drift: vec![drift], jumps: vec![vec![jumps]] }, 0), outline));
        self.leave(repeat, &carried, parts)
    }

    /// Each term is a relation on its own wires, so that a small support on very many wires needs nothing large.
    fn term_flow(&mut self, repeat: &Loop, dynamics: &Dynamics, parts: &mut Vec<Part<'g>>) -> Option<()> {
        let sums = dynamics.constant_sums().filter(|sums| sums.len() == 1 || self.coordinates == Coordinates::Real)?;
        let loss = |drift: Sum, jump: &&Sum| drift.plus(jump.adjoint()?.times(jump)?.scaled(C64::new(0.0, -0.5)));
        let drift = sums[1..].iter().try_fold(sums[0].clone(), loss).ok()?;
        let carried = self.enter(repeat, parts)?;
        let field = |mode: &Mode| carried[dynamics.modes.iter().position(|own| own == mode).expect("it has all modes")];
        let mut relations = |sum: &Sum| -> Option<Vec<Relation>> {
            let of_group = |(modes, terms): (Vec<Mode>, Vec<Term>)| {
                self.allowance.spend(dimension_of(&modes))?;
                let fields = modes.iter().map(field);
                let axes: Vec<Connection> = fields.clone().map(only_written).chain(fields.map(only_read)).collect();
                let sizes: Vec<usize> = modes.iter().chain(&modes).map(|mode| mode.dimension).collect();
                self.sparse(&axes, &sizes, &[matrix_on(&terms, &modes).ok()?])
            };
            sum.by_modes().into_iter().map(of_group).collect()
        };
        let map = Map::Generator {
            drift: relations(&drift)?,
            jumps: sums[1..].iter().copied().map(relations).collect::<Option<_>>()?,
        };
        parts.push(Part::Flow(
            self.add(map, 0),
            Outline { time: dynamics.time, has_jumps: sums.len() > 1, range: None },
        ));
        self.leave(repeat, &carried, parts)
    }

    fn kraus(&mut self, step: &Loop, operators: &[Tensor]) -> Option<Part<'g>> {
        let (selectors, wires) = step.slots.split_at(step.slots.iter().filter(|slot| slot.classical).count());
        selectors.iter().for_each(|slot| self.uses[slot.before] -= 1);
        let indices: Vec<IndexId> =
            step.slots.iter().map(|slot| slot.after).chain(wires.iter().map(|slot| slot.before)).collect();
        let mut sizes: Vec<usize> = indices.iter().map(|&index| self.graph.indices[index].size).collect();
        let is_branching = self.coordinates == Coordinates::Amplitudes && operators.len() > 1;
        // Amplitudes need an index for the operator that acted, which then stays open like any classical one.
        let branch = if is_branching { Some(self.layout.free_field(operators.len(), true)?) } else { None };
        if let Some(field) = branch {
            self.layout.open.insert(self.uses.len(), field);
            self.uses.push(1);
        }
        let mut axes = self.axes(&indices)?;
        if let Some(field) = branch {
            axes.push(only_written(field));
            sizes.push(0);
        }
        let relation = self.sparse(&axes, &sizes, operators)?;
        self.add_table(relation, true, 0)
    }

    /// The entries of sparse matrices, whose rows and then columns run over `axes`. An axis whose size is given as 0
    /// numbers the matrices.
    fn sparse(&mut self, axes: &[Connection], sizes: &[usize], matrices: &[Tensor]) -> Option<Relation> {
        self.allowance.spend(matrices.iter().map(|matrix| matrix.entries().len() as f64).sum())?;
        let (mut relation, mut values) = (Relation::new(axes)?, vec![0; axes.len()]);
        for (summand, matrix) in matrices.iter().enumerate() {
            for (row, column, entry) in matrix.stored() {
                let mut position = row as u128 * matrix.matrix_shape()[1] as u128 + column as u128;
                for (value, &size) in values.iter_mut().zip(sizes).rev() {
                    *value = if size == 0 { summand } else { (position % size as u128) as usize };
                    position /= size.max(1) as u128;
                }
                relation.add(&values, summand, entry);
            }
        }
        Some(relation)
    }

    /// Joins what `equal` factors join, and gives each axis of the answer a field.
    fn end(&mut self, parts: &mut Vec<Part<'g>>) -> Option<()> {
        let graph = self.graph;
        for &(left, right) in &graph.equalities {
            let axes = self.axes(&[left, right])?;
            parts.push(self.copy([axes[0], axes[1]], graph.indices[left].size)?);
        }
        let mut field_of_variable = |&index: &IndexId| {
            // Its field is read and never changed, so it need not stay open besides.
            let own = (self.uses[index] == 1).then(|| self.layout.open.remove(&index)).flatten();
            self.layout.reserved.extend(own);
            own.or_else(|| self.reserve_for(index, true, parts))
        };
        let open = graph.open.iter().flatten().map(&mut field_of_variable).collect::<Option<_>>()?;
        let wires = graph.wires.iter().map(|&index| self.reserve_for(index, false, parts)).collect::<Option<_>>()?;
        let traced = self.layout.open.values().copied().collect();
        self.wiring.readings.push(Reading { cut: self.cut, open, wires, traced });
        Some(())
    }
}

fn only_read(field: Field) -> Connection {
    Connection::Index { field, before: true, after: false }
}

fn only_written(field: Field) -> Connection {
    Connection::Index { field, before: false, after: true }
}
