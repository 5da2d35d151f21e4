//! Questions about a model, and the engine that answers them.

mod answer;
mod auto;
mod best_first;
mod boxes;
mod channels;
mod checkpoint;
mod configurations;
mod digits;
mod distribution;
mod engine;
mod evidence;
mod expectation;
mod filter;
mod fit;
mod gradient;
mod job;
mod likelihood;
mod marginals;
mod most_probable;
mod naming;
mod placement;
mod prepared;
mod ranking_search;
mod request;
mod sample;
mod selection;
mod solver;
mod state;
mod tape_job;
mod trust;

pub use answer::{Answer, Derivative, PerRecord};
pub use channels::{Channel, Decoding, Syndrome, WignerFunction};
pub use checkpoint::Checkpoint;
pub use configurations::{
    Configuration, Estimate, EstimatedDistribution, MonteCarlo, PathKind, PathSum, PathVariable, Paths, Sampling,
};
pub use distribution::Distribution;
pub use engine::Engine;
pub use evidence::Evidence;
pub use expectation::{Expectations, Observable, Observables};
pub use filter::Filter;
pub use fit::{Fit, FitStep, FittedParameter, Fitting};
pub use marginals::Marginals;
pub use most_probable::{Outcome, Ranking};
pub(crate) use naming::in_source;
pub use prepared::Prepared;
pub use request::Query;
pub use sample::Samples;
