//! What the planner is asked for, and what it answers with.

use std::sync::Arc;

use super::contraction::PlannedContraction;
use super::order::Path;
use super::settings::SweepLimits;
use super::traces::Traces;
use crate::program::Program;

/// What a program computes, for each record.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Goal {
    /// The exterior function over the open variables, then the wires' rows, then their columns.
    Exterior,
    Traces(Traces),
    /// The partition sum, and the weights of each probe.
    Marginals,
    /// The partition sum, while every probe is drawn this many times.
    Sample {
        shots: usize,
        sampler: Sampler,
    },
    /// The partition sum, for each of many records. They are `padded` if all are of one top-level repeat, each knows
    /// its passes wholly up to some point and not at all after, and nothing after that point matters.
    Likelihoods {
        padded: bool,
    },
    /// The followed loops, pass by pass, read out as [`Traces`](Self::Traces) or else as the wires' density matrix.
    Follow(Option<Traces>),
}

/// How each variable's distribution is found, given those drawn before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sampler {
    /// From its environment in a contraction of the whole graph, for all shots at once.
    Descent,
    /// From the norm of the state where it is written, shot by shot. No evidence may come after the first draw.
    Forward,
    /// In a chain. Only where `Forward` would be right may the state be amplitudes.
    Chain { may_go_forward: bool },
}

impl Goal {
    pub fn traces(&self) -> Option<&Traces> {
        match self {
            Self::Traces(traces) | Self::Follow(Some(traces)) => Some(traces),
            _ => None,
        }
    }
}

/// A program, and what it is made of.
#[derive(Clone)]
pub(crate) struct Planned {
    pub program: Arc<Program>,
    /// How its outermost box is closed.
    pub path: Path,
    /// Over all records.
    pub contractions: Vec<PlannedContraction>,
    /// About how many operations a GPU would be given.
    pub dispatches: f64,
    /// What its largest matrices ask of a backend, if it is a chain.
    pub sweep_needs: SweepLimits,
    /// The graph's factors, with every pass counted: rounding errors grow at most in proportion.
    pub factor_count: f64,
}
