//! Chooses among the programs that answer a question: dense contractions in some picture, or a chain.

use std::sync::Arc;

use super::chain::{Allowance, plan_chain};
use super::dense::plan_densely;
use super::goal::{Goal, Planned, Sampler};
use super::settings::{Picture, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Graph, KnownWrites, Node, Question, Seen};
use crate::model::Model;
use crate::operator::Dynamics;
use crate::program::Coordinates;

/// A job of less than a millisecond is not worth a second plan.
const WORTH_ANOTHER_PLAN: f64 = 1e7;

/// The quickest program that fits in memory or, if none does, one that tells how much it would need.
pub(crate) fn plan(model: &Model, question: &Question, goal: &Goal, settings: Settings) -> Result<Planned> {
    match goal {
        Goal::Sample { sampler: Sampler::Forward, .. } => {
            return plan_densely(&Graph::with_every_draw(model, question)?, goal, settings);
        }
        Goal::Sample { sampler: Sampler::Chain { .. }, .. } => {
            return plan_only_a_chain(model, question, goal, settings);
        }
        _ => {}
    }
    let graph = Graph::of(model, question)?;
    let mut best = plan_densely(&graph, goal, settings.clone());
    let is_free_choice = settings.picture == Picture::Auto && !matches!(goal, Goal::Sample { .. } | Goal::Follow(None));
    if !is_free_choice || best.as_ref().is_err_and(|error| error.kind() != ErrorKind::TooLarge) {
        return best;
    }
    let to_beat =
        |best: &Result<Planned>| Settings { time_to_beat: time_of(best.as_ref().ok(), &settings), ..settings.clone() };
    let has_loops = graph.nodes.iter().any(|node| matches!(node, Node::Loop(_)));
    if may_have_a_chain(&graph, goal, &to_beat(&best))
        && let Some(chain) = quickest_chain(model, question, goal, to_beat(&best))
    {
        best = Ok(chain);
    }
    // The search weighs both directions of time, but it crosses loops only forward.
    // An effect may have no limit where the state has one.
    let has_one_sum = match goal {
        Goal::Traces(traces) => traces.parts.len() == 1,
        _ => matches!(goal, Goal::Exterior | Goal::Likelihoods { .. }),
    };
    let may_go_backward = has_loops && has_one_sum && !graph.has_term_flow(Dynamics::is_limit);
    let backward = Settings { picture: Picture::Heisenberg, ..to_beat(&best) };
    if may_go_backward
        && backward.time_to_beat > WORTH_ANOTHER_PLAN
        && let Ok(planned) = plan_densely(&graph, goal, backward.clone())
        && time_of(Some(&planned), &settings) < backward.time_to_beat
    {
        best = Ok(planned);
    }
    best
}

/// A chain, whatever dense contractions would cost.
pub(crate) fn plan_only_a_chain(
    model: &Model,
    question: &Question,
    goal: &Goal,
    settings: Settings,
) -> Result<Planned> {
    let none =
        || Error::new(ErrorKind::TooLarge, "the state has too many entries that matter to be carried as one vector");
    quickest_chain(model, question, goal, settings).ok_or_else(none)
}

/// Over all records; infinite if there is no plan, or if it does not fit in memory.
pub(crate) fn time_of(planned: Option<&Planned>, settings: &Settings) -> f64 {
    planned.filter(|planned| planned.program.peak <= settings.budget).map_or(f64::INFINITY, |planned| {
        planned.program.time * settings.records as f64 + planned.dispatches * settings.dispatch_time
    })
}

/// A glance at the graph, before it is built once more.
fn may_have_a_chain(graph: &Graph, goal: &Goal, settings: &Settings) -> bool {
    settings.time_to_beat > WORTH_ANOTHER_PLAN
        && Allowance::for_search(graph, goal, Coordinates::Amplitudes, settings).is_some()
}

/// The quickest chain that beats the settings' time.
fn quickest_chain(model: &Model, question: &Question, goal: &Goal, mut settings: Settings) -> Option<Planned> {
    if !settings.sweeps {
        return None;
    }
    let unpadded = (*goal == Goal::Likelihoods { padded: true }).then(|| as_if_complete(question));
    let in_time_order =
        |draws_forward| Graph::in_time_order(model, unpadded.as_ref().unwrap_or(question), draws_forward).ok();
    let graph = in_time_order(false)?;
    let drawing = matches!(goal, Goal::Sample { sampler: Sampler::Chain { may_go_forward: true }, .. });
    let drawing = drawing.then(|| in_time_order(true)).flatten();
    let for_amplitudes = match goal {
        Goal::Marginals => None,
        Goal::Sample { .. } => drawing.as_ref(),
        _ => Some(&graph),
    };
    let mut best = None;
    for (graph, coordinates) in [(for_amplitudes, Coordinates::Amplitudes), (Some(&graph), Coordinates::Real)] {
        let planned = graph.and_then(|graph| plan_chain(graph, goal, coordinates, &settings));
        let time = time_of(planned.as_ref(), &settings);
        if time < settings.time_to_beat {
            (best, settings.time_to_beat) = (planned, time);
        }
    }
    best
}

/// The question of padded records whose missing passes are left out.
fn as_if_complete(question: &Question) -> Question {
    let complete = |pattern: &KnownWrites| match pattern {
        KnownWrites::Record(seen) => KnownWrites::Record(Arc::new(vec![Seen::Always; seen.len()])),
        other => other.clone(),
    };
    let evidence = question.evidence.iter().map(|(&name, pattern)| (name, complete(pattern))).collect();
    Question { evidence, ..question.clone() }
}
