//! Sampling a repeat's outcomes forward in time, as an experiment would make them.
//!
//! With no evidence in a normalised model the future does not matter (Proposition 2), so no backward pass is needed.
//! Each outcome is known as soon as it is drawn, so a pure state stays a vector.

use std::sync::Arc;

use super::selection::Selection;
use super::solver::Solver;
use crate::error::{ErrorKind, Result};
use crate::graph::{Observed, Pattern, Question, Seen, Values};
use crate::model::{Instruction, NameId, RecordTable};
use crate::plan::{Goal, Task};
use crate::tensor::volume;

/// A pass tries its joint outcomes one by one.
const MOST_OUTCOMES_PER_PASS: f64 = 256.0;
const LARGEST_REST: f64 = (1 << 24) as f64;

pub(super) struct Trajectories {
    /// The job that draws one shot's writes to `names`.
    pub job: (Question, Goal),
    names: Vec<NameId>,
    /// The other variables, to be drawn from their table given those writes.
    pub rest: Selection,
    /// For one shot, in the planner's units.
    pub time: f64,
}

impl Trajectories {
    /// `None` unless the selection has all the writes of some names that only one top-level repeat writes.
    pub fn plan(solver: &mut Solver<'_>, selection: &Selection) -> Result<Option<Self>> {
        let model = solver.model;
        let whole =
            |name: &NameId| selection.spans.iter().any(|span| span.name == *name && span.writes.len() == span.total);
        let repeats = model.steps.iter().enumerate().filter(|(_, step)| matches!(step, Instruction::Repeat { .. }));
        let candidates = repeats
            .map(|(at, repeat)| (at, model.written_only_by(repeat).into_iter().filter(whole).collect::<Vec<_>>()));
        let most =
            candidates.max_by_key(|(_, names)| names.iter().map(|&name| model.names[name].writes).sum::<usize>());
        let Some((at, names)) =
            most.filter(|(_, names)| !names.is_empty() && solver.observed.names.is_empty() && model.is_normalized())
        else {
            return Ok(None);
        };
        let rest =
            Selection { spans: selection.spans.iter().filter(|span| !names.contains(&span.name)).cloned().collect() };
        if rest.len() > 64 || volume(&rest.shape(model)?) > LARGEST_REST {
            return Ok(None);
        }
        let always = |&name: &NameId| (name, Pattern::Record(Arc::new(vec![Seen::Always; model.names[name].writes])));
        let recorded = Question { evidence: names.iter().map(always).collect(), ..Question::default() };
        let job = (Question { followed: Some(at), ..recorded.clone() }, Goal::Trajectory);
        let planned = match solver.job(job.0.clone(), job.1.clone()) {
            Err(error) if matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::TooLarge) => return Ok(None),
            planned => planned?,
        };
        let Task::Trajectory(follow) = &planned.program().task else { unreachable!("the goal is a trajectory") };
        let outcomes: f64 = follow.passes.sites.iter().map(|site| site.size as f64).product();
        let mut time = planned.time_if_it_fits() * 0.5 * (1.0 + outcomes);
        if !rest.spans.is_empty() {
            time += solver
                .job(Question { open: rest.variables().collect(), ..recorded }, Goal::Exterior)?
                .time_if_it_fits();
        }
        Ok((outcomes <= MOST_OUTCOMES_PER_PASS).then_some(Self { job, names, rest, time }))
    }

    /// What one shot has drawn so far, as evidence. `row` has a value for each variable of `selection`.
    pub fn as_evidence(&self, selection: &Selection, row: &[usize]) -> Observed {
        let (mut observed, mut values) = (Observed::default(), row.iter());
        for span in &selection.spans {
            let record: Vec<i32> = values.by_ref().take(span.writes.len()).map(|&value| value as i32).collect();
            if record.len() == span.total && self.names.contains(&span.name) {
                observed.names.insert(span.name, Values::Record(RecordTable::new(1, span.total, record)));
            }
        }
        observed
    }
}
