//! Runs the first gates of a circuit outright, for as long as its state is a product of small ones.
//!
//! A transpiler may turn the bits of a classical circuit into any basis, and swap them about. No table then has the zeros
//! that the reductions look for, but the state keeps falling apart into single wires.

use std::collections::BTreeMap;

use super::timeline::{Event, Step};
use crate::model::{Action, Model, WireId};
use crate::tensor::{C64, Tensor, offsets, row_major_strides};

const MOST_AMPLITUDES: usize = 64;

/// Some wires in a pure state of their own.
struct Cluster {
    /// Each with its dimension, the most significant first.
    wires: Vec<(WireId, usize)>,
    amplitudes: Vec<C64>,
    /// Since its wires were in basis states.
    gates: usize,
    /// Whether it was in a superposition when it met another.
    has_met_others: bool,
}

#[derive(Clone, Copy)]
enum Place {
    /// In basis state 0, as the graph has any wire that it has not met.
    Untouched,
    /// In the cluster with this key.
    Followed(WireId),
    InTheGraph,
}

struct Follower<'m> {
    model: &'m Model,
    places: Vec<Place>,
    /// By their first wire.
    clusters: BTreeMap<WireId, Cluster>,
    /// Whether a wire has come back to a basis state from a superposition that met other wires.
    has_gained: bool,
}

/// Puts the states that they make in the place of those gates, if that has brought a classical value to light.
pub(super) fn give_a_head_start(events: &mut Vec<Event<'_>>, model: &Model) {
    let places = vec![Place::Untouched; model.wires.len()];
    let mut follower = Follower { model, places, clusters: BTreeMap::new(), has_gained: false };
    // For each step, the states that it is given, unless it has been run.
    let steps = events.iter().map_while(|event| if let Event::Step(step) = event { Some(step) } else { None });
    let given: Vec<Option<Vec<Cluster>>> = steps.map(|step| follower.take(step)).collect();
    if !follower.has_gained {
        return;
    }
    let mut old = std::mem::take(events).into_iter();
    for (states, event) in given.into_iter().zip(&mut old) {
        if let Some(states) = states {
            events.extend(states.into_iter().map(Cluster::into_event).chain([event]));
        }
    }
    events.extend(follower.clusters.into_values().map(Cluster::into_event).chain(old));
}

impl Follower<'_> {
    /// `None` if it has run the step. Otherwise the clusters that the graph must have before it.
    fn take(&mut self, step: &Step<'_>) -> Option<Vec<Cluster>> {
        let wires = &step.operation.wires;
        let key = |&wire: &WireId| if let Place::Followed(key) = self.places[wire] { Some(key) } else { None };
        let met: Vec<Cluster> = wires.iter().filter_map(key).filter_map(|key| self.clusters.remove(&key)).collect();
        let untouched = wires.iter().filter(|&&wire| matches!(self.places[wire], Place::Untouched));
        let untouched: Vec<(WireId, usize)> = untouched.map(|&wire| (wire, self.model.wires[wire].dimension)).collect();
        let sizes = met.iter().flat_map(|own| &own.wires).chain(&untouched).map(|wire| wire.1);
        let is_small = sizes.fold(1, usize::saturating_mul) <= MOST_AMPLITUDES;
        let is_followed = wires.iter().all(|&wire| !matches!(self.places[wire], Place::InTheGraph));
        let Some(unitary) = unitary_of(step).filter(|_| is_small && is_followed) else {
            met.iter().flat_map(|own| &own.wires).for_each(|wire| self.places[wire.0] = Place::InTheGraph);
            let after =
                if matches!(step.operation.action, Action::Reset) { Place::Untouched } else { Place::InTheGraph };
            wires.iter().for_each(|&wire| self.places[wire] = after);
            return Some(met);
        };
        let mut rest = met
            .into_iter()
            .chain(untouched.into_iter().map(|wire| Cluster::in_level(wire, 0)))
            .reduce(Cluster::beside)?;
        rest.apply(unitary, wires);
        // A control that stays in its basis state is no news, so only gates on one wire count.
        let is_news = wires.len() == 1;
        while let Some(single) = (0..rest.wires.len()).find_map(|at| rest.split_off(at)) {
            self.keep(single, is_news);
        }
        self.keep(rest, is_news);
        None
    }

    fn keep(&mut self, mut cluster: Cluster, is_news: bool) {
        if let Some(level) = cluster.level().filter(|_| cluster.wires.len() == 1) {
            self.has_gained |= cluster.has_met_others && is_news;
            cluster = Cluster::in_level(cluster.wires[0], level);
        }
        cluster.wires.iter().for_each(|wire| self.places[wire.0] = Place::Followed(cluster.wires[0].0));
        self.clusters.insert(cluster.wires[0].0, cluster);
    }
}

fn unitary_of<'m>(step: &Step<'m>) -> Option<&'m [C64]> {
    let Action::Kraus { operators, trace_preserving: true } = &step.operation.action else { return None };
    let is_plain =
        step.write.is_none() && step.select.is_empty() && !operators.is_sparse() && operators.exponent() == 0;
    (is_plain && operators.shape().starts_with(&[1, 1]) && !step.operation.wires.is_empty())
        .then(|| operators.entries())
}

impl Cluster {
    fn in_level(wire: (WireId, usize), level: usize) -> Self {
        let amplitudes = (0..wire.1).map(|at| f64::from(at == level).into()).collect();
        Self { wires: vec![wire], amplitudes, gates: 0, has_met_others: false }
    }

    /// If it is in a basis state.
    fn level(&self) -> Option<usize> {
        let mut occupied = (0..self.amplitudes.len()).filter(|&at| self.amplitudes[at] != C64::ZERO);
        occupied.next().filter(|_| occupied.next().is_none())
    }

    fn beside(self, other: Self) -> Self {
        Self {
            has_met_others: self.level().is_none() || other.level().is_none(),
            amplitudes: self
                .amplitudes
                .iter()
                .flat_map(|own| other.amplitudes.iter().map(move |theirs| own * theirs))
                .collect(),
            wires: [self.wires, other.wires].concat(),
            gates: self.gates.max(other.gates),
        }
    }

    /// Differences below this, relative to the numbers involved, are rounding.
    fn rounding(&self) -> f64 {
        (64 + 4 * self.gates.min(100)) as f64 * f64::EPSILON
    }

    /// The offsets of all levels of these wires, and of all others.
    fn offsets(&self, wires: &[WireId]) -> [Vec<usize>; 2] {
        let strides = row_major_strides(&self.wires.iter().map(|wire| wire.1).collect::<Vec<_>>());
        let axes = || self.wires.iter().zip(&strides).map(|(&(wire, size), &stride)| (wire, (size, stride)));
        let own = wires.iter().filter_map(|&wire| axes().find(|axis| axis.0 == wire));
        [offsets(own.map(|axis| axis.1)), offsets(axes().filter(|axis| !wires.contains(&axis.0)).map(|axis| axis.1))]
    }

    /// Sums that cancel to within rounding become exact zeros.
    fn apply(&mut self, unitary: &[C64], wires: &[WireId]) {
        let ([own, others], before, rounding) = (self.offsets(wires), self.amplitudes.clone(), self.rounding());
        for (base, (out, row)) in
            others.iter().flat_map(|base| own.iter().zip(unitary.chunks(own.len())).map(move |row| (base, row)))
        {
            let terms = row.iter().zip(&own).map(|(entry, from)| entry * before[base + from]);
            let (sum, bulk) = terms.fold((C64::ZERO, 0.0), |(sum, bulk), term| (sum + term, bulk + term.l1_norm()));
            self.amplitudes[base + out] = if sum.l1_norm() <= rounding * bulk { C64::ZERO } else { sum };
        }
        self.gates += 1;
    }

    /// The wire at this position, if there are others and it is not entangled with them.
    fn split_off(&mut self, position: usize) -> Option<Self> {
        let [rows, columns] = (self.wires.len() > 1).then(|| self.offsets(&[self.wires[position].0]))?;
        let all = &self.amplitudes;
        let cells = || rows.iter().flat_map(|&row| columns.iter().map(move |&column| (row, column)));
        let (top, left) = cells().max_by(|a, b| all[a.0 + a.1].norm_sqr().total_cmp(&all[b.0 + b.1].norm_sqr()))?;
        let has_rank_one = cells().all(|(row, column)| {
            let [straight, crossed] = [all[row + column] * all[top + left], all[row + left] * all[top + column]];
            (straight - crossed).l1_norm() <= self.rounding() * (straight.l1_norm() + crossed.l1_norm())
        });
        has_rank_one.then_some(())?;
        let own = normalised(rows.iter().map(|row| all[row + left]).collect());
        self.amplitudes = normalised(columns.iter().map(|column| all[top + column]).collect());
        Some(Self { wires: vec![self.wires.remove(position)], amplitudes: own, ..*self })
    }

    fn into_event<'m>(self) -> Event<'m> {
        let wires = self.wires.iter().map(|wire| wire.0).collect();
        Event::State(wires, Tensor::from_parts([self.amplitudes.len()], self.amplitudes))
    }
}

fn normalised(amplitudes: Vec<C64>) -> Vec<C64> {
    let norm = amplitudes.iter().map(C64::norm_sqr).sum::<f64>().sqrt();
    amplitudes.into_iter().map(|amplitude| amplitude / norm).collect()
}
