//! The library through its public API, against evaluators that share nothing with it.

mod channels;
mod configurations;
mod support;
