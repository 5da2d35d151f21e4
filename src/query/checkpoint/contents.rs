//! What a checkpoint holds.
//!
//! These types, and all within them, are stored by the names of their fields and variants. So a field may be added
//! with `#[serde(default)]`, but renaming one, or changing what it means, needs a new format version.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::portable::PortableProgram;
use crate::backend::{Outputs, Snapshot};

#[derive(Serialize, Deserialize)]
pub(super) struct Contents {
    /// The digest of the model.
    pub model: u128,
    /// The digest of the query's first job.
    pub request: u128,
    pub finished: BTreeMap<Key, Outputs>,
    pub running: Option<Running>,
}

/// Why a job is run. The checks on an answer run it again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Answer,
    /// With small entries raised to a floor.
    Raised,
    /// With an exponent for every entry.
    PerEntry,
    OnTheReference,
    Nudged,
}

/// Tells one run of a job from the others that a query makes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Key {
    /// The digest of the job.
    pub job: u128,
    pub purpose: Purpose,
    pub first_shot: usize,
    /// 0 unless the job draws a batch of shots.
    pub shots: usize,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Running {
    pub key: Key,
    pub program: PortableProgram,
    pub snapshot: Snapshot,
}
