//! Plans the jobs that a query needs, runs them, and keeps them for the next run.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::answer::{Answer, Derivative};
use super::auto::choose_backend;
use super::checkpoint::{Journal, Purpose, job_digest, stored_request};
use super::engine::Engine;
use super::evidence::{Evidence, with_weights_as_factors};
use super::job::Job;
use super::naming::in_source;
use super::placement::{JobToPlan, device_of, place};
use super::tape_job::{self, TapeJob};
use super::trust;
use crate::backend::{Backend, Controls, Device, Found, Inputs, Outputs, Precision, Wanted, gather};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Observed, Question};
use crate::model::Model;
use crate::plan::{Goal, TapeQuestion};
use crate::tensor::Wide;

const MOST_JOBS_KEPT: usize = 4;

/// What lasts from one run of a query to the next.
#[derive(Default)]
pub(super) struct Kept {
    engine: Engine,
    normalized: bool,
    /// The latest last.
    jobs: Vec<Job>,
    /// If there is one, it is later still.
    tape: Option<TapeJob>,
}

pub(super) enum Latest<'a> {
    Contraction(&'a Job),
    Tape(&'a TapeJob),
}

/// One run of a query.
pub(super) struct Solver<'m> {
    pub engine: Engine,
    pub model: &'m Model,
    pub observed: Arc<Observed>,
    /// Samples depend on the plan, so theirs must not depend on the number of ranks.
    pub plans_as_one_process: bool,
    /// Of the answer, if it was asked for.
    pub gradient: Option<Vec<Derivative>>,
    normalized: bool,
    jobs: Vec<Job>,
    tape: Option<TapeJob>,
    /// The model that the user gave, where `model` is an equivalent one.
    original: &'m Model,
    /// Open from the first job of a run to its end.
    journal: Option<Arc<Journal>>,
    /// The digest of the first job in the checkpoint file, once that has been looked for.
    stored_request: Option<Option<u128>>,
    notes: Vec<String>,
    /// What the current answer ran on.
    used: Option<(Backend, Precision)>,
}

impl Kept {
    pub fn new(engine: Engine, model: &Model) -> Self {
        Self { engine, normalized: model.is_normalized(), jobs: Vec::new(), tape: None }
    }

    pub fn latest(&self) -> Latest<'_> {
        match &self.tape {
            Some(tape) => Latest::Tape(tape),
            None => Latest::Contraction(self.jobs.last().expect("a prepared query has a job")),
        }
    }

    /// No job serves the new model, but the orders that were found for them may.
    pub fn change_model(&mut self, model: &Model) {
        self.normalized = model.is_normalized();
        self.engine.orders.iter().for_each(|orders| orders.start_reusing());
        self.jobs.iter_mut().for_each(|job| job.is_outdated = true);
        self.tape.iter_mut().for_each(|tape| tape.is_outdated = true);
    }

    /// Does `work` with this evidence. Errors that name no file get the model's.
    pub fn solve<T>(
        &mut self,
        model: &Model,
        evidence: &Evidence,
        work: impl FnOnce(&mut Solver<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut observed = evidence.resolve(model).map_err(|error| in_source(error, model))?;
        let Some(weighted) = with_weights_as_factors(model, &mut observed)? else {
            return self.solve_observed(model, Arc::new(observed), work);
        };
        self.change_model(&weighted);
        let done = self.solve_observed(&weighted, Arc::new(observed), work);
        self.change_model(model);
        done
    }

    /// The same for evidence that is resolved.
    pub fn solve_observed<T>(
        &mut self,
        model: &Model,
        observed: Arc<Observed>,
        work: impl FnOnce(&mut Solver<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut solver = Solver::new(std::mem::take(self), model, observed);
        solver.notes = [&model.notes[..], &solver.observed.notes].concat();
        let done = work(&mut solver);
        if let Some(journal) = &solver.journal {
            journal.close(done.is_ok());
        }
        *self = Self { engine: solver.engine, normalized: solver.normalized, jobs: solver.jobs, tape: solver.tape };
        done.map_err(|error| in_source(error, model))
    }
}

impl<'m> Solver<'m> {
    fn new(Kept { engine, normalized, jobs, tape }: Kept, model: &'m Model, observed: Arc<Observed>) -> Self {
        Self {
            engine,
            model,
            observed,
            plans_as_one_process: false,
            gradient: None,
            normalized,
            jobs,
            tape,
            original: model,
            journal: None,
            stored_request: None,
            notes: Vec::new(),
            used: None,
        }
    }

    /// Does `work` on an equivalent model or other evidence, as a part of this run, whose jobs, checkpoint, notes and
    /// backend it shares. A question that both models can be asked must mean the same to both.
    pub fn nested<T>(&mut self, model: &Model, observed: Arc<Observed>, work: impl FnOnce(&mut Solver<'_>) -> T) -> T {
        let mut inner = Solver::new(Kept::default(), model, observed);
        inner.original = self.original;
        self.swap_run(&mut inner);
        let done = work(&mut inner);
        self.swap_run(&mut inner);
        done
    }

    /// Exchanges all but the model and the evidence.
    fn swap_run(&mut self, other: &mut Solver<'_>) {
        use std::mem::swap;
        swap(&mut self.engine, &mut other.engine);
        swap(&mut self.plans_as_one_process, &mut other.plans_as_one_process);
        swap(&mut self.normalized, &mut other.normalized);
        swap(&mut self.jobs, &mut other.jobs);
        swap(&mut self.tape, &mut other.tape);
        swap(&mut self.journal, &mut other.journal);
        swap(&mut self.stored_request, &mut other.stored_request);
        swap(&mut self.notes, &mut other.notes);
        swap(&mut self.used, &mut other.used);
    }

    pub fn answer<T>(&mut self, value: T, log10_evidence: f64, unfinished: Option<f64>) -> Answer<T> {
        self.notes.extend(self.journal.iter().flat_map(|journal| journal.notes()));
        let (backend, precision) = self.used.unwrap_or((Backend::Cpu, Precision::F64));
        let notes = std::mem::take(&mut self.notes);
        Answer { value, log10_evidence, backend, precision, unfinished, notes, gradient: self.gradient.take() }
    }

    pub fn precision_used(&self) -> Precision {
        self.used.map_or(self.engine.precision, |(_, precision)| precision)
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn ensure_not_cancelled(&self) -> Result<()> {
        if self.engine.cancel.as_ref().is_some_and(|cancel| cancel.load(Relaxed)) {
            Err(Error::cancelled())
        } else {
            Ok(())
        }
    }

    pub fn ensure_one_record(&self) -> Result<()> {
        match self.observed.rows() {
            1 => Ok(()),
            rows => Err(Error::new(
                ErrorKind::InvalidQuery,
                format!("this question takes one record, and {rows} are given"),
            )
            .advise("give one record, or ask for each record's likelihood, state, expectation or marginals")
            .remedy(Remedy::Likelihoods)),
        }
    }

    /// Names the record that an error is about, if there are several.
    pub fn in_record(&self, error: Error, record: usize) -> Error {
        let is_about_it = self.observed.rows() > 1 && error.kind() == ErrorKind::ImpossibleEvidence;
        if is_about_it { error.at(format!("record {}", record + 1)).remedy(Remedy::Likelihoods) } else { error }
    }

    /// `answer(record)` for each record.
    pub fn each_record<T>(&self, mut answer: impl FnMut(usize) -> Result<T>) -> Result<Vec<T>> {
        (0..self.observed.rows()).map(|record| answer(record).map_err(|error| self.in_record(error, record))).collect()
    }

    /// The question of the evidence alone, which must be one record.
    pub fn question(&self) -> Result<Question> {
        self.ensure_one_record().map(|()| self.batch_question())
    }

    pub fn batch_question(&self) -> Question {
        Question { evidence: self.observed.patterns(), ..Question::default() }
    }

    fn position_of(&self, question: &Question, goal: &Goal) -> Option<usize> {
        let serves = |job: &Job| !job.is_outdated && is_about_as_many(job.settings.records, self.observed.rows());
        self.jobs.iter().position(|job| serves(job) && job.goal == *goal && job.question == *question)
    }

    pub fn has_planned(&self, (question, goal): &(Question, Goal)) -> bool {
        self.position_of(question, goal).is_some()
    }

    /// Plans what [`execute`](Self::execute) would run.
    pub fn prepare(&mut self, (question, goal): (Question, Goal)) -> Result<()> {
        if self.observed.needs_a_tape() {
            return self.tape(tape_job::in_place_of((question, goal), &self.observed)?, self.observed.rows()).map(drop);
        }
        self.job(question, goal).map(drop)
    }

    /// Finds or plans a tape for this many records or shots, and makes it the latest job.
    pub fn tape(&mut self, question: TapeQuestion, records: usize) -> Result<&mut TapeJob> {
        self.ensure_not_cancelled()?;
        self.jobs.iter_mut().for_each(Job::unload);
        let serves =
            |tape: &TapeJob| !tape.is_outdated && is_about_as_many(tape.records, records) && tape.question == question;
        if !self.tape.as_ref().is_some_and(serves) {
            self.tape = Some(TapeJob::plan(&mut self.engine, self.model, question, records)?);
        }
        Ok(self.tape.as_mut().expect("it was just planned"))
    }

    /// Does `work` with a tape, and notes how it went.
    pub fn with_tape<T>(
        &mut self,
        question: TapeQuestion,
        records: usize,
        work: impl FnOnce(&mut TapeJob, &Observed) -> Result<T>,
    ) -> Result<T> {
        let observed = Arc::clone(&self.observed);
        let tape = self.tape(question, records)?;
        let done = work(tape, &observed)?;
        let remarks = tape.session()?.remarks();
        let device = tape.device.clone();
        self.note_device(&device, remarks.solved_on_the_host);
        if remarks.has_lost_digits {
            self.note("a value of a current is so unlikely that its density may have lost digits".into());
        }
        if self.engine.checkpoint.is_some() {
            self.note("no checkpoint was kept: signals, smoothing and gradients cannot be resumed".into());
        }
        Ok(done)
    }

    /// What a tape finds for each record. Slopes are added to `gradient`.
    pub fn run_tape(&mut self, question: TapeQuestion, wanted: &Wanted, gradient: &mut [f64]) -> Result<Vec<Found>> {
        self.with_tape(question, self.observed.rows(), |tape, observed| tape.run(observed, wanted, gradient))
    }

    /// Finds or plans a job, and makes it the latest.
    pub fn job(&mut self, question: Question, goal: Goal) -> Result<&mut Job> {
        let job = match self.position_of(&question, &goal) {
            Some(known) => self.jobs.remove(known),
            None => self.plan((question, goal), f64::INFINITY)?,
        };
        Ok(self.keep(job))
    }

    /// The job, on the backend that suits this many runs of its program.
    pub fn job_for_runs(&mut self, question: Question, goal: Goal, runs: usize) -> Result<&mut Job> {
        self.job(question, goal)?;
        let job = self.jobs.last_mut().expect("it was just found");
        choose_backend(&mut self.engine, job, runs);
        Ok(job)
    }

    pub fn keep(&mut self, job: Job) -> &mut Job {
        if self.jobs.len() == MOST_JOBS_KEPT {
            self.jobs.remove(0);
        }
        // Each job may use the whole budget, so only one holds memory.
        self.tape = None;
        self.jobs.iter_mut().for_each(Job::unload);
        self.jobs.push(job);
        self.jobs.last_mut().expect("it was just added")
    }

    /// The expected time of a job, which is infinite if the job is too large.
    pub fn time_of(&mut self, (question, goal): (Question, Goal)) -> Result<f64> {
        match self.job(question, goal) {
            Err(error) if error.kind() == ErrorKind::TooLarge => Ok(f64::INFINITY),
            job => job.map(|job| job.time_if_it_fits()),
        }
    }

    /// Whether a job takes less than this time. If so, it is kept.
    pub fn is_quicker(&mut self, job: (Question, Goal), time: f64) -> Result<bool> {
        if self.has_planned(&job) {
            return Ok(self.time_of(job)? < time);
        }
        match self.plan(job, time) {
            Err(error) if error.kind() == ErrorKind::TooLarge => Ok(false),
            planned => {
                Ok(Some(planned?).filter(|job| job.time_if_it_fits() < time).map(|job| self.keep(job)).is_some())
            }
        }
    }

    /// Plans a job without keeping it. A plan that takes longer than `time_to_beat` need not be a good one.
    pub fn plan(&mut self, (question, goal): (Question, Goal), time_to_beat: f64) -> Result<Job> {
        self.ensure_not_cancelled()?;
        let (inputs, as_one_process) = (&self.inputs(), self.plans_as_one_process);
        place(&mut self.engine, JobToPlan { model: self.model, question, goal, inputs, time_to_beat, as_one_process })
    }

    pub fn inputs(&self) -> Inputs {
        Inputs { observed: Arc::clone(&self.observed), ..Inputs::default() }
    }

    /// Whether there is a checkpoint of a run that began with this job. A query that has several ways to its answer
    /// must then go on by the same one.
    pub fn resumes(&mut self, (question, goal): &(Question, Goal), inputs: &Inputs) -> Result<bool> {
        let precision = device_of(&mut self.engine)?.precision();
        self.resumes_request(|| job_digest(question, goal, inputs, precision))
    }

    pub fn resumes_request(&mut self, request: impl FnOnce() -> u128) -> Result<bool> {
        let Some(checkpoint) = &self.engine.checkpoint else { return Ok(false) };
        let ranks = self.engine.ranks.as_deref();
        let stored = *self.stored_request.get_or_insert_with(|| stored_request(checkpoint, ranks));
        Ok(gather(ranks, stored.is_some_and(|stored| stored == request()))?.contains(&true))
    }

    /// Opens the checkpoint, if the engine keeps one, as that of a run which begins with this request.
    pub fn open_journal(&mut self, request: impl FnOnce(&Self) -> u128) -> Result<()> {
        if let (Some(checkpoint), None) = (&self.engine.checkpoint, &self.journal) {
            self.journal = Some(Journal::open(checkpoint, self.original, request(self), self.engine.ranks.as_deref())?);
        }
        Ok(())
    }

    /// Runs a job, and makes sure that its result can be trusted.
    pub fn execute(&mut self, (question, goal): (Question, Goal), inputs: Inputs) -> Result<Outputs> {
        if self.observed.needs_a_tape() {
            let rows = question.wires.iter().map(|&wire| self.model.wires[wire].dimension).product();
            let question = tape_job::in_place_of((question, goal), &self.observed)?;
            return Ok(tape_job::as_outputs(self.run_tape(question, &Wanted::Filtered, &mut [])?, rows));
        }
        let (engine, model) = (self.engine.clone(), self.model);
        let controls = Controls {
            // A search makes very many short runs with assumed values. Ranks share out shots a whole run at a time.
            progress: engine.progress.clone().filter(|_| inputs.assumed.is_empty()),
            ranks: engine.ranks.clone().filter(|_| !matches!(goal, Goal::Sample { .. })),
            cancel: engine.cancel.clone(),
            saver: None,
        };
        self.job(question, goal)?.admit(inputs.observed.rows(), engine.force)?;
        self.open_journal(|solver| {
            let job = &solver.jobs[solver.jobs.len() - 1];
            job_digest(&job.question, &job.goal, &inputs, job.device.precision())
        })?;
        let job = self.jobs.last_mut().expect("it was just found");
        let run = |job: &mut Job, purpose: Purpose, inputs: Inputs, controls: Controls| match &self.journal {
            Some(journal) => journal.run(job, model, purpose, inputs, controls),
            None => job.session()?.run(inputs, controls, None),
        };
        let trust::Trusted { outputs, device, notes } =
            trust::Checker { job, inputs: &inputs, controls: &controls, model, engine: &engine, run: &run }
                .run_and_check()?;
        self.note_device(&device, outputs.solved_on_the_host);
        let advice = self.jobs.last().and_then(|job| job.advice.clone());
        notes.into_iter().chain(advice).for_each(|note| self.note(note));
        Ok(outputs)
    }

    fn note_device(&mut self, device: &Device, solved_on_the_host: bool) {
        if device.precision() != self.engine.precision {
            let cause =
                if device.backend() == Backend::Gpu { "this GPU has no f64" } else { "the reference has no f32" };
            self.note(format!("computed in {}: {cause}", device.precision()));
        }
        if solved_on_the_host && device.backend() == Backend::Gpu {
            self.note("the limit of an evolution was solved for on the CPU".into());
        }
        if self.used.is_none_or(|(backend, _)| backend != Backend::Reference) {
            self.used = Some((device.backend(), device.precision()));
        }
    }

    /// As [`condition_on`](Self::condition_on), for what a tape has found.
    pub fn condition_on_log10(&self, log10_evidence: f64) -> Result<f64> {
        self.condition_on(Wide::from_log10(log10_evidence), 0.0).map(|_| self.as_reported(log10_evidence))
    }

    /// log₁₀ of a partition sum that something is conditioned on. `irregularity` is the share of the conditioned
    /// weights that was not real and non-negative.
    pub fn condition_on(&self, total: Wide, irregularity: f64) -> Result<f64> {
        self.condition_on_more(total, irregularity).map(|log10| self.as_reported(log10))
    }

    /// Proposition 3 is exact, where a sum would show rounding.
    pub fn as_reported(&self, log10_evidence: f64) -> f64 {
        if self.observed.is_empty() && self.normalized { 0.0 } else { log10_evidence }
    }

    /// As [`condition_on`](Self::condition_on), for a sum with more plugged in than the evidence.
    pub fn condition_on_more(&self, total: Wide, irregularity: f64) -> Result<f64> {
        let tolerance = if self.precision_used() == Precision::F32 { 1e-3 } else { 1e-7 };
        let off_axis = if total.is_zero() { 0.0 } else { (total.phase() - 1.0).norm() };
        if irregularity.max(off_axis) > tolerance && !self.model.has_probabilities_by_construction() {
            let cause = "the result is not real and non-negative, so the graph does not describe probabilities";
            return Err(Error::new(ErrorKind::InvalidQuery, cause)
                .advise("contract it to its complex exterior function")
                .remedy(Remedy::ExteriorFunction));
        }
        let nothing_known = self.observed.is_empty();
        if total.is_zero() || total.phase().re <= 0.0 {
            let cause = if nothing_known {
                "every outcome of the model has probability 0"
            } else {
                "the evidence has probability 0, so nothing can be conditioned on it"
            };
            let noise = self.notes.iter().filter(|note| *note == trust::NOISE_NOTE);
            return Err(noise.fold(Error::new(ErrorKind::ImpossibleEvidence, cause), Error::advise));
        }
        Ok(total.log10())
    }
}

/// Another plan may be better for a batch that is several times larger or smaller.
fn is_about_as_many(planned_for: usize, records: usize) -> bool {
    const OTHER_SIZE: usize = 4;
    planned_for.max(records) < OTHER_SIZE.saturating_mul(planned_for.min(records))
}
