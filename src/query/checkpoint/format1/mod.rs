//! Format 1, which release 0.1 wrote: copies of its types, and their conversions into today's.
//!
//! The postcard encoding has no names, so the order of the fields and variants here is the format. Never change the
//! types; change the conversions.

mod operations;
mod program;
mod snapshot;
mod tensors;
mod variables;

use std::sync::Arc;

use serde::Deserialize;

use self::program::Program;
use self::snapshot::{Report, Snapshot};
use self::tensors::Stored;
use super::{contents, portable};
use crate::query::job;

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
            finished: old.finished.into_iter().map(|(key, report)| (key.into(), report.into())).collect(),
            running: old.running.map(Into::into),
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

impl From<Key> for contents::Key {
    fn from(old: Key) -> Self {
        Self { job: old.job, purpose: old.purpose.into(), first_shot: old.first_shot, shots: old.shots }
    }
}

#[derive(Deserialize)]
enum Purpose {
    Answer,
    InDoublePrecision,
    OnTheReference,
    Nudged,
}

impl From<Purpose> for job::Purpose {
    fn from(old: Purpose) -> Self {
        match old {
            Purpose::Answer => Self::Answer,
            Purpose::InDoublePrecision => Self::InDoublePrecision,
            Purpose::OnTheReference => Self::OnTheReference,
            Purpose::Nudged => Self::Nudged,
        }
    }
}

#[derive(Deserialize)]
struct Running {
    key: Key,
    program: PortableProgram,
    snapshot: Snapshot,
}

impl From<Running> for contents::Running {
    fn from(old: Running) -> Self {
        Self { key: old.key.into(), program: old.program.into(), snapshot: old.snapshot.into() }
    }
}

#[derive(Deserialize)]
struct PortableProgram {
    program: Program,
    constants: Vec<Constant>,
}

impl From<PortableProgram> for portable::PortableProgram {
    fn from(old: PortableProgram) -> Self {
        Self { program: Arc::new(old.program.into()), constants: old.constants.into_iter().map(Into::into).collect() }
    }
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
