//! Saving a run and resuming it.
//!
//! A checkpoint holds the running job's program as well as its state, so resuming does not depend on planning the same
//! way twice.

mod contents;
mod digest;
mod file;
mod format1;
mod hasher;
mod journal;
mod portable;
mod settings;

pub(super) use contents::Purpose;
pub(super) use digest::{job_digest, model_digest};
pub(super) use format1::trajectory_request;
pub(super) use journal::{Journal, stored_request};
pub(super) use portable::PortableProgram;
pub use settings::Checkpoint;
