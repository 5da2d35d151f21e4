//! The online filter: a repeat's state, updated one outcome at a time.

use std::fmt;
use std::sync::Arc;

use super::answer::Answer;
use super::engine::Engine;
use super::evidence::Evidence;
use super::expectation::top_level_repeats;
use super::job::Job;
use super::naming::owned;
use super::selection::resolve_wires;
use super::solver::{Kept, Solver};
use super::state::unit_trace;
use crate::backend::{Backend, Device, Underflow};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{KnownWrites, Question};
use crate::model::{Model, NameId};
use crate::plan::Goal;
use crate::program::Task;
use crate::tensor::Tensor;

/// The state of a model's first top-level repeat, given the outcomes of its passes so far. It may run on past the
/// repeat's count.
///
/// ```
/// use qfg::{Engine, Model};
///
/// let model = Model::from_toml(r#"
///     wires = { q = 2 }
///     steps = [{ unitary = "H", on = ["q"] }, { repeat = 100, steps = [
///         { measure = ["q"], to = "z" },
///         { draw = [[0.9, 0.1], [0.1, 0.9]], select = ["z"], to = "y" },
///     ] }]"#)?;
/// let mut filter = Engine::new().filter(&model, ["y"], ["q"])?;
/// filter.observe(&[Some(1)])?;
/// let state = filter.state()?;
/// assert!((state.value.entries()[3].re - 0.9).abs() < 1e-12);
/// assert!((state.log10_evidence - 0.5f64.log10()).abs() < 1e-12);
/// # Ok::<(), qfg::Error>(())
/// ```
pub struct Filter {
    job: Job,
    /// For each value of a pass, in the caller's order: its site's position, its name and its alphabet size.
    sites: Vec<(usize, String, usize)>,
    underflowed: bool,
}

impl Engine {
    /// Starts a filter that is told the outcomes named `observed`, and reports the state of the wires `on`.
    pub fn filter(
        &self,
        model: &Model,
        observed: impl IntoIterator<Item = impl Into<String>>,
        on: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Filter> {
        let (observed, on) = (owned(observed), owned(on));
        Kept::new(Engine { ranks: None, ..self.clone() }, model).solve(model, &Evidence::new(), |solver| {
            let names = observed.iter().map(|text| model.name(text)).collect::<Result<Vec<NameId>>>()?;
            let question = Question {
                evidence: names.iter().map(|&name| (name, KnownWrites::Unforeseen)).collect(),
                wires: resolve_wires(model, &on)?.0,
                followed: Some(top_level_repeats(model)?[0].position),
                ..Question::default()
            };
            let mut job = plan_filter(solver, question)?;
            let Task::Follow(follow) = &Arc::clone(job.program()).task else {
                unreachable!("the goal is to follow a loop")
            };
            let mut sites = Vec::new();
            for (&name, text) in names.iter().zip(&observed) {
                let count = sites.len();
                let of_name = follow.passes.sites.iter().enumerate().filter(|(_, site)| site.first.name == name);
                sites.extend(of_name.map(|(at, site)| (at, text.clone(), site.size)));
                if sites.len() == count || names.iter().filter(|&&other| other == name).count() > 1 {
                    return Err(Error::new(
                        ErrorKind::InvalidQuery,
                        format!("`{text}` must be written in the repeat, and listed once"),
                    ));
                }
            }
            job.session()?.start_following()?;
            Ok(Filter { job, sites, underflowed: false })
        })
    }
}

/// A filter cannot go back to check its range, so a small one runs on the reference, which never underflows.
fn plan_filter(solver: &mut Solver<'_>, question: Question) -> Result<Job> {
    const SMALL_PEAK: f64 = 2048.0;
    let mut job = solver.plan((question, Goal::Follow(None)), f64::INFINITY)?;
    job.admit(1, true)?;
    if solver.engine.backend == Backend::Auto && job.program().peak <= SMALL_PEAK {
        job.device = Device::Reference;
    }
    Ok(job)
}

impl Filter {
    /// Makes one pass. `outcomes` has a value, or `None` if it was missed, for each write in a pass of each observed
    /// name in turn. Outcomes of probability 0 are an error, and leave the filter as it was.
    pub fn observe(&mut self, outcomes: &[Option<usize>]) -> Result<()> {
        if outcomes.len() != self.sites.len() {
            let cause = format!("a pass has {} outcomes, and {} are given", self.sites.len(), outcomes.len());
            return Err(Error::new(ErrorKind::Shape, cause));
        }
        let mut values = vec![None; outcomes.len()];
        for (&outcome, (site, name, size)) in outcomes.iter().zip(&self.sites) {
            if let Some(value) = outcome.filter(|value| value >= size) {
                return Err(Error::new(
                    ErrorKind::InvalidQuery,
                    format!("`{name}` cannot be {value}: its values are 0 to {}", size - 1),
                ));
            }
            values[*site] = outcome;
        }
        if !self.job.session()?.follow_once(&values)? {
            return Err(Error::new(
                ErrorKind::ImpossibleEvidence,
                "these outcomes have probability 0, given those before",
            ));
        }
        Ok(())
    }

    /// The density matrix now, with trace 1, and the probability of all outcomes so far.
    pub fn state(&mut self) -> Result<Answer<Tensor>> {
        let (matrix, underflow) = self.job.session()?.read_followed()?;
        self.underflowed |= underflow == Underflow::Possible;
        let (value, trace, _) = unit_trace(&matrix);
        if trace.is_zero() {
            return Err(Error::new(ErrorKind::ImpossibleEvidence, "the outcomes so far have probability 0"));
        }
        let (backend, precision) = (self.job.device.backend(), self.job.device.precision());
        let lost =
            format!("some entries of the state were too small for {precision}; the reference backend loses none");
        Ok(Answer {
            value,
            log10_evidence: trace.log10(),
            backend,
            precision,
            unfinished: None,
            notes: self.underflowed.then_some(lost).into_iter().collect(),
        })
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Filter").field("backend", &self.job.device.backend()).finish_non_exhaustive()
    }
}
