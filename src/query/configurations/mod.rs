//! Questions about single configurations of a graph, which are sampled or ranked instead of summed.
//!
//! A graph [`unfold`]s into a [`product`] of scalar factors, whose variables get their values one by one in an [`order`].
//! The [`linear`] constraints say which values are possible, and a [`guide`] how promising each is. The [`sampler`]
//! draws among them, and the [`search`] takes the best.

mod estimate;
mod guide;
mod linear;
mod order;
mod paths;
mod product;
mod sampler;
mod search;
mod tally;
mod unfold;

pub use estimate::{Estimate, EstimatedDistribution, MonteCarlo, Sampling};
pub use paths::{Configuration, PathKind, PathSum, PathVariable, Paths};

use std::f64::consts::LN_10;

use super::solver::Solver;
use super::tape_job::no_tape;
use crate::backend::{Backend, Precision};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::model::Instruction;

/// Refuses what `job`, which runs on the CPU in f64 on the unrolled graph, cannot do.
fn admit(solver: &mut Solver<'_>, job: &str) -> Result<()> {
    const MOST_STEPS: usize = 250_000;
    solver.ensure_not_cancelled()?;
    if solver.observed.needs_a_tape() {
        return Err(no_tape(job));
    }
    if solver.engine.backend == Backend::Gpu {
        return Err(Error::new(ErrorKind::Unsupported, format!("{job} does not run on a GPU")));
    }
    if solver.engine.precision != Precision::F64 {
        solver.note(format!("computed in f64: {job} has no f32"));
    }
    match unrolled_length(&solver.model.steps) {
        0..=MOST_STEPS => Ok(()),
        steps => {
            let cause = format!("{job} writes out every pass: that makes {steps} steps, and the limit is {MOST_STEPS}");
            let advice = "likelihoods and marginals keep a repeat as a loop";
            Err(Error::new(ErrorKind::TooLarge, cause)
                .advise(advice)
                .remedy(Remedy::Likelihoods)
                .remedy(Remedy::Marginals))
        }
    }
}

fn unrolled_length(steps: &[Instruction]) -> usize {
    let length = |step: &Instruction| match step {
        Instruction::Apply(_) => 1,
        Instruction::Repeat { count, body } => count.saturating_mul(unrolled_length(body)),
    };
    steps.iter().map(length).fold(0, usize::saturating_add)
}

fn no_plan(job: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("{job} contracts nothing, so it has no plan to prepare"))
}

/// The power of ten to take out of a number with this natural logarithm: none, while `f64` holds its square.
fn scale_for(log: f64) -> f64 {
    let log10 = log / LN_10;
    if log10.is_finite() && log10.abs() > 100.0 { log10.floor() } else { 0.0 }
}
