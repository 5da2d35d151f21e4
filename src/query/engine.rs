//! The entry point: where and how queries run.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::distribution::unfinished;
use super::job::LONGEST_UNFORCED_SECONDS;
use super::solver::Solver;
use super::{Answer, Checkpoint, Evidence, Query};
use crate::backend::{Backend, Gpu, Precision, Progress, Ranks};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::plan::order::{Effort, MULTIPLY_ADDS_PER_SECOND, Network};
use crate::plan::{Picture, Plan, Settings};

/// Plans and runs queries. The default is f64 on the best backend, within the memory that is free.
///
/// ```
/// use qfg::{Backend, Engine, Evidence, Model, Query, Step, Tensor};
///
/// let model = Model::builder()
///     .wire("a", 2)
///     .wire("b", 2)
///     .step(Step::unitary(Tensor::builtin("H")?, ["a"]))
///     .step(Step::unitary(Tensor::builtin("CNOT")?, ["a", "b"]))
///     .step(Step::measure(["a"], "x"))
///     .step(Step::measure(["b"], "y"))
///     .build()?;
/// let engine = Engine::new().backend(Backend::Cpu);
/// let answer = engine.run(&model, &Query::probabilities(["y"]), &Evidence::new().given("x", 1))?;
/// assert_eq!(answer.value.probabilities, [0.0, 1.0]);
/// assert!((answer.log10_evidence - 0.5f64.log10()).abs() < 1e-12);
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    pub(super) backend: Backend,
    pub(super) precision: Precision,
    pub(super) picture: Picture,
    pub(super) memory: Option<u64>,
    pub(super) effort: Effort,
    pub(super) seed: u64,
    pub(super) force: bool,
    pub(super) gpu: Option<Gpu>,
    pub(super) progress: Option<Progress>,
    pub(super) checkpoint: Option<Checkpoint>,
    pub(super) ranks: Option<Arc<dyn Ranks>>,
}

impl Default for Engine {
    fn default() -> Self {
        Self {
            backend: Backend::Auto,
            precision: Precision::F64,
            picture: Picture::Auto,
            memory: None,
            effort: Effort::Auto,
            seed: 0,
            force: false,
            gpu: None,
            progress: None,
            checkpoint: None,
            ranks: None,
        }
    }
}

impl Engine {
    /// The default engine.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses what does the arithmetic.
    #[must_use]
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// Gives the GPU to use whenever the backend takes one, such as a host's own from [`Gpu::from_device`].
    #[must_use]
    pub fn gpu(self, gpu: Gpu) -> Self {
        Self { gpu: Some(gpu), ..self }
    }

    /// Chooses the precision. A GPU without f64 uses f32, and the reference always f64; the answer notes either.
    #[must_use]
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Forces a contraction order.
    #[must_use]
    pub fn picture(self, picture: Picture) -> Self {
        Self { picture, ..self }
    }

    /// Sets the budget for tensors, in bytes. The planner slices to stay inside it.
    #[must_use]
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Searches this long for a contraction order, instead of as long as the job is worth.
    #[must_use]
    pub fn search_time(self, time: std::time::Duration) -> Self {
        Self { effort: Effort::Seconds(time.as_secs_f64()), ..self }
    }

    /// Seeds the search for a contraction order.
    #[must_use]
    pub fn search_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Runs jobs that are expected to take more than a day, which are otherwise refused.
    #[must_use]
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// Calls `report` now and then with the fraction of the current contraction that is done.
    #[must_use]
    pub fn on_progress(self, report: impl Fn(f64) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }

    /// Saves each run as it goes, and resumes one that was saved.
    #[must_use]
    pub fn checkpoint(self, checkpoint: Checkpoint) -> Self {
        Self { checkpoint: Some(checkpoint), ..self }
    }

    /// Shares out slices, records and shots among these processes.
    #[must_use]
    pub fn ranks(self, ranks: impl Ranks + 'static) -> Self {
        Self { ranks: (ranks.count() > 1).then(|| Arc::new(ranks) as Arc<dyn Ranks>), ..self }
    }

    /// Plans a query and runs it once.
    pub fn run<T>(&self, model: &Model, query: &Query<T>, evidence: &Evidence) -> Result<Answer<T>> {
        Prepared { solver: Solver::new(self.clone(), model), query: query.clone() }.run(evidence)
    }

    /// Plans a query for evidence like this, to be inspected or run many times.
    pub fn prepare<'m, T>(&self, model: &'m Model, query: &Query<T>, evidence: &Evidence) -> Result<Prepared<'m, T>> {
        let mut solver = Solver::new(self.clone(), model);
        solver.within(evidence, |solver| {
            let (question, goal) = query.0.pose(solver)?;
            solver.job(question, goal).map(drop)
        })?;
        Ok(Prepared { solver, query: query.clone() })
    }

    /// Finds the order with the fewest multiply-adds for a bare network in cotengra's JSON form. Returns `None` if
    /// the file is not of that form.
    pub fn plan_network(&self, path: impl AsRef<Path>) -> Result<Option<Plan>> {
        let entry_bytes = self.precision.entry_bytes();
        let budget = self.memory.map_or(f64::INFINITY, |bytes| bytes as f64 / entry_bytes as f64);
        let network = crate::formats::read_structure(path)?.map(|read| Network {
            inputs: read.inputs,
            output: read.output,
            sizes: read.sizes,
        });
        Ok(network.map(|network| Plan::of_network(&network, &self.settings(budget), entry_bytes)))
    }

    /// `budget` counts entries.
    pub(super) fn settings(&self, budget: f64) -> Settings {
        /// Past this not even a forced job can be meant.
        const HOPELESS_SECONDS: f64 = 1e15;
        let longest_sliced =
            MULTIPLY_ADDS_PER_SECOND * if self.force { HOPELESS_SECONDS } else { LONGEST_UNFORCED_SECONDS };
        Settings {
            picture: self.picture,
            effort: self.effort,
            seed: self.seed,
            ranks: 1,
            budget,
            fuse: true,
            longest_sliced,
        }
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = out.debug_struct("Engine");
        fields.field("backend", &self.backend).field("precision", &self.precision).field("picture", &self.picture);
        fields.field("memory", &self.memory).finish_non_exhaustive()
    }
}

/// A planned query, whose tensors stay on the backend between runs.
///
/// The plan depends on which variables the evidence knows, not on their values. Evidence about other variables is
/// planned anew.
///
/// ```
/// use qfg::{Engine, Evidence, Model, Query};
///
/// let model = Model::from_toml(r#"steps = [
///     { draw = [0.5, 0.5], to = "sent" },
///     { draw = [[0.9, 0.1], [0.1, 0.9]], select = ["sent"], to = "received" },
/// ]"#)?;
/// let received = |value| Evidence::new().given("received", value);
/// let mut posterior = Engine::new().prepare(&model, &Query::probabilities(["sent"]), &received(0))?;
/// assert_eq!(posterior.plan().slices, 1.0);
/// for value in [0, 1] {
///     assert!((posterior.run(&received(value))?.value.probabilities[value] - 0.9).abs() < 1e-12);
/// }
/// # Ok::<(), qfg::Error>(())
/// ```
pub struct Prepared<'m, T> {
    solver: Solver<'m>,
    query: Query<T>,
}

impl<T> Prepared<'_, T> {
    /// Answers the query, given this evidence.
    pub fn run(&mut self, evidence: &Evidence) -> Result<Answer<T>> {
        self.solver.within(evidence, |solver| {
            let unfinished = match unfinished(solver) {
                Err(error) if error.kind() == ErrorKind::TooLarge => {
                    solver.note("the probability that a `while` loop was cut off is too costly to compute".into());
                    None
                }
                found => found?,
            };
            let (value, log10_evidence) = self.query.0.answer(solver)?;
            Ok(solver.answer(value, log10_evidence, unfinished))
        })
    }

    /// What the latest plan costs.
    pub fn plan(&self) -> Plan {
        let job = self.solver.latest_job();
        Plan::of(&job.planned, job.device.entry_bytes())
    }

    /// The backend that the latest plan is for; never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.solver.latest_job().device.backend()
    }

    /// The precision that the latest plan is for.
    pub fn precision(&self) -> Precision {
        self.solver.latest_job().device.precision()
    }
}

impl<T> fmt::Debug for Prepared<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Prepared").field("query", &self.query).finish_non_exhaustive()
    }
}
