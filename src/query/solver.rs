//! Plans the jobs that a query needs, chooses where each runs, and keeps them for the next run.

use std::sync::Arc;

use super::checkpoint::{Journal, PortableProgram, job_digest, model_digest};
use super::job::Job;
use super::request::in_source;
use super::{Answer, Engine, Evidence, trust};
use crate::backend::{Backend, Device, Gpu, Inputs, Precision, Report, gather};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Observed, Question};
use crate::model::Model;
use crate::plan::{Goal, Plan, PlannedContraction};
use crate::tensor::Wide;

const MOST_JOBS_KEPT: usize = 4;
/// Opening a GPU and compiling its pipelines takes about as long as this much work takes the CPU.
const WORTH_A_GPU: f64 = 2e10;

pub(super) struct Solver<'m> {
    pub engine: Engine,
    pub model: &'m Model,
    pub observed: Arc<Observed>,
    /// Samples depend on the plan, so theirs must not depend on the number of ranks.
    pub plans_as_one_process: bool,
    normalized: bool,
    /// The latest last.
    jobs: Vec<Job>,
    /// Open from the first job of a run to its end.
    journal: Option<Arc<Journal>>,
    notes: Vec<String>,
    /// What the current answer ran on.
    used: Option<(Backend, Precision)>,
}

impl<'m> Solver<'m> {
    pub fn new(engine: Engine, model: &'m Model) -> Self {
        Self {
            engine,
            model,
            observed: Arc::default(),
            plans_as_one_process: false,
            normalized: model.is_normalized(),
            jobs: Vec::new(),
            journal: None,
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
        if let Some(journal) = self.journal.take() {
            journal.close(done.is_ok());
        }
        done.map_err(|error| in_source(error, self.model))
    }

    /// Does `work` on an equivalent model as a part of this run, whose jobs, checkpoint, notes and backend it shares.
    /// A question that both models can be asked must mean the same to both.
    pub fn nested<T>(&mut self, model: &Model, observed: Arc<Observed>, work: impl FnOnce(&mut Solver<'_>) -> T) -> T {
        let outer = std::mem::replace(self, Self::new(Engine::new(), self.model));
        let evidence = Arc::clone(&outer.observed);
        let mut inner = Solver { model, observed, ..outer };
        let done = work(&mut inner);
        let Solver { engine, plans_as_one_process, normalized, jobs, journal, notes, used, .. } = inner;
        *self = Self {
            engine,
            observed: evidence,
            plans_as_one_process,
            normalized,
            jobs,
            journal,
            notes,
            used,
            model: self.model,
        };
        done
    }

    pub fn answer<T>(&mut self, value: T, log10_evidence: f64, unfinished: Option<f64>) -> Answer<T> {
        self.notes.extend(self.journal.iter().flat_map(|journal| journal.notes()));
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
            .advise("only likelihoods are computed for a batch of records")
            .remedy(Remedy::Likelihoods)),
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
        self.jobs.iter_mut().for_each(Job::unload);
        self.jobs.push(job);
        Ok(self.jobs.last_mut().expect("it was just added"))
    }

    /// The expected time of a job, which is infinite if the job is too large.
    pub fn time_of(&mut self, (question, goal): (Question, Goal)) -> Result<f64> {
        match self.job(question, goal) {
            Err(error) if error.kind() == ErrorKind::TooLarge => Ok(f64::INFINITY),
            job => job.map(|job| job.time_if_it_fits()),
        }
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
        let mut job = self.plan_together(question, goal, device)?;
        if self.engine.backend == Backend::Auto && job.admit(1, self.engine.force).is_ok() {
            self.move_to_gpu_if_faster(&mut job);
        }
        Ok(job)
    }

    /// All ranks must run one program, so they plan within the least of their budgets and take the best plan.
    fn plan_together(&self, question: Question, goal: Goal, device: Device) -> Result<Job> {
        let Some(ranks) = self.engine.ranks.as_deref() else {
            return Job::plan(self.model, (question, goal), device, &self.engine, 1);
        };
        let own_gpu = matches!(&device, Device::Gpu(gpu, _) if gpu.adapter().hardware);
        let budget = self.engine.memory.unwrap_or_else(|| {
            device.default_budget() / if own_gpu { 1 } else { ranks.on_this_machine().max(1) as u64 }
        });
        let asked = (model_digest(self.model), job_digest(&question, &goal, &self.inputs(), device.precision()));
        let (all_asked, budgets): (Vec<_>, Vec<u64>) = gather(Some(ranks), (asked, budget))?.into_iter().unzip();
        if all_asked.iter().any(|other| *other != asked) {
            return Err(Error::new(
                ErrorKind::InvalidQuery,
                "the ranks differ in their model, evidence, question or precision",
            ));
        }
        // Each makes its part of the search from a seed of its own, unless the plan must be that of one process.
        let (searchers, searcher) = if self.plans_as_one_process { (1, 0) } else { (ranks.count(), ranks.rank()) };
        let engine = Engine {
            memory: budgets.into_iter().min(),
            seed: self.engine.seed.wrapping_add(searcher as u64),
            ..self.engine.clone()
        };
        let job = Job::plan(self.model, (question, goal), device, &engine, searchers);
        // A caller may go on after a plan that is too large, so that must happen on all ranks or none.
        let all_planned = gather(Some(ranks), job.is_ok())?.into_iter().all(|planned| planned);
        let mut job = job?;
        if !all_planned {
            return Err(Error::new(ErrorKind::TooLarge, "another rank found no plan"));
        }
        let times = gather(Some(ranks), job.time_if_it_fits())?;
        let best = (0..searchers).min_by(|&a, &b| times[a].total_cmp(&times[b])).unwrap_or(0);
        let leading = (ranks.rank() == best).then(|| PortableProgram::of(job.program()));
        if let Some(program) = gather(Some(ranks), leading)?.swap_remove(best) {
            job.adopt(program.restore(job.program())?);
        }
        Ok(job)
    }

    fn move_to_gpu_if_faster(&mut self, job: &mut Job) {
        if job.program().time < WORTH_A_GPU {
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
        let least = gpu.least_worthwhile_product(precision);
        let plan = Plan::of(&job.planned, 0);
        let gaining = plan.heaviest.iter().filter(|one| one.multiply_adds() >= least * one.count);
        if gaining.map(PlannedContraction::multiply_adds).sum::<f64>() < WORTH_A_GPU {
            return;
        }
        let device = Device::Gpu(gpu, precision);
        let budget = job.budget.min(device.default_budget());
        if job.peak_bytes() <= budget as f64 {
            (job.device, job.budget) = (device, budget);
        }
    }

    pub fn inputs(&self) -> Inputs {
        Inputs {
            observed: Arc::clone(&self.observed),
            progress: self.engine.progress.clone(),
            ranks: self.engine.ranks.clone(),
            ..Inputs::default()
        }
    }

    /// Runs a job, and makes sure that its result can be trusted.
    pub fn execute(&mut self, (question, goal): (Question, Goal), inputs: Inputs) -> Result<Report> {
        let (engine, model) = (self.engine.clone(), self.model);
        self.job(question, goal)?.admit(inputs.observed.rows(), engine.force)?;
        let job = self.jobs.last_mut().expect("it was just found");
        if let (Some(checkpoint), None) = (&engine.checkpoint, &self.journal) {
            self.journal = Some(Journal::open(checkpoint, model, job, &inputs, engine.ranks.as_deref())?);
        }
        let run = |job: &mut Job, inputs: &Inputs| match &self.journal {
            Some(journal) => journal.run(job, inputs),
            None => job.session()?.run(inputs.clone(), None),
        };
        let report = run(job, &inputs)?;
        let trust::Trusted { report, device, notes } =
            trust::verify(report, trust::Origin { job, inputs: &inputs, model, engine: &engine }, &run)?;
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
        self.condition_on_more(total, irregularity).map(|log10| self.as_reported(log10))
    }

    /// Proposition 3 is exact, where a sum would show rounding.
    pub fn as_reported(&self, log10_evidence: f64) -> f64 {
        if self.observed.names.is_empty() && self.normalized { 0.0 } else { log10_evidence }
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
        let nothing_known = self.observed.names.is_empty();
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
