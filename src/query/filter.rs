//! The online filter: a repeat's state, updated one outcome at a time.

use std::collections::BTreeMap;
use std::fmt;

use super::answer::Answer;
use super::engine::Engine;
use super::evidence::Evidence;
use super::expectation::top_level_repeats;
use super::job::Job;
use super::naming::owned;
use super::selection::resolve_wires;
use super::solver::{Kept, Solver};
use super::state::unit_trace;
use super::tape_job::TapeJob;
use crate::backend::{Backend, Device, Underflow};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{KnownWrites, Question, for_each_operation};
use crate::memory::ensure_fits;
use crate::model::{Instruction, Model, Name, NameId, Variable};
use crate::plan::{Goal, Looks, TapeQuestion};
use crate::program::Task;
use crate::program::tape::Writes;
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
    follower: Follower,
    /// One for each value of a pass, in the caller's order.
    outcomes: Vec<Expected>,
}

/// One write in each pass.
struct Expected {
    name: String,
    writes: Writes,
    /// `None` for a real variable.
    alphabet: Option<usize>,
}

enum Follower {
    /// With the position of each outcome among the program's sites.
    Program { job: Box<Job>, sites: Vec<usize>, underflowed: bool },
    /// With the passes made so far.
    Tape { job: Box<TapeJob>, passes: usize },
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
            let position = top_level_repeats(model)?[0].position;
            let outcomes = expected(model, &names, position)?;
            let wires = resolve_wires(model, &on)?.0;
            let follower = if outcomes.iter().any(|outcome| outcome.alphabet.is_none()) {
                let read = names.into_iter().collect();
                start_tape(solver, TapeQuestion { read, wires, looks: Looks::Following, ..TapeQuestion::default() })?
            } else {
                let evidence = names.iter().map(|&name| (name, KnownWrites::Unforeseen)).collect();
                start_program(
                    solver,
                    Question { evidence, wires, followed: Some(position), ..Question::default() },
                    &names,
                )?
            };
            Ok(Filter { follower, outcomes })
        })
    }
}

/// The writes to these names in a pass of the repeat at `position`.
fn expected(model: &Model, names: &[NameId], position: usize) -> Result<Vec<Expected>> {
    let Instruction::Repeat { body, .. } = &model.steps[position] else { unreachable!("it is a repeat's position") };
    let mut outcomes = Vec::new();
    for &name in names {
        let count_in = |steps: &[Instruction]| {
            let mut count = 0;
            for_each_operation(steps, 1, &mut |operation, times| {
                count += if operation.to.is_some_and(|to| to.0 == name) { times } else { 0 }
            });
            count
        };
        let (before, stride) = (count_in(&model.steps[..position]), count_in(body));
        let Name { text, is_real, .. } = &model.names[name];
        if stride == 0 || names.iter().filter(|&&other| other == name).count() > 1 {
            let cause = format!("`{text}` must be written in the repeat, and listed once");
            return Err(Error::new(ErrorKind::InvalidQuery, cause));
        }
        ensure_fits("the outcomes of a pass", 64.0 * stride as f64)?;
        outcomes.extend((before..before + stride).map(|write| {
            let first = Variable { name, write };
            Expected {
                name: text.clone(),
                writes: Writes { first, stride },
                alphabet: (!is_real).then(|| model.alphabet(first)),
            }
        }));
    }
    Ok(outcomes)
}

/// A filter cannot go back to check its range, so a small one runs on the reference, which never underflows.
fn start_program(solver: &mut Solver<'_>, question: Question, names: &[NameId]) -> Result<Follower> {
    const SMALL_PEAK: f64 = 2048.0;
    let mut job = solver.plan((question, Goal::Follow(None)), f64::INFINITY)?;
    job.admit(1, true)?;
    if solver.engine.backend == Backend::Auto && job.program().peak <= SMALL_PEAK {
        job.device = Device::Reference;
    }
    let Task::Follow(follow) = &job.program().task else { unreachable!("the goal is to follow a loop") };
    let all = &follow.passes.sites;
    let sites = names.iter().flat_map(|&name| (0..all.len()).filter(move |&at| all[at].first.name == name)).collect();
    job.session()?.start_following()?;
    Ok(Follower::Program { job: Box::new(job), sites, underflowed: false })
}

fn start_tape(solver: &mut Solver<'_>, question: TapeQuestion) -> Result<Follower> {
    let mut job = TapeJob::plan(&mut solver.engine, solver.model, question, 1)?;
    if !job.session()?.follow(&|_| f64::NAN)? {
        return Err(Error::new(ErrorKind::ImpossibleEvidence, "every outcome of the model has probability 0"));
    }
    Ok(Follower::Tape { job: Box::new(job), passes: 0 })
}

impl Expected {
    fn check(&self, value: f64) -> Result<()> {
        let values = match self.alphabet {
            Some(size) if value.fract() != 0.0 || !(0.0..size as f64).contains(&value) => format!("0 to {}", size - 1),
            None if !value.is_finite() => "finite".into(),
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::InvalidQuery, format!("`{}` cannot be {value}: its values are {values}", self.name)))
    }
}

impl Filter {
    /// Makes one pass. `outcomes` has a value, or `None` if it was missed, for each write in a pass of each observed
    /// name in turn. Outcomes of probability 0 are an error, and leave the filter as it was.
    pub fn observe(&mut self, outcomes: &[Option<usize>]) -> Result<()> {
        self.observe_reals(&outcomes.iter().map(|outcome| outcome.map(|value| value as f64)).collect::<Vec<_>>())
    }

    /// The same where some of the names are real, as a current is.
    pub fn observe_reals(&mut self, outcomes: &[Option<f64>]) -> Result<()> {
        if outcomes.len() != self.outcomes.len() {
            let cause = format!("a pass has {} outcomes, and {} are given", self.outcomes.len(), outcomes.len());
            return Err(Error::new(ErrorKind::Shape, cause));
        }
        let given = || self.outcomes.iter().zip(outcomes).filter_map(|(expected, value)| Some((expected, (*value)?)));
        given().try_for_each(|(expected, value)| expected.check(value))?;
        let is_possible = match &mut self.follower {
            Follower::Program { job, sites, .. } => {
                let mut values = vec![None; outcomes.len()];
                sites
                    .iter()
                    .zip(outcomes)
                    .for_each(|(&site, outcome)| values[site] = outcome.map(|value| value as usize));
                job.session()?.follow_once(&values)?
            }
            Follower::Tape { job, passes } => {
                let values: BTreeMap<Variable, f64> =
                    given().map(|(expected, value)| (expected.writes.in_pass(*passes), value)).collect();
                let is_possible =
                    job.session()?.follow(&|variable| values.get(&variable).copied().unwrap_or(f64::NAN))?;
                *passes += usize::from(is_possible);
                is_possible
            }
        };
        let impossible =
            || Error::new(ErrorKind::ImpossibleEvidence, "these outcomes have probability 0, given those before");
        is_possible.then_some(()).ok_or_else(impossible)
    }

    /// The density matrix now, with trace 1, and the probability of all outcomes so far.
    pub fn state(&mut self) -> Result<Answer<Tensor>> {
        let (matrix, log10_evidence, underflowed) = match &mut self.follower {
            Follower::Program { job, underflowed, .. } => {
                let (matrix, underflow) = job.session()?.read_followed()?;
                *underflowed |= underflow == Underflow::Possible;
                (matrix, None, *underflowed)
            }
            Follower::Tape { job, .. } => {
                let (matrix, log10_evidence) = job.session()?.followed_state()?;
                (matrix, Some(log10_evidence), false)
            }
        };
        let (value, trace, _) = unit_trace(&matrix);
        if trace.is_zero() {
            return Err(Error::new(ErrorKind::ImpossibleEvidence, "the outcomes so far have probability 0"));
        }
        let (backend, precision) = (self.device().backend(), self.device().precision());
        let lost =
            format!("some entries of the state were too small for {precision}; the reference backend loses none");
        Ok(Answer {
            value,
            log10_evidence: log10_evidence.unwrap_or_else(|| trace.log10()),
            backend,
            precision,
            unfinished: None,
            notes: underflowed.then_some(lost).into_iter().collect(),
            gradient: None,
        })
    }

    fn device(&self) -> &Device {
        match &self.follower {
            Follower::Program { job, .. } => &job.device,
            Follower::Tape { job, .. } => &job.device,
        }
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Filter").field("backend", &self.device().backend()).finish_non_exhaustive()
    }
}
