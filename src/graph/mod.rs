//! The Forney factor graph of one question about a model, and the reductions that shrink it.
//!
//! A model becomes a [`timeline`] of the steps that matter, which [`lower`] turns into a [`Graph`], which [`reduce`]
//! simplifies.

mod dependence;
mod flow;
mod forney;
mod light_cone;
mod lower;
mod observed;
mod profile;
mod question;
mod reduce;
mod small_table;
mod timeline;
mod unrolled;

pub(crate) use flow::Flow;
pub(crate) use forney::{Graph, IndexId, Known, Loop, Node, Register, Site, Slot, Source, Table};
pub(crate) use observed::{Observed, Values};
pub(crate) use question::{Pattern, Question, Seen};
pub(crate) use unrolled::Footprint;

use crate::error::Result;
use crate::model::Model;
use timeline::Repeats;

impl Graph {
    /// The reduced graph that answers `question`.
    pub fn of(model: &Model, question: &Question) -> Result<Self> {
        Self::reduced(model, question, Repeats::LoopWhereBetter)
    }

    fn reduced(model: &Model, question: &Question, repeats: Repeats) -> Result<Self> {
        let mut events = timeline::expand(model, question, repeats)?;
        light_cone::prune(&mut events, model, question);
        let mut graph = lower::lower(&events, model, question, None)?;
        reduce::reduce(&mut graph);
        Ok(graph)
    }
}
