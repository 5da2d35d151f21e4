//! When a checkpoint is written, and which ones are refused.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::contents::{Contents, Key, Purpose, Running};
use super::digest::{job_digest, model_digest, model_digest_in_format_1};
use super::file::{Found, read, refusal, write};
use super::portable::PortableProgram;
use super::settings::Checkpoint;
use crate::backend::{Controls, Inputs, Outputs, Ranks, Saver, Snapshot, gather};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::query::job::Job;

/// The checkpoint of one run of a query.
pub(in crate::query) struct Journal {
    settings: Checkpoint,
    state: Mutex<State>,
}

struct State {
    contents: Contents,
    last_save: Instant,
    /// The file holds work worth keeping.
    has_progress: bool,
    notes: Vec<String>,
}

/// Each rank has a file of its own.
fn own_path(checkpoint: &Checkpoint, ranks: Option<&dyn Ranks>) -> PathBuf {
    let mut path = checkpoint.path.clone();
    if let Some(ranks) = ranks {
        path.as_mut_os_string().push(format!(".{}-of-{}", ranks.rank(), ranks.count()));
    }
    path
}

/// The digest of the first job of the run that the file is from. Opening the file reports any fault in it.
pub(in crate::query) fn stored_request(checkpoint: &Checkpoint, ranks: Option<&dyn Ranks>) -> Option<u128> {
    Some(read(&own_path(checkpoint, ranks)).ok()??.contents.request)
}

impl Journal {
    /// Reads the file or, to fail now rather than after hours, writes an empty one. `request` is the digest of the
    /// run's first job.
    pub fn open(checkpoint: &Checkpoint, model: &Model, request: u128, ranks: Option<&dyn Ranks>) -> Result<Arc<Self>> {
        let settings = Checkpoint { path: own_path(checkpoint, ranks), ..checkpoint.clone() };
        let path = &settings.path;
        let empty = Contents { model: model_digest(model), request, finished: BTreeMap::new(), running: None };
        let found = read(path).map_err(|error| error.in_file(path))?;
        let has_progress = found.is_some();
        let contents = match found {
            None => empty,
            Some(Found { version, contents }) => {
                let foreign = |what| refusal(&format!("this checkpoint belongs to {what}")).in_file(path);
                if contents.model != if version == 1 { model_digest_in_format_1(model) } else { empty.model } {
                    return Err(foreign("another model"));
                }
                if contents.request != empty.request {
                    return Err(foreign("another question, other evidence or another precision"));
                }
                // It is saved again in today's version.
                Contents { model: empty.model, ..contents }
            }
        };
        if !has_progress {
            write(path, &contents)?;
        }
        let notes = has_progress.then(|| format!("resumed from {}", path.display())).into_iter().collect();
        Ok(Arc::new(Self {
            settings,
            state: Mutex::new(State { contents, last_save: Instant::now(), has_progress, notes }),
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn notes(&self) -> Vec<String> {
        self.state().notes.clone()
    }

    pub fn close(&self, answered: bool) {
        let path = &self.settings.path;
        let state = self.state();
        // Failing here costs nothing but a file that is older than it could be, or that stays behind.
        match &self.settings.kept {
            Some(kept) if answered && state.has_progress => {
                let _ = write(path, &state.contents);
                kept.get_or_init(|| path.clone());
            }
            _ if answered || !state.has_progress => drop(std::fs::remove_file(path)),
            _ => {}
        }
    }

    /// Runs what is left of a job.
    pub fn run(
        self: &Arc<Self>,
        job: &mut Job,
        model: &Model,
        purpose: Purpose,
        inputs: Inputs,
        controls: Controls,
    ) -> Result<Outputs> {
        let digest = job_digest(&job.question, &job.goal, &inputs, job.device.precision());
        let key = Key { job: digest, purpose, first_shot: inputs.first_shot, shots: inputs.shots };
        let ranks = controls.ranks.as_deref();
        // Ranks save at different moments. They must all skip a job or all run it, and run one program.
        let finished = self.state().contents.finished.get(&key).cloned();
        if let (true, Some(outputs)) = (gather(ranks, finished.is_some())?.into_iter().all(|has| has), finished) {
            return Ok(outputs);
        }
        let running = self.state().contents.running.take_if(|running| running.key == key);
        let digest = running.as_ref().map(|running| running.program.digest());
        let all_saved_alike = gather(ranks, digest)?.iter().all(|other| *other == digest);
        let mut program = PortableProgram::of(job.program());
        let running = running.filter(|_| all_saved_alike || digest == Some(program.digest()));
        if let Some(running) = &running {
            program = running.program.clone();
            job.adopt(program.clone().restore(job, model).map_err(|error| error.in_file(&self.settings.path))?);
            job.admit(1, true)?;
        }
        let saver = Arc::new(JobSaver { journal: Arc::clone(self), key, program });
        // A search makes very many short runs with assumed values, which are quicker to repeat than to store.
        let is_worth_storing = inputs.assumed.is_empty();
        let resume = running.map(|running| running.snapshot);
        let outputs = job.session()?.run(inputs, Controls { saver: Some(saver), ..controls }, resume)?;
        if is_worth_storing {
            self.state().contents.finished.insert(key, outputs.clone());
        }
        Ok(outputs)
    }
}

struct JobSaver {
    journal: Arc<Journal>,
    key: Key,
    program: PortableProgram,
}

impl Saver for JobSaver {
    fn is_due(&self) -> bool {
        let Checkpoint { interval, stop, .. } = &self.journal.settings;
        stop.load(Ordering::Relaxed) || self.journal.state().last_save.elapsed() >= *interval
    }

    fn save(&self, snapshot: Snapshot) -> Result<()> {
        let Checkpoint { path, stop, .. } = &self.journal.settings;
        let mut state = self.journal.state();
        let stopping = stop.load(Ordering::Relaxed);
        state.contents.running = Some(Running { key: self.key, program: self.program.clone(), snapshot });
        let written = write(path, &state.contents);
        state.contents.running = None;
        state.last_save = Instant::now();
        state.has_progress |= written.is_ok();
        match written {
            Ok(()) if stopping => Err(Error::new(ErrorKind::Interrupted, "stopped, and saved here")
                .in_file(path)
                .advise("the same command resumes")),
            // A full disk should not cost the hours already spent.
            Err(error) if !stopping => {
                let note = format!("a checkpoint could not be saved, and the one before was kept: {error}");
                if !state.notes.contains(&note) {
                    state.notes.push(note);
                }
                Ok(())
            }
            written => written,
        }
    }
}
