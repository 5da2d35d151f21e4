//! Format 1, which release 0.1 wrote: copies of its types, and their conversions into today's.
//!
//! The postcard encoding has no names, so the order of the fields and variants here is the format. Never change the
//! types; change the conversions.

mod operations;
mod program;
mod snapshot;
mod tensors;
mod trajectory;
mod variables;

use std::sync::Arc;

use serde::Deserialize;

pub(in crate::query) use trajectory::trajectory_request;

use self::program::Program;
use self::snapshot::{Report, Snapshot};
use self::tensors::Stored;
use super::{contents, portable};
use crate::backend;
use crate::program::Task;

/// `None` if the body is not of this format.
pub(super) fn decode(body: &[u8]) -> Option<contents::Contents> {
    postcard::from_bytes::<Contents>(body).ok().map(Into::into)
}

#[derive(Deserialize)]
struct Contents {
    model: u128,
    request: u128,
    /// A map, which is encoded as its pairs.
    finished: Vec<(Key, Report)>,
    running: Option<Running>,
}

impl From<Contents> for contents::Contents {
    fn from(old: Contents) -> Self {
        Self {
            model: old.model,
            request: old.request,
            finished: old
                .finished
                .into_iter()
                .filter_map(|(key, report)| Some((key.converted()?, report.into())))
                .collect(),
            running: old.running.and_then(Running::converted),
        }
    }
}

#[derive(Deserialize)]
struct Key {
    job: u128,
    purpose: Purpose,
    first_shot: usize,
    shots: usize,
}

impl Key {
    /// `None` for a check that is no longer made.
    fn converted(self) -> Option<contents::Key> {
        let purpose = match self.purpose {
            Purpose::Answer => contents::Purpose::Answer,
            Purpose::InDoublePrecision => return None,
            Purpose::OnTheReference => contents::Purpose::OnTheReference,
            Purpose::Nudged => contents::Purpose::Nudged,
        };
        Some(contents::Key { job: self.job, purpose, first_shot: self.first_shot, shots: self.shots })
    }
}

#[derive(Deserialize)]
enum Purpose {
    Answer,
    InDoublePrecision,
    OnTheReference,
    Nudged,
}

#[derive(Deserialize)]
struct Running {
    key: Key,
    program: PortableProgram,
    snapshot: Snapshot,
}

impl Running {
    fn converted(self) -> Option<contents::Running> {
        let program = self.program.program.converted()?;
        let mut snapshot = backend::Snapshot::from(self.snapshot);
        // A followed loop now runs inside a loop over the records.
        if matches!(program.task, Task::Follow(_)) {
            snapshot.counters.insert(0, 0);
        }
        let constants = self.program.constants.into_iter().map(Into::into).collect();
        let program = portable::PortableProgram { program: Arc::new(program), constants };
        Some(contents::Running { key: self.key.converted()?, program, snapshot })
    }
}

#[derive(Deserialize)]
struct PortableProgram {
    program: Program,
    constants: Vec<Constant>,
}

#[derive(Deserialize)]
enum Constant {
    Whole(Stored),
    Digest(u128),
}

impl From<Constant> for portable::Constant {
    fn from(old: Constant) -> Self {
        match old {
            Constant::Whole(tensor) => Self::Whole(tensor.into()),
            Constant::Digest(digest) => Self::Digest(digest),
        }
    }
}
