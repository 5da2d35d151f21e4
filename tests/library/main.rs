//! The library through its public API, against evaluators that share nothing with it.

mod agreement;
mod cancellation;
mod channels;
mod configurations;
mod drives;
mod dynamics;
mod examples;
mod expressions;
mod fits;
mod gradients;
mod graphs;
mod limits;
mod long_runs;
mod many_bodies;
mod oracle;
mod patterns;
mod propositions;
mod random_model;
mod signals;
mod sparse_operators;
mod stored;
mod structure;
mod support;
mod sweeps;
mod weights;
mod wide_outcomes;
