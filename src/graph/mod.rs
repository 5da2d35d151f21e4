//! The Forney factor graph of one question about a model, and the reductions that shrink it.
//!
//! A model becomes a [`timeline`] of the steps that matter, which [`lower`] turns into a [`Graph`], which [`reduce`]
//! simplifies.

mod dependence;
mod flow;
mod forney;
mod head_start;
mod light_cone;
mod lower;
mod observed;
mod profile;
mod question;
mod reduce;
mod small_table;
mod style;
mod timeline;
mod unrolled;

pub(crate) use dependence::for_each_operation;
pub(crate) use flow::{Flow, Moment, SparseStep, TermFlow};
pub(crate) use forney::{Graph, IndexId, Known, Loop, Node, Register, Site, Slot, Source, Table};
pub(crate) use observed::{Observed, Values};
pub(crate) use question::{KnownWrites, Question, Seen};
pub(crate) use unrolled::Footprint;

use crate::error::Result;
use crate::model::Model;
use style::{Repeats, Style};

impl Graph {
    /// The reduced graph that answers `question`.
    pub fn of(model: &Model, question: &Question) -> Result<Self> {
        Self::reduced(model, question, Style::default())
    }

    /// The graph with its nodes as the steps come, every repeat a loop, and no reductions made. If `draws_forward`, each
    /// probed variable is drawn where it is written, and is a known value from there on.
    pub fn in_time_order(model: &Model, question: &Question, draws_forward: bool) -> Result<Self> {
        Self::pruned(model, question, Style { repeats: Repeats::Loop, draws_forward, ..Style::default() })
    }

    /// As [`in_time_order`](Self::in_time_order) with draws, but no loop has a recorded or drawn write.
    pub fn with_every_draw(model: &Model, question: &Question) -> Result<Self> {
        Self::pruned(
            model,
            question,
            Style { repeats: Repeats::UnrollWatched, draws_forward: true, ..Style::default() },
        )
    }

    fn pruned(model: &Model, question: &Question, style: Style) -> Result<Self> {
        let mut events = timeline::expand(model, question, style.repeats)?;
        light_cone::prune(&mut events, model, question);
        head_start::give_a_head_start(&mut events, model);
        lower::lower(&events, model, question, style, None)
    }

    fn reduced(model: &Model, question: &Question, style: Style) -> Result<Self> {
        let mut graph = Self::pruned(model, question, style)?;
        // A reduction may move what a later step knows to before a loop that is followed without it.
        reduce::reduce(&mut graph, !question.follows_earlier);
        Ok(graph)
    }
}
