//! The entry point: where and how queries run.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::checkpoint::Checkpoint;
use super::job::LONGEST_UNFORCED_SECONDS;
use crate::backend::{Backend, Device, Gpu, Precision, Progress, Ranks};
use crate::error::Result;
use crate::formats::{Structure, read_structure, structure_from};
use crate::plan::order::{Effort, KnownOrders, MULTIPLY_ADDS_PER_SECOND, Network};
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
    pub(super) cancel: Option<Arc<AtomicBool>>,
    pub(super) checkpoint: Option<Checkpoint>,
    pub(super) ranks: Option<Arc<dyn Ranks>>,
    /// Those of a prepared query.
    pub(super) orders: Option<Arc<KnownOrders>>,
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
            cancel: None,
            checkpoint: None,
            ranks: None,
            orders: None,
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

    /// Once `flag` is set, as by another thread, a query ends with
    /// [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted). It first finishes the tensor operation or the search
    /// for an order that it is in. Nothing is saved, and a prepared query can run again.
    ///
    /// ```
    /// use std::sync::{Arc, atomic::AtomicBool};
    /// use qfg::{Engine, ErrorKind, Evidence, Model, Query};
    ///
    /// let model = Model::from_toml(r#"steps = [{ draw = [0.25, 0.75], to = "y" }]"#)?;
    /// let engine = Engine::new().cancel_when(Arc::new(AtomicBool::new(true)));
    /// let error = engine.run(&model, &Query::probabilities(["y"]), &Evidence::new()).unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Interrupted);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    #[must_use]
    pub fn cancel_when(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel: Some(flag), ..self }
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

    /// Finds the order with the fewest multiply-adds for a bare network in cotengra's JSON form. Returns `None` if
    /// the file is not of that form.
    pub fn plan_network(&self, path: impl AsRef<Path>) -> Result<Option<Plan>> {
        Ok(read_structure(path)?.map(|structure| self.plan_structure(structure)))
    }

    /// The same for the text of such a file.
    pub fn plan_network_json(&self, text: &str) -> Result<Option<Plan>> {
        Ok(structure_from(text)?.map(|structure| self.plan_structure(structure)))
    }

    fn plan_structure(&self, Structure { inputs, output, sizes, .. }: Structure) -> Plan {
        let entry_bytes = self.precision.entry_bytes();
        let budget = self.memory.map_or(f64::INFINITY, |bytes| bytes as f64 / entry_bytes as f64);
        Plan::of_network(&Network { inputs, output, sizes }, &self.settings(budget), entry_bytes)
    }

    /// A GPU is opened on first use, and stays with the engine.
    pub(super) fn opened_gpu(&mut self) -> Result<Gpu> {
        let gpu = self.gpu.clone().map_or_else(Gpu::new, Ok)?;
        Ok(self.gpu.insert(gpu).clone())
    }

    /// What the planner must know of this engine and a device, for a run over this many records.
    pub(super) fn settings_for(&self, device: &Device, records: usize) -> Settings {
        let (bytes, entry_bytes) = (self.memory.unwrap_or_else(|| device.default_budget()), device.entry_bytes());
        Settings {
            entry_bytes,
            records,
            // The reference checks the others, so it shares none of their short cuts.
            sweeps: device.backend() != Backend::Reference,
            sweep_limits: device.sweep_limits(),
            dispatch_time: device.dispatch_time(),
            ..self.settings((bytes / entry_bytes as u64) as f64)
        }
    }

    /// `budget` counts entries.
    fn settings(&self, budget: f64) -> Settings {
        /// Past this not even a forced job can be meant.
        const HOPELESS_SECONDS: f64 = 1e15;
        let longest_sliced =
            MULTIPLY_ADDS_PER_SECOND * if self.force { HOPELESS_SECONDS } else { LONGEST_UNFORCED_SECONDS };
        Settings {
            picture: self.picture,
            effort: self.effort,
            seed: self.seed,
            longest_sliced,
            orders: self.orders.clone().unwrap_or_default(),
            ..Settings::with_budget(budget)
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
