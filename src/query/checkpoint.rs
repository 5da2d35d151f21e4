//! The checkpoint file: when it is written, what it holds, and which ones are refused.
//!
//! It holds the running job's program as well as its state, so resuming does not depend on planning the same way
//! twice. The layout is [`MAGIC`], the version as four little-endian bytes, [`Contents`] in the postcard encoding, and
//! the XXH3-128 hash of all that.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::job::{Job, Purpose};
use super::portable::{Digest, PortableProgram, job_digest, model_digest};
use crate::backend::{Inputs, Ranks, Report, Saver, Snapshot, gather};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::write_atomically;
use crate::model::Model;
use crate::plan::Goal;

const MAGIC: &[u8] = b"qfg checkpoint\n";
const VERSION: u32 = 1;

/// Where and when a run saves itself. The file is removed once the run has its answer.
///
/// ```
/// use std::sync::{Arc, atomic::AtomicBool};
/// use qfg::{Checkpoint, Engine, ErrorKind, Evidence, Model, Query};
///
/// let model = Model::from_toml(r#"steps = [{ draw = [0.25, 0.75], to = "y" }]"#)?;
/// let (query, folder) = (Query::probabilities(["y"]), tempfile::tempdir()?);
/// let checkpoint = Checkpoint::new(folder.path().join("run.qfg"));
///
/// let stopped = Engine::new().checkpoint(checkpoint.clone().stop_when(Arc::new(AtomicBool::new(true))));
/// assert_eq!(stopped.run(&model, &query, &Evidence::new()).unwrap_err().kind(), ErrorKind::Interrupted);
/// let resumed = Engine::new().checkpoint(checkpoint).run(&model, &query, &Evidence::new())?;
/// assert_eq!(resumed.value.probabilities, [0.25, 0.75]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Checkpoint {
    path: PathBuf,
    interval: Duration,
    stop: Arc<AtomicBool>,
    /// Present if the file is to outlast the run: its name on this rank, once that is known.
    kept: Option<Arc<OnceLock<PathBuf>>>,
}

impl Checkpoint {
    /// Saves to this file every minute. Each of several ranks adds its number to the name.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), interval: Duration::from_secs(60), stop: Arc::default(), kept: None }
    }

    /// Sets the time from the end of one save to the next.
    #[must_use]
    pub fn every(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// Once `flag` is set, as by a signal handler, the run saves and ends with [`ErrorKind::Interrupted`].
    #[must_use]
    pub fn stop_when(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// Leaves the file of a run that has saved itself, with its results, until [`discard`](Self::discard) is called on
    /// this or a clone. So the work survives a failure to store the answer.
    #[must_use]
    pub fn keep_until_discarded(self) -> Self {
        Self { kept: Some(Arc::default()), ..self }
    }

    /// Removes the file that a finished run has left.
    pub fn discard(&self) {
        if let Some(path) = self.kept.as_ref().and_then(|kept| kept.get()) {
            // A file that stays behind only lets the same run resume.
            let _ = std::fs::remove_file(path);
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Contents {
    model: u128,
    /// The digest of the query's first job.
    request: u128,
    finished: BTreeMap<Key, Report>,
    running: Option<Running>,
}

/// A job's digest, its purpose, its first shot and its number of shots.
type Key = (u128, Purpose, usize, usize);

#[derive(Serialize, Deserialize)]
struct Running {
    key: Key,
    program: PortableProgram,
    snapshot: Snapshot,
}

/// The checkpoint of one run of a query.
pub(super) struct Journal {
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

impl Journal {
    /// Reads the file or, to fail now rather than after hours, writes an empty one.
    pub fn open(
        checkpoint: &Checkpoint,
        model: &Model,
        first: &Job,
        inputs: &Inputs,
        ranks: Option<&dyn Ranks>,
    ) -> Result<Arc<Self>> {
        let mut settings = checkpoint.clone();
        if let Some(ranks) = ranks {
            settings.path.as_mut_os_string().push(format!(".{}-of-{}", ranks.rank(), ranks.count()));
        }
        let (path, model, request) = (&settings.path, model_digest(model), key(first, inputs).0);
        let found = read(path).map_err(|error| error.in_file(path))?;
        if let Some(other) = found.as_ref().filter(|found| (found.model, found.request) != (model, request)) {
            let what = if other.model == model {
                "another question, other evidence or another precision"
            } else {
                "another model"
            };
            return Err(refusal(&format!("this checkpoint belongs to {what}")).in_file(path));
        }
        let has_progress = found.is_some();
        let contents = found.unwrap_or(Contents { model, request, finished: BTreeMap::new(), running: None });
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
        let (path, state) = (&self.settings.path, self.state());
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
    pub fn run(self: &Arc<Self>, job: &mut Job, inputs: &Inputs) -> Result<Report> {
        let (key, ranks) = (key(job, inputs), inputs.ranks.as_deref());
        // Ranks save at different moments. They must all skip a job or all run it, and run one program.
        let finished = self.state().contents.finished.get(&key).cloned();
        if let (true, Some(report)) = (gather(ranks, finished.is_some())?.into_iter().all(|has| has), finished) {
            return Ok(report);
        }
        let running = self.state().contents.running.take_if(|running| running.key == key);
        let digest = running.as_ref().map(|running| running.program.digest());
        let all_saved_alike = gather(ranks, digest)?.iter().all(|other| *other == digest);
        let mut program = PortableProgram::of(job.program());
        let running = running.filter(|_| all_saved_alike || digest == Some(program.digest()));
        if let Some(running) = &running {
            program = running.program.clone();
            job.adopt(program.clone().restore(job.program()).map_err(|error| error.in_file(&self.settings.path))?);
            job.admit(1, true)?;
        }
        let saver = Arc::new(JobSaver { journal: Arc::clone(self), key, program });
        let report = job
            .session()?
            .run(Inputs { saver: Some(saver), ..inputs.clone() }, running.map(|running| running.snapshot))?;
        // A search makes very many short runs with assumed values, which are quicker to repeat than to store.
        if inputs.assumed.is_empty() {
            self.state().contents.finished.insert(key, report.clone());
        }
        Ok(report)
    }
}

fn key(job: &Job, inputs: &Inputs) -> Key {
    let shots = if let Goal::Sample { shots } = job.goal { shots } else { 0 };
    (job_digest(&job.question, &job.goal, inputs, job.device.precision()), job.purpose, inputs.first_shot, shots)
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
        let (Checkpoint { path, stop, .. }, mut state) = (&self.journal.settings, self.journal.state());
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

fn refusal(cause: &str) -> Error {
    Error::new(ErrorKind::Format, cause).advise("it is left as it is: name another file, or delete it to start anew")
}

fn read(path: &Path) -> Result<Option<Contents>> {
    let bytes = match std::fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Ok(metadata) if !metadata.is_file() => return Err(refusal("this is not a plain file")),
        _ => std::fs::read(path).map_err(|error| Error::io(path, &error))?,
    };
    let damaged = || refusal("this checkpoint is damaged or cut short");
    let rest =
        bytes.strip_prefix(MAGIC).ok_or_else(|| refusal("this is not a qfg checkpoint, or its start is damaged"))?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(damaged)?;
    let (body, hash) = rest.split_last_chunk().ok_or_else(damaged)?;
    if twox_hash::XxHash3_128::oneshot(&bytes[..bytes.len() - hash.len()]) != u128::from_le_bytes(*hash) {
        return Err(damaged());
    }
    match u32::from_le_bytes(*version) {
        VERSION => postcard::from_bytes(body).map(Some).map_err(|_| damaged()),
        newer => Err(refusal(&format!("this checkpoint has format version {newer}, which needs a later qfg"))),
    }
}

fn write(path: &Path, contents: &Contents) -> Result<()> {
    write_atomically(path, |out| {
        let mut hashed = io::BufWriter::with_capacity(1 << 16, Digest::through(out));
        hashed.write_all(&[MAGIC, &VERSION.to_le_bytes()].concat())?;
        let encoded = postcard::to_io(contents, &mut hashed).map(drop);
        // The encoder hides the cause of a failed write, and flushing meets it again.
        let hashed = hashed.into_inner().map_err(io::IntoInnerError::into_error)?;
        encoded.map_err(io::Error::other)?;
        let hash = hashed.value();
        hashed.1.write_all(&hash.to_le_bytes())
    })
}
