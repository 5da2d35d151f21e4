//! The library through its public API, against evaluators that share nothing with it.

mod agreement;
mod channels;
mod configurations;
mod graphs;
mod oracle;
mod random_model;
mod support;
