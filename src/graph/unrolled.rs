//! Graphs without loops, for questions about single configurations.

use std::ops::Range;

use super::style::{Repeats, Style};
use super::timeline::{self, Event};
use super::{Graph, IndexId, Question, lower};
use crate::error::Result;
use crate::model::{Action, Model, Operation, Variable};

/// The indices that one step, in one pass, left in a graph.
pub(crate) struct Footprint<'m> {
    pub operation: &'m Operation,
    pub written: Option<Variable>,
    /// The index of each of its wires afterwards; `None` for one that is reset, or that ends in a measurement.
    pub wires: Vec<Option<IndexId>>,
    /// All that it made: beside those of its wires and its outcome, the index that numbers its Kraus operators.
    pub made: Range<IndexId>,
}

impl Graph {
    /// As [`Graph::of`], with every pass of every repeat written out.
    pub fn unrolled(model: &Model, question: &Question) -> Result<Self> {
        Self::reduced(model, question, Style::UNROLLED)
    }

    /// The graph as the model states it, unrolled and with nothing left out or reduced; and its steps in time order.
    pub fn verbatim<'m>(model: &'m Model, question: &Question) -> Result<(Self, Vec<Footprint<'m>>)> {
        let mut events = timeline::expand(model, question, Repeats::Unroll)?;
        let mut used_later = vec![false; model.wires.len()];
        for event in events.iter_mut().rev() {
            let Event::Step(step) = event else { continue };
            step.state_needed = step.operation.wires.iter().any(|&wire| used_later[wire]);
            let discards = matches!(step.operation.action, Action::Prepare(_) | Action::Reset);
            step.operation.wires.iter().for_each(|&wire| used_later[wire] = !discards);
        }
        let mut footprints = Vec::with_capacity(events.len());
        let graph = lower::lower(&events, model, question, Style::UNROLLED, Some(&mut footprints))?;
        Ok((graph, footprints))
    }
}
