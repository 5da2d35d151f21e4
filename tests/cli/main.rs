//! The `qfg` program, run as a user runs it.

mod channels;
#[cfg(unix)]
mod checkpoints;
mod commands;
mod configurations;
mod expect;
mod learning;
mod manual;
#[cfg(all(unix, feature = "mpi"))]
mod mpi;
mod records;
mod refusals;
mod support;
