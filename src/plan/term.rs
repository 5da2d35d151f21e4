//! Values with named axes, and the lowering of their products to strided operations.

use super::builder::Builder;
use super::label::{Label, Port, Side, locate, row_major, volume};
use super::order::TRAFFIC_WEIGHT;
use crate::graph::{Known, Register};
use crate::program::{Axis, Compute, Contraction, Operand, PairAxis, Position, Reduction, ValueId};
use crate::tensor::{C64, Tensor, row_major_strides};

/// A handle to a view of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Term(usize);

/// How a term was made, so that a contraction can be walked backwards.
#[derive(Clone, Debug)]
pub(super) enum Origin {
    Leaf,
    Probe {
        register: Register,
        ports: Vec<Port>,
    },
    /// Summed over some labels, sliced or broadcast.
    Narrowed(Term),
    Mirror(Term),
    Product(Term, Term),
    /// `input` carried through a loop; `crossing` is the planner's number for how.
    Loop {
        input: Term,
        crossing: usize,
    },
}

#[derive(Clone)]
struct View {
    operand: Operand,
    /// Distinct labels with their strides, slowest first.
    legs: Vec<(Label, usize)>,
    origin: Origin,
    probed: bool,
    looped: bool,
    /// Every factor that is not its own mirror image adds a random number, and its twin subtracts it. So this is zero
    /// just when the term is Hermitian.
    balance: u64,
}

pub(super) struct Terms {
    pub builder: Builder,
    views: Vec<View>,
    next_index: usize,
    one: Tensor,
    balances: fastrand::Rng,
}

impl Terms {
    pub fn new(index_count: usize, register_count: usize) -> Self {
        Self {
            builder: Builder::new(register_count),
            views: Vec::new(),
            next_index: index_count,
            one: Tensor::from_parts([], vec![C64::ONE]),
            balances: fastrand::Rng::with_seed(0),
        }
    }

    pub fn new_label(&mut self, size: usize) -> Label {
        self.next_index += 1;
        Label { index: self.next_index - 1, side: Side::Shared, size }
    }

    fn add(&mut self, mut view: View) -> Term {
        view.legs.sort_by_key(|&(_, stride)| std::cmp::Reverse(stride));
        self.views.push(view);
        Term(self.views.len() - 1)
    }

    pub fn labels(&self, term: Term) -> impl Iterator<Item = Label> + Clone {
        self.views[term.0].legs.iter().map(|leg| leg.0)
    }

    pub fn has(&self, term: Term, label: Label) -> bool {
        self.labels(term).any(|own| own == label)
    }

    pub fn size(&self, term: Term) -> f64 {
        volume(self.labels(term))
    }

    pub fn value(&self, term: Term) -> ValueId {
        self.views[term.0].operand.value
    }

    pub fn origin(&self, term: Term) -> &Origin {
        &self.views[term.0].origin
    }

    /// Whether a probe went into it.
    pub fn is_probed(&self, term: Term) -> bool {
        self.views[term.0].probed
    }

    /// Whether a loop went into it.
    pub fn has_loop(&self, term: Term) -> bool {
        self.views[term.0].looped
    }

    pub fn is_hermitian(&self, term: Term) -> bool {
        self.views[term.0].balance == 0
    }

    pub fn set_hermitian(&mut self, term: Term, hermitian: bool) {
        if hermitian {
            self.views[term.0].balance = 0;
        }
    }

    pub fn set_origin(&mut self, term: Term, origin: Origin, probed: bool) {
        let view = &mut self.views[term.0];
        view.looped = matches!(origin, Origin::Loop { .. });
        (view.origin, view.probed) = (origin, probed);
    }

    pub fn strided(
        &mut self,
        value: ValueId,
        offset: usize,
        conjugate: bool,
        ports: impl IntoIterator<Item = (Port, usize)>,
    ) -> Term {
        let (mut position, legs) = locate(ports);
        position.offset += offset;
        let balance = self.balances.u64(1..);
        self.add(View {
            operand: Operand { value, position, conjugate },
            legs,
            origin: Origin::Leaf,
            probed: false,
            looped: false,
            balance,
        })
    }

    /// Reads a dense row-major value. It is the transpose of [`pack`](Self::pack).
    pub fn unpack(&mut self, value: ValueId, ports: &[Port]) -> Term {
        self.strided(value, 0, false, row_major(ports))
    }

    pub fn one(&mut self) -> Term {
        let value = self.builder.constant(&self.one);
        let term = self.unpack(value, &[]);
        self.set_hermitian(term, true);
        term
    }

    pub fn indicator(&mut self, known: Known, size: usize) -> ValueId {
        self.builder.compute(Compute::Indicator { known, size }, size as f64, TRAFFIC_WEIGHT * size as f64)
    }

    pub fn identity(&mut self, size: usize) -> ValueId {
        let length = (size as f64).powi(2);
        self.builder.compute(Compute::Identity { size }, length, TRAFFIC_WEIGHT * length)
    }

    /// The twin in the other half, which costs nothing.
    pub fn mirror(&mut self, term: Term) -> Term {
        let mut view = self.views[term.0].clone();
        view.operand.conjugate ^= true;
        view.legs.iter_mut().for_each(|leg| leg.0 = leg.0.mirrored());
        self.add(View { origin: Origin::Mirror(term), balance: view.balance.wrapping_neg(), ..view })
    }

    /// Reads each label through the port that `port` gives for it.
    pub fn substitute(&mut self, term: Term, port: impl Fn(Label) -> Port) -> Term {
        let View { mut operand, legs, probed, looped, .. } = self.views[term.0].clone();
        let (position, legs) = locate(legs.into_iter().map(|(label, stride)| (port(label), stride)));
        operand.position.offset += position.offset;
        operand.position.picks.extend(position.picks);
        let balance = self.balances.u64(1..);
        self.add(View { operand, legs, origin: Origin::Narrowed(term), probed, looped, balance })
    }

    /// The term, constant along one more label.
    pub fn broadcast(&mut self, term: Term, label: Label) -> Term {
        let mut view = self.views[term.0].clone();
        view.legs.push((label, 0));
        self.add(View { origin: Origin::Narrowed(term), ..view })
    }

    fn stride(&self, term: Term, label: Label) -> usize {
        self.views[term.0].legs.iter().find(|leg| leg.0 == label).map_or(0, |leg| leg.1)
    }

    fn dense_view(
        &mut self,
        value: ValueId,
        labels: &[Label],
        conjugate: bool,
        origin: Origin,
        parts: &[Term],
    ) -> Term {
        let sizes: Vec<usize> = labels.iter().map(|label| label.size).collect();
        self.add(View {
            operand: Operand { value, position: Position::default(), conjugate },
            legs: labels.iter().copied().zip(row_major_strides(&sizes)).collect(),
            origin,
            probed: parts.iter().any(|&part| self.is_probed(part)),
            looped: parts.iter().any(|&part| self.has_loop(part)),
            balance: parts.iter().fold(0, |sum, part| self.views[part.0].balance.wrapping_add(sum)),
        })
    }

    /// A dense value over `kept`, summed over the term's other labels and constant along those that it lacks.
    fn reduce(&mut self, term: Term, kept: &[Label], conjugate: bool) -> ValueId {
        let axis = |label: Label| PairAxis { length: label.size, left: self.stride(term, label), right: 0 };
        let unary =
            |axes: Vec<PairAxis>| axes.iter().map(|axis| Axis { length: axis.length, stride: axis.left }).collect();
        let summed: Vec<Label> = self.labels(term).filter(|label| !kept.contains(label)).collect();
        let shape = Reduction {
            kept: unary(coalesced(kept.iter().copied().map(axis))),
            summed: unary(coalesced(summed.iter().copied().map(axis))),
        };
        let source = Operand { conjugate, ..self.views[term.0].operand.clone() };
        let length = volume(kept.iter().copied());
        let in_order = shape.summed.is_empty() && matches!(shape.kept[..], [] | [Axis { stride: 1, .. }]);
        if in_order
            && !conjugate
            && source.position == Position::default()
            && self.builder.length(source.value) == length
        {
            return source.value;
        }
        self.builder.compute(
            Compute::Reduce { shape, source },
            length,
            TRAFFIC_WEIGHT * length * (1.0 + volume(summed)),
        )
    }

    /// Sums over the labels that `keep` rejects.
    pub fn narrow(&mut self, term: Term, keep: impl Fn(Label) -> bool) -> Term {
        if self.labels(term).all(&keep) {
            return term;
        }
        let kept: Vec<Label> = self.labels(term).filter(|&label| keep(label)).collect();
        let value = self.reduce(term, &kept, false);
        self.dense_view(value, &kept, self.views[term.0].operand.conjugate, Origin::Narrowed(term), &[term])
    }

    /// The product of two terms, summed over their labels that are not in `keep`.
    pub fn contract(&mut self, a: Term, b: Term, keep: &[Label]) -> Term {
        let [in_a, in_b] = [a, b].map(|term| self.labels(term).collect::<Vec<_>>());
        let a = self.narrow(a, |label| keep.contains(&label) || in_b.contains(&label));
        let b = self.narrow(b, |label| keep.contains(&label) || in_a.contains(&label));
        // The order depends on nothing that tells the halves apart, so that a twin finds the same operation made.
        let rank = |term: Term| (self.size(term), self.value(term));
        let (mut left, mut right) = if rank(a) <= rank(b) { (a, b) } else { (b, a) };
        let alone =
            |of: Term, other: Term| self.labels(of).filter(|&label| !self.has(other, label)).collect::<Vec<_>>();
        let (batch, summed): (Vec<Label>, Vec<Label>) =
            self.labels(right).filter(|&label| self.has(left, label)).partition(|label| keep.contains(label));
        let (mut rows, mut columns) = (alone(left, right), alone(right, left));

        let hermitian = self.views[a.0].balance.wrapping_add(self.views[b.0].balance) == 0
            && batch.is_empty()
            && !rows.is_empty()
            && rows.len() == columns.len()
            && rows.iter().all(|row| columns.contains(&row.mirrored()));
        if hermitian {
            if rows[0].side == Side::Lower {
                (left, right, rows) = (right, left, columns);
            }
            columns = rows.iter().map(|row| row.mirrored()).collect();
        }

        let kept = [batch, rows, columns].concat();
        let axis = |&label: &Label| PairAxis {
            length: label.size,
            left: self.stride(left, label),
            right: self.stride(right, label),
        };
        let shape = Contraction {
            kept: coalesced(kept.iter().map(axis)),
            summed: coalesced(summed.iter().map(axis)),
            hermitian,
        };
        let length = volume(kept.iter().copied());
        let multiply_adds = length * volume(summed) * if hermitian { 0.5 } else { 1.0 };
        let time = multiply_adds + TRAFFIC_WEIGHT * (length + self.size(left) + self.size(right));

        let [mut left, mut right] = [left, right].map(|term| self.views[term.0].operand.clone());
        let conjugate = std::mem::take(&mut left.conjugate);
        right.conjugate ^= conjugate;
        let value = self.builder.compute(Compute::Contract { shape, left, right }, length, time);
        self.dense_view(value, &kept, conjugate, Origin::Product(a, b), &[a, b])
    }

    /// A dense row-major value over `ports`, summed over the term's other labels. It is zero off the diagonal of a
    /// repeated label and away from a fixed port's position.
    pub fn pack(&mut self, mut term: Term, ports: &[Port]) -> ValueId {
        let mut keep: Vec<Label> = ports.iter().filter_map(|port| port.label()).collect();
        let mut axes: Vec<Label> = Vec::new();
        for &port in ports.iter().filter(|port| port.size() > 1) {
            if let Some(label) = port.label().filter(|label| !axes.contains(label)) {
                axes.push(label);
                continue;
            }
            let (size, axis) = (port.size(), self.new_label(port.size()));
            let embedding = match port {
                Port::Free(_) => {
                    let identity = self.identity(size);
                    self.unpack(identity, &[port, Port::Free(axis)])
                }
                Port::Fixed(known, _) => {
                    let indicator = self.indicator(known, size);
                    self.unpack(indicator, &[Port::Free(axis)])
                }
            };
            keep.push(axis);
            axes.push(axis);
            term = self.contract(embedding, term, &keep);
        }
        self.reduce(term, &axes, self.views[term.0].operand.conjugate)
    }
}

/// Joins neighbouring axes that both operands step through as one.
fn coalesced(axes: impl Iterator<Item = PairAxis>) -> Vec<PairAxis> {
    let mut joined: Vec<PairAxis> = Vec::new();
    for axis in axes.filter(|axis| axis.length > 1) {
        let span = (axis.left.saturating_mul(axis.length), axis.right.saturating_mul(axis.length));
        match joined.last_mut() {
            Some(outer) if (outer.left, outer.right) == span && outer.length.checked_mul(axis.length).is_some() => {
                *outer = PairAxis { length: outer.length * axis.length, ..axis };
            }
            _ => joined.push(axis),
        }
    }
    joined
}
