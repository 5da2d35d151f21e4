//! Draws on a tape, which real variables and weights need.

use super::shots::Wanted;
use crate::backend::{Draws, Shots};
use crate::error::Result;
use crate::plan::TapeQuestion;
use crate::query::marginals::Places;
use crate::query::selection::Selection;
use crate::query::solver::Solver;
use crate::query::tape_job::reading;

pub(super) fn is_needed(solver: &Solver<'_>, selection: &Selection) -> bool {
    solver.observed.needs_a_tape() || selection.has_reals(solver.model)
}

/// Where anything later can weigh a draw, the effects of the evidence are found first.
pub(super) fn question(solver: &Solver<'_>, selection: &Selection) -> Result<TapeQuestion> {
    solver.ensure_one_record()?;
    let goes_back = !solver.observed.is_empty() || !solver.model.is_normalized();
    let mut question = TapeQuestion { goes_back, ..reading(&solver.observed) };
    question.read.extend(selection.spans.iter().map(|span| span.name));
    Ok(question)
}

pub(super) fn draw(solver: &mut Solver<'_>, selection: &Selection, wanted: Wanted) -> Result<Draws> {
    let question = question(solver, selection)?;
    let places = Places::of(selection);
    let shots = Shots {
        numbers: 0..wanted.shots,
        seed: wanted.seed,
        is_conditioned: question.goes_back,
        columns: &|variable| places.find(variable).collect(),
        width: selection.len(),
    };
    let draws = solver.with_tape(question, wanted.shots.max(1), |tape, observed| tape.sample(observed, &shots))?;
    Ok(Draws { log10_evidence: solver.condition_on_log10(draws.log10_evidence)?, ..draws })
}
