//! The state that planning shares, and the first step of it: a graph's nodes as terms.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::close::{Form, OpenBox, close};
use super::crossing::Crossing;
use super::label::{Label, Port, Side};
use super::order::Effort;
use super::piece::Piece;
use super::settings::Settings;
use super::term::{Origin, Term, Terms};
use crate::error::Result;
use crate::graph::{Flow, Graph, IndexId, Known, Register, Source, Table};
use crate::tensor::Tensor;

pub(super) struct Planner<'g> {
    pub graph: &'g Graph,
    pub settings: Settings,
    pub terms: Terms,
    pub crossings: Vec<Crossing<'g>>,
    /// The register that holds each sliced label.
    pub slices: FxHashMap<Label, Register>,
    pub derived: FxHashMap<(usize, Option<u64>), Tensor>,
    /// Made from sums of terms, by the address of their dynamics.
    pub flows: FxHashMap<usize, Rc<Flow>>,
    /// Whether each tensor is real, by its storage.
    real: FxHashMap<usize, bool>,
}

impl<'g> Planner<'g> {
    pub fn new(graph: &'g Graph, settings: Settings) -> Self {
        let terms = Terms::new(graph.indices.len(), graph.registers.len());
        Self {
            graph,
            settings,
            terms,
            crossings: Vec::new(),
            slices: FxHashMap::default(),
            derived: FxHashMap::default(),
            flows: FxHashMap::default(),
            real: FxHashMap::default(),
        }
    }

    pub fn port(&self, index: IndexId, side: Side) -> Port {
        let edge = self.graph.indices[index];
        match edge.known {
            Some(known) => Port::Fixed(known, edge.size),
            None => {
                Port::Free(Label { index, side: if edge.classical { Side::Shared } else { side }, size: edge.size })
            }
        }
    }

    /// The port within one slice.
    pub fn sliced(&self, port: Port) -> Port {
        slice_port(&self.slices, port)
    }

    /// Both halves' labels of each index that is not known, as often as it is listed.
    pub fn labels_of(&self, indices: Vec<IndexId>) -> Vec<Label> {
        let labels = indices.into_iter().filter_map(|index| self.port(index, Side::Upper).label());
        labels.flat_map(|label| [Some(label), (!label.is_shared()).then(|| label.mirrored())]).flatten().collect()
    }

    /// Of the wires that the question asks about, in the upper half.
    pub fn wire_ports(&self) -> Vec<Port> {
        self.graph.wires.iter().map(|&index| self.port(index, Side::Upper)).collect()
    }

    pub fn table(&mut self, table: &Table) -> Piece {
        let (value, real) = match table.source {
            Source::Tensor(ref tensor) => (self.terms.builder.constant(tensor), !table.paired && self.is_real(tensor)),
            Source::Indicator { register, divisor, size, .. } => {
                (self.terms.indicator(Known::Digit { register, divisor }, size), !table.paired)
            }
        };
        let ports: Vec<(Port, usize)> =
            table.legs.iter().map(|leg| (self.port(leg.index, Side::Upper), leg.stride)).collect();
        let term = self.terms.strided(value, table.offset, table.conjugate, ports.iter().copied());
        self.terms.set_hermitian(term, real);
        if let Source::Indicator { register, probed: true, .. } = table.source
            && !table.paired
        {
            self.terms.set_origin(
                term,
                Origin::Probe { register, ports: ports.iter().map(|port| port.0).collect() },
                true,
            );
        }
        if table.paired { Piece::pair(term) } else { Piece::single(term) }
    }

    fn is_real(&mut self, tensor: &Tensor) -> bool {
        *self.real.entry(tensor.storage_id()).or_insert_with(|| tensor.entries().iter().all(|entry| entry.im == 0.0))
    }

    /// Closes an inner box. A search time that the user set is kept for the outermost one.
    pub fn close(&mut self, pieces: &[Piece], keep: &[Label], form: Form, first_varies: bool) -> Result<Piece> {
        close(&mut self.terms, &OpenBox { pieces, keep, form, first_varies, effort: Effort::Auto }, &self.settings)
    }

    /// Closes a box to one plain term.
    pub fn close_densely(
        &mut self,
        pieces: &[Piece],
        keep: &[Label],
        first_varies: bool,
        effort: Effort,
    ) -> Result<Term> {
        let open = OpenBox { pieces, keep, form: Form::Dense, first_varies, effort };
        let closed = close(&mut self.terms, &open, &self.settings)?;
        Ok(self.terms.fold(closed, keep))
    }
}

pub(super) fn slice_port(slices: &FxHashMap<Label, Register>, port: Port) -> Port {
    match port.label().and_then(|label| slices.get(&label)) {
        Some(&register) => Port::Fixed(Known::Digit { register, divisor: 1 }, port.size()),
        None => port,
    }
}
