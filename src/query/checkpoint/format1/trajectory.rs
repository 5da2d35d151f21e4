//! Format 1 could draw a repeat's outcomes as *trajectories*, by a program that today's machine does not run.

use std::sync::Arc;

use crate::backend::{Inputs, Precision};
use crate::graph::{KnownWrites, Question, Seen};
use crate::model::{Instruction, Model, NameId};
use crate::query::checkpoint::digest::request_digest;
use crate::query::selection::Selection;

/// The request in a checkpoint of trajectories of this selection; `None` if it could not have been drawn that way.
pub(in crate::query) fn trajectory_request(
    model: &Model,
    selection: &Selection,
    inputs: &Inputs,
    precision: Precision,
) -> Option<u128> {
    let is_whole =
        |name: &NameId| selection.spans.iter().any(|span| span.name == *name && span.writes.len() == span.total);
    let repeats = model.steps.iter().enumerate().filter(|(_, step)| matches!(step, Instruction::Repeat { .. }));
    let drawn_in = repeats
        .map(|(at, repeat)| (at, model.written_only_by(repeat).into_iter().filter(is_whole).collect::<Vec<_>>()));
    let (at, names) =
        drawn_in.max_by_key(|(_, names)| names.iter().map(|&name| model.names[name].writes).sum::<usize>())?;
    let always = |&name: &NameId| (name, KnownWrites::Record(Arc::new(vec![Seen::Always; model.names[name].writes])));
    let question = Question { evidence: names.iter().map(always).collect(), followed: Some(at), ..Question::default() };
    Some(request_digest("trajectory", &question, None, inputs, precision))
}
