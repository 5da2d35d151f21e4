//! Plans the jobs that a query needs, chooses where each runs, and keeps them for the next run.

use std::sync::Arc;

use super::request::in_source;
use super::{Answer, Engine, Evidence, trust};
use crate::backend::{Backend, Device, Gpu, Inputs, Precision, Report, Session};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Graph, Node, Observed, Question};
use crate::memory::format_bytes;
use crate::model::Model;
use crate::plan::order::MULTIPLY_ADDS_PER_SECOND;
use crate::plan::{Goal, Plan, Planned, PlannedContraction, Program, Settings, plan};
use crate::tensor::Wide;

const MOST_JOBS_KEPT: usize = 4;
const LONGEST_UNFORCED_SECONDS: f64 = 86_400.0;
/// Opening a GPU and compiling its pipelines takes about as long as this much work takes the CPU.
const WORTH_A_GPU: f64 = 2e10;
/// And starting a kernel as long as this much.
const WORTH_A_DISPATCH: f64 = 1e6;

pub(super) struct Solver<'m> {
    pub engine: Engine,
    pub model: &'m Model,
    pub observed: Arc<Observed>,
    normalized: bool,
    /// The latest last.
    jobs: Vec<Job>,
    notes: Vec<String>,
    /// What the current answer ran on.
    used: Option<(Backend, Precision)>,
}

pub(super) struct Job {
    pub question: Question,
    pub goal: Goal,
    pub planned: Planned,
    pub device: Device,
    pub budget: u64,
    /// Its factors, with every pass counted: rounding errors grow at most in proportion.
    pub factor_count: f64,
    session: Option<Box<dyn Session>>,
}

impl Job {
    pub fn plan(model: &Model, question: Question, goal: Goal, device: Device, engine: &Engine) -> Result<Self> {
        let budget = engine.memory.unwrap_or_else(|| device.default_budget());
        let settings = Settings {
            picture: engine.picture,
            effort: engine.effort,
            seed: engine.seed,
            budget: (budget / device.entry_bytes() as u64) as f64,
            // A sweep hands states over with one exponent for all entries, which the reference must not.
            fuse: device.backend() != Backend::Reference,
        };
        let graph = Graph::of(model, &question)?;
        let (planned, factor_count) =
            (plan(&graph, &goal, settings)?, graph.nodes.iter().map(Node::unrolled_count).sum());
        Ok(Self { question, goal, planned, device, budget, factor_count, session: None })
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.planned.program
    }

    pub fn session(&mut self) -> Result<&mut dyn Session> {
        let program = &self.planned.program;
        let session = match self.session.take() {
            Some(session) => session,
            None => self.device.load(Arc::clone(program), program.constants.clone(), self.budget)?,
        };
        Ok(self.session.insert(session).as_mut())
    }

    pub fn peak_bytes(&self) -> f64 {
        self.program().peak * self.device.entry_bytes() as f64
    }

    /// Refuses a job that cannot finish, if it is to run this many times.
    pub fn admit(&self, runs: usize, force: bool) -> Result<()> {
        let seconds = self.program().time * runs as f64 / MULTIPLY_ADDS_PER_SECOND;
        if seconds > LONGEST_UNFORCED_SECONDS && !force {
            let cost = Plan::of(&self.planned, 0).log2_cost + (runs as f64).log2();
            let cause = format!("this would take about 2^{cost:.1} multiply-adds, or {}", format_long_time(seconds));
            let advice =
                "ask about fewer variables, search longer for an order with --seconds, or run it anyway with --force";
            return Err(Error::new(ErrorKind::TooLarge, cause).advise(advice));
        }
        if self.peak_bytes() > self.budget as f64 {
            let (needed, budget) = (format_bytes(self.peak_bytes()), format_bytes(self.budget as f64));
            let cause = format!("this needs {needed} of memory for tensors, and cannot be sliced to fit in {budget}");
            return Err(
                Error::new(ErrorKind::TooLarge, cause).advise("raise the budget with --memory, or use --precision f32")
            );
        }
        Ok(())
    }
}

fn format_long_time(seconds: f64) -> String {
    match seconds / 86_400.0 {
        days if days < 1000.0 => format!("{days:.1} days"),
        days => format!("{:.1e} years", (days / 365.25).min(f64::MAX)),
    }
}

impl<'m> Solver<'m> {
    pub fn new(engine: Engine, model: &'m Model) -> Self {
        Self {
            engine,
            model,
            observed: Arc::default(),
            normalized: model.is_normalized(),
            jobs: Vec::new(),
            notes: Vec::new(),
            used: None,
        }
    }

    /// Does `work` with this evidence. Errors that name no file get the model's.
    pub fn within<T>(&mut self, evidence: &Evidence, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        (self.used, self.notes) = (None, Vec::new());
        let done = evidence.resolve(self.model).and_then(|observed| {
            self.observed = Arc::new(observed);
            work(self)
        });
        done.map_err(|error| in_source(error, self.model))
    }

    pub fn answer<T>(&mut self, value: T, log10_evidence: f64, unfinished: Option<f64>) -> Answer<T> {
        let (backend, precision) = self.used.unwrap_or((Backend::Cpu, Precision::F64));
        Answer { value, log10_evidence, backend, precision, unfinished, notes: std::mem::take(&mut self.notes) }
    }

    pub fn precision_used(&self) -> Precision {
        self.used.map_or(self.engine.precision, |(_, precision)| precision)
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// The question of the evidence alone, which must be one record.
    pub fn question(&self) -> Result<Question> {
        match self.observed.rows() {
            1 => Ok(self.batch_question()),
            rows => Err(Error::new(
                ErrorKind::InvalidQuery,
                format!("this question takes one record, and {rows} are given"),
            )
            .advise("only `likelihood` takes a batch of records")),
        }
    }

    pub fn batch_question(&self) -> Question {
        Question { evidence: self.observed.patterns(), ..Question::default() }
    }

    pub fn latest_job(&self) -> &Job {
        self.jobs.last().expect("a prepared query has a job")
    }

    /// Finds or plans a job, and makes it the latest.
    pub fn job(&mut self, question: Question, goal: Goal) -> Result<&mut Job> {
        let job = match self.jobs.iter().position(|job| job.goal == goal && job.question == question) {
            Some(known) => self.jobs.remove(known),
            None => self.plan(question, goal)?,
        };
        if self.jobs.len() == MOST_JOBS_KEPT {
            self.jobs.remove(0);
        }
        // Each job may use the whole budget, so only one holds memory.
        self.jobs.iter_mut().for_each(|other| other.session = None);
        self.jobs.push(job);
        Ok(self.jobs.last_mut().expect("it was just added"))
    }

    pub fn plan(&mut self, question: Question, goal: Goal) -> Result<Job> {
        let precision = self.engine.precision;
        let device = match self.engine.backend {
            Backend::Reference => Device::Reference,
            Backend::Gpu => {
                let gpu = self.engine.gpu.clone().map_or_else(Gpu::new, Ok)?;
                let precision = if gpu.adapter().supports_f64 { precision } else { Precision::F32 };
                Device::Gpu(self.engine.gpu.insert(gpu).clone(), precision)
            }
            Backend::Auto | Backend::Cpu => Device::Cpu(precision),
        };
        let mut job = Job::plan(self.model, question, goal, device, &self.engine)?;
        if self.engine.backend == Backend::Auto && job.admit(1, self.engine.force).is_ok() {
            self.move_to_gpu_if_faster(&mut job);
        }
        Ok(job)
    }

    fn move_to_gpu_if_faster(&mut self, job: &mut Job) {
        if job.program().time < WORTH_A_GPU {
            return;
        }
        let large = |one: &&PlannedContraction| one.multiply_adds() >= WORTH_A_DISPATCH * one.count;
        if Plan::of(&job.planned, 0).heaviest.iter().filter(large).map(PlannedContraction::multiply_adds).sum::<f64>()
            < WORTH_A_GPU
        {
            return;
        }
        let precision = self.engine.precision;
        let suits = |adapter: &crate::backend::Adapter| {
            adapter.hardware && (adapter.supports_f64 || precision == Precision::F32)
        };
        if self.engine.gpu.is_none() && Gpu::adapters().iter().any(suits) {
            self.engine.gpu = Gpu::new().ok();
        }
        let Some(gpu) = self.engine.gpu.clone().filter(|gpu| suits(gpu.adapter())) else { return };
        let device = Device::Gpu(gpu, precision);
        let budget = job.budget.min(device.default_budget());
        if job.peak_bytes() <= budget as f64 {
            (job.device, job.budget) = (device, budget);
        }
    }

    pub fn inputs(&self) -> Inputs {
        Inputs { observed: Arc::clone(&self.observed), progress: self.engine.progress.clone(), ..Inputs::default() }
    }

    /// Runs a job, and makes sure that its result can be trusted.
    pub fn execute(&mut self, (question, goal): (Question, Goal), inputs: Inputs) -> Result<Report> {
        let (engine, model) = (self.engine.clone(), self.model);
        let job = self.job(question, goal)?;
        job.admit(inputs.observed.rows(), engine.force)?;
        let report = job.session()?.run(inputs.clone())?;
        let trust::Trusted { report, device, notes } = trust::verify(report, job, &inputs, model, &engine)?;
        if device.precision() != engine.precision {
            let cause =
                if device.backend() == Backend::Gpu { "this GPU has no f64" } else { "the reference has no f32" };
            self.note(format!("computed in {}: {cause}", device.precision()));
        }
        notes.into_iter().for_each(|note| self.note(note));
        if self.used.is_none_or(|(backend, _)| backend != Backend::Reference) {
            self.used = Some((device.backend(), device.precision()));
        }
        Ok(report)
    }

    /// log₁₀ of a partition sum that something is conditioned on. `irregularity` is the share of the conditioned
    /// weights that was not real and non-negative.
    pub fn condition_on(&self, total: Wide, irregularity: f64) -> Result<f64> {
        let tolerance = if self.precision_used() == Precision::F32 { 1e-3 } else { 1e-7 };
        let off_axis = if total.is_zero() { 0.0 } else { (total.phase() - 1.0).norm() };
        if irregularity.max(off_axis) > tolerance && !self.model.has_probabilities_by_construction() {
            let cause = "the result is not real and non-negative, so the graph does not describe probabilities";
            return Err(
                Error::new(ErrorKind::InvalidQuery, cause).advise("`contract` gives its complex exterior function")
            );
        }
        let nothing_known = self.observed.names.is_empty();
        if total.is_zero() || total.phase().re <= 0.0 {
            let cause = if nothing_known {
                "every outcome of the model has probability 0"
            } else {
                "the evidence has probability 0, so nothing can be conditioned on it"
            };
            return Err(Error::new(ErrorKind::ImpossibleEvidence, cause));
        }
        // Proposition 3 is exact, where a sum would show rounding.
        Ok(if nothing_known && self.normalized { 0.0 } else { total.log10() })
    }
}
