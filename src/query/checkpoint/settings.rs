//! What a caller says about checkpoints.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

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
    pub(super) path: PathBuf,
    pub(super) interval: Duration,
    pub(in crate::query) stop: Arc<AtomicBool>,
    /// Present if the file is to outlast the run: its name on this rank, once that is known.
    pub(super) kept: Option<Arc<OnceLock<PathBuf>>>,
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

    /// Once `flag` is set, as by a signal handler, the run saves and ends with
    /// [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted).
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
