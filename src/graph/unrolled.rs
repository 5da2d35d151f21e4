//! Graphs without loops, for questions about single configurations.

use std::ops::Range;

use super::timeline::{self, Repeats};
use super::{Graph, IndexId, Question, lower};
use crate::error::Result;
use crate::model::{Model, Operation, Variable};

/// The indices that one step, in one pass, left in a graph.
pub(crate) struct Footprint<'m> {
    pub operation: &'m Operation,
    pub written: Option<Variable>,
    /// The index of each of its wires afterwards; `None` for one that is in basis state 0.
    pub wires: Vec<Option<IndexId>>,
    /// All that it made: beside those of its wires and its outcome, the index that numbers its Kraus operators.
    pub made: Range<IndexId>,
}

impl Graph {
    /// As [`Graph::of`], with every pass of every repeat written out.
    pub fn unrolled(model: &Model, question: &Question) -> Result<Self> {
        Self::reduced(model, question, Repeats::Unroll)
    }

    /// The graph as the model states it, unrolled and with nothing left out or reduced; and its steps in time order.
    pub fn verbatim<'m>(model: &'m Model, question: &Question) -> Result<(Self, Vec<Footprint<'m>>)> {
        let events = timeline::expand(model, question, Repeats::Unroll)?;
        let mut footprints = Vec::with_capacity(events.len());
        let graph = lower::lower(&events, model, question, Some(&mut footprints))?;
        Ok((graph, footprints))
    }
}
