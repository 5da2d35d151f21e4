//! The `qfg` program, run as a user runs it.

mod channels;
mod configurations;
mod support;
