//! The `qfg` program, run as a user runs it.

mod channels;
#[cfg(unix)]
mod checkpoints;
mod commands;
mod configurations;
mod expect;
mod manual;
#[cfg(all(unix, feature = "mpi"))]
mod mpi;
mod refusals;
mod support;
