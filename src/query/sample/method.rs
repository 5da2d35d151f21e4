//! Chooses how to draw.

use std::collections::BTreeMap;

use super::shots::Wanted;
use super::tables;
use crate::backend::Inputs;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::model::Variable;
use crate::plan::{Goal, Sampler};
use crate::query::checkpoint::trajectory_request;
use crate::query::distribution::{optional_table, table_job};
use crate::query::job::Job;
use crate::query::placement::device_of;
use crate::query::selection::Selection;
use crate::query::solver::Solver;
use crate::tensor::volume;

/// More at once would not stay in the caches.
const MOST_SHOTS: usize = 1024;

pub(super) enum Method {
    /// For these groups of the selection, in turn.
    Tables(Vec<Selection>),
    Program((Question, Goal)),
}

/// The methods that suit one selection.
struct Candidates<'a> {
    selection: &'a Selection,
    shots: usize,
    /// The question that probes the selection.
    probing: Question,
    /// The steps of a shot that goes forward with its repeats written out; `None` if later evidence forbids that.
    forward_steps: Option<usize>,
}

impl Method {
    pub fn first_job(&self, solver: &Solver<'_>) -> Result<(Question, Goal)> {
        match self {
            Self::Tables(groups) => table_job(solver, &groups[0]),
            Self::Program(job) => Ok(job.clone()),
        }
    }

    /// The method of the checkpoint, if there is one of these draws.
    pub fn resumed(solver: &mut Solver<'_>, selection: &Selection, wanted: Wanted) -> Result<Option<Self>> {
        if solver.engine.checkpoint.is_none() {
            return Ok(None);
        }
        let candidates = Candidates::of(solver, selection, wanted)?;
        if let Some(table) = optional_table(solver, selection)
            && solver.resumes(&table, &solver.inputs())?
        {
            return Ok(Some(Self::Tables(vec![selection.clone()])));
        }
        let inputs = Inputs { seed: wanted.seed, ..solver.inputs() };
        for sampler in candidates.samplers() {
            if solver.resumes(&candidates.job(sampler), &inputs)? {
                let job = candidates.plan(solver, sampler, f64::INFINITY)?;
                return Ok(Some(Self::of_job(solver, job, selection)));
            }
        }
        let precision = device_of(&mut solver.engine)?.precision();
        if let Some(request) = trajectory_request(solver.model, selection, &inputs, precision)
            && solver.resumes_request(|| request)?
        {
            solver.open_journal(|_| request)?;
            solver.note(
                "the checkpoint's shots were drawn by a method that this release lacks, so they are drawn anew".into(),
            );
        }
        Ok(None)
    }

    fn of_job(solver: &mut Solver<'_>, job: Job, selection: &Selection) -> Self {
        match solver.keep(job) {
            Job { question, goal: goal @ Goal::Sample { .. }, .. } => Self::Program((question.clone(), goal.clone())),
            _ => Self::Tables(vec![selection.clone()]),
        }
    }

    /// The quickest way to draw all the shots.
    pub fn quickest(solver: &mut Solver<'_>, selection: &Selection, wanted: Wanted) -> Result<Self> {
        /// A search takes the longer the dearer its plan is. So each method first gets only the effort that a job of a
        /// second or two is worth, lest one that is hopeless delay one that is quick.
        const BOUNDS: [f64; 2] = [2e10, f64::INFINITY];
        let candidates = Candidates::of(solver, selection, wanted)?;
        if let Some(job) =
            candidates.samplers().map(|sampler| candidates.job(sampler)).find(|job| solver.has_planned(job))
        {
            return Ok(Self::Program(job));
        }
        if optional_table(solver, selection).is_some_and(|table| solver.has_planned(&table)) {
            return Ok(Self::Tables(vec![selection.clone()]));
        }
        let mut best: Result<(f64, Job)> =
            Err(Error::new(ErrorKind::TooLarge, "no way was found to draw these variables"));
        for bound in BOUNDS {
            candidates.improve(solver, bound, &mut best)?;
            if best.as_ref().is_ok_and(|best| best.0 <= bound) {
                break;
            }
        }
        if !best.as_ref().is_ok_and(|best| best.0.is_finite())
            && let Some(groups) = candidates.groups_that_fit(solver)?
        {
            return Ok(Self::Tables(groups));
        }
        Ok(Self::of_job(solver, best?.1, selection))
    }
}

impl<'a> Candidates<'a> {
    fn of(solver: &Solver<'_>, selection: &'a Selection, wanted: Wanted) -> Result<Self> {
        let probing = selection.probe(solver.question()?);
        let (model, observed) = (solver.model, &solver.observed);
        let mut first_drawn = BTreeMap::new();
        for span in &selection.spans {
            let unknown =
                span.writes.clone().find(|&write| observed.value(0, Variable { name: span.name, write }).is_none());
            if let Some(write) = unknown {
                first_drawn
                    .entry(span.name)
                    .and_modify(|first: &mut usize| *first = write.min(*first))
                    .or_insert(write);
            }
        }
        let written = model.writes_before_first_of(&first_drawn);
        let is_earlier = |&name: &usize| observed.last_known(name).is_none_or(|last| last < written[name]);
        let may_go_forward = model.is_normalized() && observed.names.keys().all(is_earlier);
        let is_watched = |name: usize| first_drawn.contains_key(&name) || observed.names.contains_key(&name);
        let forward_steps = may_go_forward.then(|| model.steps_with_repeats_written_out(&is_watched));
        Ok(Self { selection, shots: wanted.shots.max(1), probing, forward_steps })
    }

    fn samplers(&self) -> impl Iterator<Item = Sampler> + use<> {
        let may_go_forward = self.forward_steps.is_some();
        [Sampler::Descent, Sampler::Chain { may_go_forward }]
            .into_iter()
            .chain(may_go_forward.then_some(Sampler::Forward))
    }

    /// A chain takes as many shots at once as suit it, and is priced for all.
    fn job(&self, sampler: Sampler) -> (Question, Goal) {
        let batches = if matches!(sampler, Sampler::Chain { .. }) { 1 } else { self.shots.div_ceil(MOST_SHOTS) };
        (self.probing.clone(), Goal::Sample { shots: self.shots.div_ceil(batches), sampler })
    }

    /// A descent is planned for as many shots at once as fit in a comfortable amount of memory.
    fn plan(&self, solver: &mut Solver<'_>, sampler: Sampler, time_to_beat: f64) -> Result<Job> {
        const COMFORTABLE_BYTES: f64 = (1 << 28) as f64;
        let (question, mut goal) = self.job(sampler);
        loop {
            let job = solver.plan((question.clone(), goal.clone()), time_to_beat)?;
            let excess = job.peak_bytes() / COMFORTABLE_BYTES.min(job.budget_bytes());
            match &mut goal {
                Goal::Sample { shots, sampler: Sampler::Descent }
                    if excess > 1.0 && *shots > 1 && job.program().time <= time_to_beat =>
                {
                    *shots = ((*shots as f64 / excess) as usize).clamp(1, *shots / 2);
                }
                _ => return Ok(job),
            }
        }
    }

    /// Plans each method that may beat both `best` and `bound`. A job that does not fit in memory has infinite time.
    fn improve(&self, solver: &mut Solver<'_>, bound: f64, best: &mut Result<(f64, Job)>) -> Result<()> {
        const SMALL_TABLE: f64 = 4096.0;
        /// A job this quick is not worth another plan.
        const QUICK: f64 = 1e7;
        /// What planning one step of a forward shot takes, and the most that are planned before anything else.
        const PER_FORWARD_STEP: f64 = 2e6;
        const FEW_STEPS: usize = 2000;
        const MOST_STEPS: usize = 1 << 20;
        let entries = volume(&self.selection.shape(solver.model)?);
        let table = optional_table(solver, self.selection);
        let chain = Sampler::Chain { may_go_forward: self.forward_steps.is_some() };
        let forward = self.forward_steps.filter(|&steps| steps <= MOST_STEPS);
        // `None` stands for the table.
        let mut order = vec![Some(Sampler::Descent), Some(chain)];
        if let Some(steps) = forward {
            order.insert(if steps <= FEW_STEPS { 0 } else { order.len() }, Some(Sampler::Forward));
        }
        if table.is_some() {
            order.insert(if entries <= SMALL_TABLE { 0 } else { order.len() }, None);
        }
        for sampler in order {
            let to_beat = best.as_ref().map_or(bound, |best| best.0.min(bound));
            let least = match sampler {
                None => 100.0 * entries,
                Some(Sampler::Forward) => {
                    forward.filter(|&steps| steps > FEW_STEPS).map_or(0.0, |steps| PER_FORWARD_STEP * steps as f64)
                }
                Some(_) => 0.0,
            };
            if to_beat < QUICK || least >= to_beat {
                continue;
            }
            let planned = match (sampler, &table) {
                (None, Some(table)) => solver.plan(table.clone(), to_beat),
                // A rival that exists is seldom beaten by a narrow margin, so a short search will do.
                (Some(Sampler::Descent), _) if to_beat < bound => self.plan(solver, Sampler::Descent, to_beat / 4.0),
                _ => self.plan(solver, sampler.unwrap_or(Sampler::Descent), to_beat),
            };
            match planned {
                Ok(job) => {
                    let runs = if let Goal::Sample { shots, .. } = job.goal { self.shots.div_ceil(shots) } else { 1 };
                    let time = job.time_if_it_fits() * runs as f64 + least;
                    if best.as_ref().ok().is_none_or(|best| {
                        time < best.0 || best.0.is_infinite() && job.peak_bytes() < best.1.peak_bytes()
                    }) {
                        *best = Ok((time, job));
                    }
                }
                Err(error) if error.kind() != ErrorKind::TooLarge => return Err(error),
                Err(error) if best.is_err() && sampler == Some(Sampler::Descent) => *best = Err(error),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// When no program that draws fits in memory: groups whose tables can be sliced to fit.
    fn groups_that_fit(&self, solver: &mut Solver<'_>) -> Result<Option<Vec<Selection>>> {
        const MOST_VARIABLES: usize = 4096;
        const LARGEST_TABLE: f64 = 4096.0;
        if self.selection.len() > MOST_VARIABLES {
            return Ok(None);
        }
        let most_entries = solver.engine.memory.map_or(LARGEST_TABLE, |bytes| LARGEST_TABLE.min(bytes as f64 / 256.0));
        let groups = tables::groups(solver, self.selection, most_entries)?;
        let first = table_job(solver, &groups[0])?;
        Ok(solver.time_of(first)?.is_finite().then_some(groups))
    }
}
