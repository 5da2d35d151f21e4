//! Reads traces after each pass of the top-level repeats.

use super::grouping::Stacked;
use super::moment::{QUICK, Readings, has_wide_step, read_moment};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::model::{Instruction, Model};
use crate::plan::Goal;
use crate::query::solver::Solver;
use crate::tensor::C64;

/// A repeat that no other holds.
#[derive(Clone, Copy)]
pub(in crate::query) struct TopLevelRepeat {
    /// Among the model's steps.
    pub position: usize,
    pub count: usize,
}

/// There is at least one.
pub(in crate::query) fn top_level_repeats(model: &Model) -> Result<Vec<TopLevelRepeat>> {
    let repeats = model.steps.iter().enumerate().filter_map(|(position, step)| match *step {
        Instruction::Repeat { count, .. } => Some(TopLevelRepeat { position, count }),
        Instruction::Apply(_) => None,
    });
    let none = || Error::new(ErrorKind::InvalidQuery, "the model has no `repeat` with any passes to follow");
    Some(repeats.collect::<Vec<_>>()).filter(|repeats| !repeats.is_empty()).ok_or_else(none)
}

impl Stacked {
    /// The job that follows one repeat, or all up to it.
    fn following(&self, solver: &Solver<'_>, repeat: TopLevelRepeat, follows_earlier: bool) -> (Question, Goal) {
        let question = Question {
            followed: Some(repeat.position),
            follows_earlier,
            wires: self.wires.clone(),
            ..solver.batch_question()
        };
        (question, Goal::Follow(Some(self.traces.clone())))
    }

    /// The job for one moment of a repeat.
    pub fn after(&self, solver: &Solver<'_>, repeat: TopLevelRepeat, passes: usize) -> (Question, Goal) {
        self.job(Question { followed: Some(repeat.position), passes: Some(passes), ..solver.batch_question() })
    }

    /// Following carries the joint state of a repeat's wires. A few passes over many wires may be cheaper as one
    /// contraction each, inside its own light cone. The last of them, `passes` in all, is the dearest.
    fn is_better_apart(
        &self,
        solver: &mut Solver<'_>,
        last: TopLevelRepeat,
        passes: usize,
        together: &(Question, Goal),
    ) -> Result<bool> {
        if passes >= solver.model.wires.len() || has_wide_step(solver.model) {
            return Ok(false);
        }
        let apart = passes as f64 * solver.time_of(self.after(solver, last, last.count))?;
        Ok(apart < QUICK || apart < solver.time_of(together.clone())?)
    }

    /// Whether one job should follow all repeats, which takes a time linear in their number.
    fn follows_all_at_once(&self, solver: &mut Solver<'_>, repeats: &[TopLevelRepeat]) -> Result<bool> {
        let [first, .., last] = *repeats else { return Ok(false) };
        let (together, inputs) = (self.following(solver, last, true), solver.inputs());
        // A factor counts in every reading, however late its variables are written.
        if !solver.model.factors.is_empty()
            || solver.resumes(&self.following(solver, first, false), &inputs)?
            || solver.resumes(&self.after(solver, first, 1), &inputs)?
        {
            return Ok(false);
        }
        let passes = repeats.iter().map(|repeat| repeat.count).fold(0, usize::saturating_add);
        let is_best = |solver: &mut Solver<'_>| -> Result<bool> {
            Ok(!self.is_better_apart(solver, last, passes, &together)? && solver.time_of(together.clone())?.is_finite())
        };
        // One repeat at a time can set apart a write that a later step names.
        is_best(solver).or_else(|error| if error.kind() == ErrorKind::Unsupported { Ok(false) } else { Err(error) })
    }

    fn read_one_repeat(
        &self,
        solver: &mut Solver<'_>,
        repeat: TopLevelRepeat,
        readings: &mut [Readings],
    ) -> Result<()> {
        let following = self.following(solver, repeat, false);
        let is_apart = solver.resumes(&self.after(solver, repeat, 1), &solver.inputs())?
            || !solver.resumes(&following, &solver.inputs())?
                && self.is_better_apart(solver, repeat, repeat.count, &following)?;
        if !is_apart {
            return follow(solver, following, readings);
        }
        (1..=repeat.count).try_for_each(|passes| read_moment(solver, self.after(solver, repeat, passes), readings))
    }

    /// The one that does most of the work of [`read_each_pass`](Self::read_each_pass).
    pub fn last_job(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        let repeats = top_level_repeats(solver.model)?;
        let all_at_once = self.follows_all_at_once(solver, &repeats)?;
        Ok(self.following(solver, repeats[repeats.len() - 1], all_at_once))
    }

    /// Appends a moment for each pass to the readings of each record.
    pub fn read_each_pass(&self, solver: &mut Solver<'_>, readings: &mut [Readings]) -> Result<()> {
        let repeats = top_level_repeats(solver.model)?;
        if self.follows_all_at_once(solver, &repeats)? {
            return follow(solver, self.following(solver, repeats[repeats.len() - 1], true), readings);
        }
        repeats.iter().try_for_each(|&repeat| self.read_one_repeat(solver, repeat, readings))
    }
}

fn follow(solver: &mut Solver<'_>, job: (Question, Goal), readings: &mut [Readings]) -> Result<()> {
    let mut outputs = solver.execute(job, solver.inputs())?;
    for (record, readings) in readings.iter_mut().enumerate() {
        let report = outputs.take_report(record);
        // A checkpoint may be from a release that kept only real parts.
        let imaginary_parts = report.imaginary_parts.into_iter().chain(std::iter::repeat(0.0));
        readings.norms.extend(report.norms);
        readings.ratios.extend(report.expectations.into_iter().zip(imaginary_parts).map(|(re, im)| C64::new(re, im)));
    }
    Ok(())
}

/// The clock before the first pass, and after each.
pub(super) fn times_of_passes(model: &Model) -> Vec<f64> {
    let (mut times, mut clock) = (Vec::new(), 0.0);
    for step in &model.steps {
        if let Instruction::Repeat { count, body } = step {
            let period: f64 = body.iter().map(Instruction::duration).sum();
            let first = usize::from(!times.is_empty());
            times.extend((first..=*count).map(|passes| clock + passes as f64 * period));
        }
        clock += step.duration();
    }
    times
}
