//! Runs a query as every command does: with progress, notes, scans, checkpoints and ranks.

use std::collections::HashSet;
use std::sync::OnceLock;

use qfg::{Answer, Backend, Checkpoint, Engine, Evidence, Model, Query, Tensor};

use crate::answers::Answers;
use crate::failure::{Failure, Outcome};
use crate::options::{Common, EvidenceOptions, ModelOptions};
use crate::output::{Report, warn};
use crate::progress::Progress;
use crate::scan::{Scan, ScanOption};
use crate::table::short;
use crate::{cluster, help, signals};

static CHECKPOINT: OnceLock<Checkpoint> = OnceLock::new();

/// To be called once the result is safely written.
pub fn discard_checkpoint() {
    CHECKPOINT.get().into_iter().for_each(Checkpoint::discard);
}

impl Common {
    /// A scanned parameter has its first value, so a circuit's input needs no other.
    pub fn load(&self, scan: &ScanOption) -> Outcome<Model> {
        self.model.load_with(scan.scan.as_ref().map(|scan| (&*scan.name, scan.values[0])))
    }

    pub fn run<'a, T>(&self, model: &Model, query: &Query<T>, scan: &'a ScanOption) -> Outcome<Answers<'a, T>> {
        let mut engine = cluster::attach(self.engine.build()?);
        if let Some(path) = &self.checkpoint {
            let checkpoint = Checkpoint::new(path).every(self.checkpoint_every).stop_when(signals::stop_flag()?);
            engine = engine.checkpoint(CHECKPOINT.get_or_init(|| checkpoint.keep_until_discarded()).clone());
        }
        let evidence = self.evidence.load()?;
        let all = match &scan.scan {
            Some(scan) => run_scan(engine, model, query, &evidence, scan)?,
            None => vec![run_once(engine, model, query, &evidence)?],
        };
        announce(&all)?;
        Ok(Answers { all, scan: scan.scan.as_ref(), json: self.json })
    }

    pub fn report(&self) -> Report {
        Report::new(self.json)
    }
}

/// For the queries that only the CPU takes.
pub fn run_on_cpu<T>(
    (model, evidence): (&ModelOptions, &EvidenceOptions),
    query: &Query<T>,
    force: bool,
) -> Outcome<Answer<T>> {
    let answer = run_once(Engine::new().backend(Backend::Cpu).force(force), &model.load()?, query, &evidence.load()?)?;
    announce(std::slice::from_ref(&answer)).map(|()| answer)
}

fn run_once<T>(engine: Engine, model: &Model, query: &Query<T>, evidence: &Evidence) -> Outcome<Answer<T>> {
    let progress = Progress::new(1);
    Ok(progress.attach(engine).run(model, query, evidence)?)
}

fn run_scan<T>(
    engine: Engine,
    model: &Model,
    query: &Query<T>,
    evidence: &Evidence,
    scan: &Scan,
) -> Outcome<Vec<Answer<T>>> {
    let progress = Progress::new(scan.values.len());
    let mut prepared = progress.attach(engine).prepare(model, query, evidence)?;
    let mut answer_at = |value: f64| {
        prepared.set_parameters([(&*scan.name, Tensor::real([], [value])?)])?;
        prepared.run(evidence).inspect(|_| progress.end_run())
    };
    let locate = |value: f64, error| {
        Failure::Request(format!("at {} = {}: {}", scan.name, short(value), Failure::Library(error)))
    };
    scan.values.iter().map(|&value| answer_at(value).map_err(|error| locate(value, error))).collect()
}

/// Shows each note once. Only the first rank goes on from here.
pub fn announce<T>(answers: &[Answer<T>]) -> Outcome {
    if cluster::rank().is_some_and(|rank| rank > 0) {
        return Err(Failure::NobodyListens);
    }
    let mut shown = HashSet::new();
    for note in answers.iter().flat_map(|answer| &answer.notes).filter(|&note| shown.insert(note)) {
        warn(&format!("{note}{}", help::for_note(note)));
    }
    let left = answers.iter().filter_map(|answer| answer.unfinished).fold(0.0, f64::max);
    if left > 0.0 {
        warn(&format!("with probability {left:.3e} a `while` loop was cut off at its bound; --loop-bound raises it"));
    }
    Ok(())
}
