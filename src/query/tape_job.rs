//! One planned tape, the device that it is for, and its runs on all ranks.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::engine::Engine;
use super::job::admit_time;
use super::placement::device_of;
use crate::backend::{Backend, Controls, Device, Draws, Found, Outputs, Shots, TapeSession, Wanted, gather};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Observed, Question};
use crate::memory::format_bytes;
use crate::model::Model;
use crate::plan::{Goal, Plan, TapeQuestion, plan_tape};
use crate::program::tape::Tape;
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Wide};

pub(super) struct TapeJob {
    pub question: TapeQuestion,
    /// How many records or shots it was planned for.
    pub records: usize,
    pub device: Device,
    pub why_backend: &'static str,
    /// The model has changed since it was planned.
    pub is_outdated: bool,
    tape: Arc<Tape>,
    budget_bytes: f64,
    engine: Engine,
    session: Option<Box<dyn TapeSession>>,
}

/// The question of this evidence alone.
pub(super) fn reading(observed: &Observed) -> TapeQuestion {
    let names = observed.names.keys().chain(observed.reals.keys()).chain(observed.weights.keys());
    TapeQuestion { read: names.copied().collect(), ..TapeQuestion::default() }
}

pub(super) fn no_tape(what: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("{what} takes no real values, and no weights on outcomes"))
}

/// What a tape must be asked to give the outputs of a contraction.
pub(super) fn in_place_of((question, goal): (Question, Goal), observed: &Observed) -> Result<TapeQuestion> {
    match goal {
        Goal::Exterior | Goal::Likelihoods { .. } => {
            Ok(TapeQuestion { open: question.open, wires: question.wires, ..reading(observed) })
        }
        _ => Err(no_tape("this question").advise("ask about fewer variables").remedy(Remedy::FewerVariables)),
    }
}

/// Each final array at its true scale. It ends in a density matrix with `rows` rows.
pub(super) fn as_outputs(found: Vec<Found>, rows: usize) -> Outputs {
    let totals = found.iter().map(|found| Wide::from_log10(found.log10_evidence)).collect();
    let mut outputs = Outputs { totals, ..Outputs::default() };
    for (record, found) in found.into_iter().enumerate() {
        let Some(Stored(array)) = found.array else { continue };
        let diagonals = array.entries().chunks(rows * rows).flat_map(|matrix| matrix.iter().step_by(rows + 1));
        let trace = Wide::new(diagonals.sum::<C64>(), array.exponent());
        outputs.set_array(record, (outputs.totals[record] * trace.inverse_size()).times(&array));
    }
    outputs
}

impl TapeJob {
    pub fn plan(engine: &mut Engine, model: &Model, question: TapeQuestion, records: usize) -> Result<Self> {
        let device = device_of(engine)?;
        let mut settings = engine.settings_for(&device, records);
        if let Some(ranks) = engine.ranks.as_ref().filter(|_| engine.memory.is_none()) {
            settings.budget /= ranks.on_this_machine().max(1) as f64;
        }
        let why_backend = match engine.backend {
            Backend::Auto => "signals, smoothing and gradients go to a GPU only when that is asked for",
            _ => "it was asked for",
        };
        Ok(Self {
            tape: Arc::new(plan_tape(model, &question, &settings)?),
            budget_bytes: settings.budget * device.entry_bytes() as f64,
            question,
            records,
            device,
            why_backend,
            is_outdated: false,
            engine: engine.clone(),
            session: None,
        })
    }

    pub fn summary(&self) -> Plan {
        Plan::of_tape(&self.tape, self.records, self.device.entry_bytes())
    }

    /// Refuses a tape that cannot finish, if it is to run this often.
    pub fn admit(&self, runs: usize) -> Result<()> {
        let time = runs as f64 * self.tape.time_for(self.records);
        admit_time(time, || time.log2(), self.engine.force).map_err(|error| error.remedy(Remedy::Force))?;
        let needed = self.tape.peak * self.device.entry_bytes() as f64;
        if needed <= self.budget_bytes {
            return Ok(());
        }
        let cause = format!(
            "this needs {} of memory for states, and has {}",
            format_bytes(needed),
            format_bytes(self.budget_bytes)
        );
        Err(Error::new(ErrorKind::TooLarge, cause).advise("raise the budget").remedy(Remedy::MoreMemory))
    }

    pub fn session(&mut self) -> Result<&mut dyn TapeSession> {
        let session = match self.session.take() {
            Some(session) => session,
            None => {
                let Engine { progress, cancel, checkpoint, .. } = self.engine.clone();
                // It saves nothing, so a request to save and stop just stops it.
                let cancel = cancel.or(checkpoint.map(|checkpoint| checkpoint.stop));
                let controls = Controls { progress, cancel, ..Controls::default() };
                self.device.load_tape(Arc::clone(&self.tape), self.budget_bytes as u64, controls)?
            }
        };
        Ok(self.session.insert(session).as_mut())
    }

    /// Each rank does `work` for its part of `count` things. Returns what all found, in order.
    fn share<T: Serialize + DeserializeOwned>(
        &mut self,
        count: usize,
        work: impl FnOnce(&mut dyn TapeSession, Range<usize>) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.admit(1)?;
        let ranks = self.engine.ranks.clone();
        let (rank, rank_count) = ranks.as_ref().map_or((0, 1), |ranks| (ranks.rank(), ranks.count()));
        let own = (count * rank).div_ceil(rank_count)..(count * (rank + 1)).div_ceil(rank_count);
        let done = self.session().and_then(|session| work(session, own));
        if done.is_err() {
            // It may be halfway through a gradient.
            self.session = None;
        }
        // A fit goes on after a failure, so all ranks must hear of it.
        let have_all_done = gather(ranks.as_deref(), done.is_ok())?.into_iter().all(|is_done| is_done);
        match done? {
            own if have_all_done => gather(ranks.as_deref(), own),
            _ => Err(Error::new(ErrorKind::InvalidModel, "the model failed on the records of another rank")),
        }
    }

    /// For each record. Slopes are added to `gradient`.
    pub fn run(&mut self, observed: &Observed, wanted: &Wanted, gradient: &mut [f64]) -> Result<Vec<Found>> {
        let parts = self.share(observed.rows(), |session, rows| {
            let mut own = vec![0.0; gradient.len()];
            Ok((session.run(observed, rows, wanted, &mut own)?, own))
        })?;
        let mut all = Vec::new();
        for (found, part) in parts {
            all.extend(found);
            gradient.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        }
        Ok(all)
    }

    pub fn sample(&mut self, observed: &Observed, shots: &Shots<'_>) -> Result<Draws> {
        let parts =
            self.share(shots.numbers.len(), |session, numbers| session.sample(observed, &Shots { numbers, ..*shots }))?;
        let join = |mut all: Draws, part: Draws| {
            all.values.extend(part.values);
            all.log10_probabilities.extend(part.log10_probabilities);
            all
        };
        Ok(parts.into_iter().reduce(join).unwrap_or_default())
    }
}
