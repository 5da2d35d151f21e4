//! Runs a program that draws, batch after batch, on all ranks at once.

use super::shots::Shots;
use crate::backend::{Inputs, gather};
use crate::error::Result;
use crate::graph::Question;
use crate::plan::{Goal, Sampler};
use crate::program::Task;
use crate::query::marginals::Places;
use crate::query::solver::Solver;

pub(super) fn draw_in_batches(
    solver: &mut Solver<'_>,
    (question, mut goal): (Question, Goal),
    shots: &mut Shots,
) -> Result<()> {
    let (ranks, force) = (solver.engine.ranks.clone(), solver.engine.force);
    let (rank, rank_count) = ranks.as_ref().map_or((0, 1), |ranks| (ranks.rank(), ranks.count()));
    let Goal::Sample { shots: planned, sampler } = &mut goal else { unreachable!("the goal is to draw") };
    let (wanted, is_fixed) = (shots.wanted.shots.max(1), *sampler == Sampler::Descent);
    let mut batch = wanted.div_ceil(rank_count).min(*planned);
    // A descent draws as many shots as it was planned for, and the others any number.
    if is_fixed {
        *planned = batch;
    }
    let runs = wanted.div_ceil(*planned * rank_count);
    let job = solver.job_for_runs(question.clone(), goal.clone(), runs)?;
    job.admit(runs, force)?;
    if let Task::Chain(chain) = &job.program().task {
        batch = batch.min(chain.at_once);
    }

    let (places, width) = (Places::of(&shots.selection), shots.selection.len());
    for round in (0..wanted).step_by(batch * rank_count) {
        let first_shot = round + rank * batch;
        let own = (first_shot < wanted).then(|| {
            let count = if is_fixed { batch } else { batch.min(wanted - first_shot) };
            let inputs = Inputs { seed: shots.wanted.seed, first_shot, shots: count, ..solver.inputs() };
            solver.execute((question.clone(), goal.clone()), inputs)
        });
        let all = gather(ranks.as_deref(), own.transpose()?)?.into_iter().flatten();
        for (first_shot, mut outputs) in (round..).step_by(batch).zip(all) {
            let report = outputs.take_report(0);
            shots.log10_evidence = solver.condition_on(outputs.totals[0], report.irregularity)?;
            for (variable, values) in report.draws.values().flat_map(|list| list.rows()) {
                for column in places.find(variable) {
                    let cells = shots.values[first_shot * width..].iter_mut().skip(column).step_by(width);
                    cells.zip(values).for_each(|(cell, &value)| *cell = value as usize);
                }
            }
            let cells = shots.log10_probabilities[first_shot..].iter_mut();
            cells.zip(report.log10_probabilities).for_each(|(cell, log10)| *cell = log10);
        }
    }
    Ok(())
}
