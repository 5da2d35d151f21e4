//! Runs a query as every command does: with progress, notes, checkpoints and ranks.

use std::sync::OnceLock;

use qfg::{Answer, Backend, Checkpoint, Engine, Model, Query};

use crate::failure::{Failure, Outcome};
use crate::options::{Common, EvidenceOptions, ModelOptions};
use crate::output::{Report, warn};
use crate::progress::Progress;
use crate::{cluster, help, signals};

static CHECKPOINT: OnceLock<Checkpoint> = OnceLock::new();

/// To be called once the result is safely written.
pub fn discard_checkpoint() {
    CHECKPOINT.get().into_iter().for_each(Checkpoint::discard);
}

impl Common {
    pub fn run<T>(&self, model: &Model, query: &Query<T>) -> Outcome<Answer<T>> {
        let mut engine = cluster::attach(self.engine.build()?);
        if let Some(path) = &self.checkpoint {
            let checkpoint = Checkpoint::new(path).every(self.checkpoint_every).stop_when(signals::stop_flag()?);
            engine = engine.checkpoint(CHECKPOINT.get_or_init(|| checkpoint.keep_until_discarded()).clone());
        }
        run(engine, model, query, &self.evidence)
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
    run(Engine::new().backend(Backend::Cpu).force(force), &model.load()?, query, evidence)
}

fn run<T>(engine: Engine, model: &Model, query: &Query<T>, evidence: &EvidenceOptions) -> Outcome<Answer<T>> {
    let (evidence, progress) = (evidence.load()?, Progress::new());
    let answer = progress.attach(engine).run(model, query, &evidence)?;
    drop(progress);
    if cluster::rank().is_some_and(|rank| rank > 0) {
        return Err(Failure::NobodyListens);
    }
    answer.notes.iter().for_each(|note| warn(&format!("{note}{}", help::for_note(note))));
    if let Some(left) = answer.unfinished.filter(|&left| left > 0.0) {
        warn(&format!("with probability {left:.3e} a `while` loop was cut off at its bound; --loop-bound raises it"));
    }
    Ok(answer)
}
