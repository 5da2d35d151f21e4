//! Monte Carlo estimates of a partition sum and of conditional probabilities (appendix C of the paper).

use std::f64::consts::LN_10;

use fastrand::Rng;
use rayon::prelude::*;

use super::guide::Guide;
use super::order::arrange;
use super::product::{Halves, Product};
use super::sampler::{GUIDE_BUDGET, Sampler};
use super::tally::Tally;
use super::{admit, no_plan, scale_for};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Graph, Question};
use crate::memory::ensure_fits;
use crate::query::Query;
use crate::query::naming::owned;
use crate::query::request::Ask;
use crate::query::selection::{Bare, Selection};
use crate::query::solver::Solver;
use crate::tensor::{C64, volume};

const JOB: &str = "Monte Carlo";
/// With fewer, the standard error is itself too uncertain.
const FEWEST_EFFECTIVE_SAMPLES: f64 = 100.0;
/// An estimate within this many standard errors of zero does not even give a sign.
const SIGNIFICANT: f64 = 3.0;
/// Table entries that a few cores read in a day.
const MOST_UNFORCED_WORK: f64 = 5e13;

/// Where the samples come from. Every choice is unbiased; they differ in variance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sampling {
    /// Uniformly from the configurations whose weight q is not zero.
    Uniform,
    /// From |q|: exactly on a narrow graph, and otherwise approximately, with weights that make up the difference.
    #[default]
    Magnitude,
    /// From |q|^ρ, as ρ rises from 0 to 1: annealed importance sampling.
    #[non_exhaustive]
    Tempered {
        /// The number of equal steps in ρ.
        temperatures: usize,
    },
}

impl Sampling {
    /// [`Tempered`](Self::Tempered) over this many temperatures.
    pub const fn tempered(temperatures: usize) -> Self {
        Self::Tempered { temperatures }
    }
}

/// What to estimate, and how. The default is the partition sum, from 10,000 samples of |q| with seed 0.
#[derive(Clone, Debug)]
pub struct MonteCarlo {
    sampling: Sampling,
    samples: usize,
    seed: u64,
    of: Vec<String>,
}

impl Default for MonteCarlo {
    fn default() -> Self {
        Self { sampling: Sampling::default(), samples: 10_000, seed: 0, of: Vec::new() }
    }
}

impl MonteCarlo {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses where the samples come from.
    #[must_use]
    pub fn sampling(self, sampling: Sampling) -> Self {
        Self { sampling, ..self }
    }

    /// Sets the number of independent samples, at least 2. A configuration and its conjugate count as one.
    #[must_use]
    pub fn samples(self, samples: usize) -> Self {
        Self { samples, ..self }
    }

    /// The same seed gives the same estimate, on any number of threads.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Also estimates the joint distribution of these variables, given the evidence.
    #[must_use]
    pub fn of(self, variables: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { of: owned(variables), ..self }
    }
}

/// An estimate of the partition sum with the evidence plugged in: in a normalised model, of the evidence's probability.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean of the samples, to be multiplied by 10 to the power `log10_scale`.
    pub mean: C64,
    /// The root-mean-square distance of `mean` from the exact value, on the same scale.
    pub standard_error: f64,
    /// 0 unless the estimate is very large or very small.
    pub log10_scale: f64,
    /// Estimates Σ q / Σ |q|. Cancellation multiplies the samples that are needed by about its inverse square.
    pub average_phase: C64,
    /// How many samples of equal weight would be worth as much; 0 if q is found to be zero without any.
    pub effective_samples: f64,
    /// False if cancellation or uneven weights make the estimate worthless. The answer's notes then say which.
    pub reliable: bool,
    /// What [`MonteCarlo::of`] asked for.
    pub distribution: Option<EstimatedDistribution>,
}

/// An estimate of the joint distribution of some variables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EstimatedDistribution {
    /// The name of each axis.
    pub variables: Vec<String>,
    /// The alphabet size of each.
    pub shape: Vec<usize>,
    /// In row-major order. They sum to 1, but where phases cancel, one may fall below 0 by about its error.
    pub probabilities: Vec<f64>,
    /// The standard error of each.
    pub standard_errors: Vec<f64>,
}

impl Query<Estimate> {
    /// Estimates the partition sum by sampling, on the CPU in f64. The answer's `log10_evidence` is that of the
    /// estimate's absolute value.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, MonteCarlo, Query};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     steps = [{ repeat = 3, steps = [{ unitary = "ry(0.5)", on = ["q"] }] }, { measure = ["q"], to = "y" }]
    /// "#)?;
    /// let query = Query::estimate(MonteCarlo::new().samples(2000).seed(7));
    /// let estimate = Engine::new().run(&model, &query, &Evidence::new().given("y", 0))?.value;
    /// assert!(estimate.reliable);
    /// assert!((estimate.mean.re - 0.75f64.cos().powi(2)).abs() < 4.0 * estimate.standard_error);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn estimate(settings: MonteCarlo) -> Self {
        Self::new(settings)
    }
}

impl Ask for MonteCarlo {
    type Output = Estimate;

    fn plan(&self, _: &mut Solver<'_>) -> Result<()> {
        Err(no_plan(JOB))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Estimate, f64)> {
        self.check()?;
        admit(solver, JOB)?;
        let selection = match self.of[..] {
            [] => Selection { spans: Vec::new() },
            _ => Selection::resolve(solver.model, &self.of, Bare::LastWrite)?,
        };
        let shape = selection.shape(solver.model)?;
        let outcomes = volume(&shape);
        ensure_fits("a table of all the outcomes", 80.0 * outcomes.min(f64::MAX / 80.0))
            .map_err(|error| error.advise("name fewer variables").remedy(Remedy::FewerVariables))?;
        let question = Question { open: selection.variables().collect(), ..solver.question()? };
        let graph = Graph::unrolled(solver.model, &question)?;
        let tally = self.tally(solver, &graph, outcomes as usize)?;

        let doubt = tally.as_ref().and_then(doubt);
        let mut estimate = summarise(tally.as_ref().unwrap_or(&Tally::new(0, true)), doubt.is_none());
        doubt.into_iter().for_each(|doubt| solver.note(doubt));
        if !self.of.is_empty() {
            let (probabilities, standard_errors) = conditional(solver, tally.as_ref())?.into_iter().unzip();
            let variables = selection.names().collect();
            estimate.distribution = Some(EstimatedDistribution { variables, shape, probabilities, standard_errors });
        }
        let log10 = estimate.mean.norm().log10() + estimate.log10_scale;
        Ok((estimate, log10))
    }
}

impl MonteCarlo {
    fn check(&self) -> Result<()> {
        let cause = match self.sampling {
            _ if self.samples < 2 => "a standard error needs at least 2 samples",
            Sampling::Tempered { temperatures: 0 } => "tempering needs at least 1 temperature",
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::InvalidQuery, cause))
    }

    /// `None` if the graph's function is provably zero.
    fn tally(&self, solver: &Solver<'_>, graph: &Graph, outcomes: usize) -> Result<Option<Tally>> {
        const ROUND: usize = 2048;
        let product = Product::of(graph, &solver.observed, Halves::Both)?;
        // Steps are normalised forward in time, which an approximate guide gains more from than from a narrower order.
        let in_time = !solver.model.steps.is_empty();
        let most_entries = if in_time { Guide::largest_table(&product.sizes, GUIDE_BUDGET) } else { f64::INFINITY };
        let product = arrange(product, most_entries);
        let sampler = match self.sampling {
            Sampling::Uniform => Sampler::from_uniform(&product, 1)?,
            Sampling::Magnitude => Sampler::from_magnitude(&product)?,
            Sampling::Tempered { temperatures } => Sampler::from_uniform(&product, temperatures)?,
        };
        let Some(sampler) = sampler else { return Ok(None) };
        if sampler.cost() * self.samples as f64 > MOST_UNFORCED_WORK && !solver.engine.force {
            let error = Error::new(ErrorKind::TooLarge, format!("{} samples would take more than a day", self.samples));
            return Err(error.advise("take fewer samples or temperatures, or force it to run").remedy(Remedy::Force));
        }
        let digits = graph.open.concat();
        let draw = |values: &mut Vec<usize>, mut rng: Rng| {
            let sample = sampler.sample(&mut rng, values);
            (sample, product.read(&digits, false, values))
        };
        // Each sample has a generator of its own and they are added in order, so threads cannot change the result.
        let (mut seeds, mut tally) = (Rng::with_seed(self.seed), Tally::new(outcomes, product.sizes.is_empty()));
        for done in (0..self.samples).step_by(ROUND) {
            solver.ensure_not_cancelled()?;
            let generators: Vec<Rng> = (0..ROUND.min(self.samples - done)).map(|_| seeds.fork()).collect();
            let round: Vec<_> = generators.into_par_iter().map_init(|| vec![0; product.sizes.len()], draw).collect();
            let fraction = (done + round.len()) as f64 / self.samples as f64;
            round.into_iter().for_each(|(sample, outcome)| tally.add(sample, outcome));
            solver.engine.progress.iter().for_each(|report| report(fraction));
        }
        Ok(Some(tally))
    }
}

fn summarise(tally: &Tally, reliable: bool) -> Estimate {
    let log10_scale = scale_for(tally.log_unit + tally.mean.norm().max(tally.standard_error()).ln());
    let unit = if tally.mean == C64::ZERO && tally.standard_error() == 0.0 {
        0.0
    } else {
        (tally.log_unit - log10_scale * LN_10).exp()
    };
    Estimate {
        mean: tally.mean * unit,
        standard_error: tally.standard_error() * unit,
        log10_scale,
        average_phase: tally.average_phase(),
        effective_samples: tally.effective_samples(),
        reliable,
        distribution: None,
    }
}

/// Why the estimate cannot be trusted, if it cannot.
fn doubt(tally: &Tally) -> Option<String> {
    let (effective, phase) = (tally.effective_samples(), tally.average_phase().norm());
    if effective == 0.0 {
        Some("no sample had a weight other than 0, so the estimate is worthless; take more samples".into())
    } else if effective.round() < FEWEST_EFFECTIVE_SAMPLES {
        Some(format!(
            "only {effective:.1} effective samples: neither the estimate nor its standard error can be trusted; take \
             more samples or temperatures, or try another method"
        ))
    } else if tally.mean.norm() <= SIGNIFICANT * tally.standard_error() {
        Some(format!(
            "cancellation makes the estimate worthless: the average phase is {phase:.1e}, and the estimate is within \
             {SIGNIFICANT} standard errors of 0"
        ))
    } else {
        None
    }
}

/// The probability of each outcome, with its standard error.
fn conditional(solver: &Solver<'_>, tally: Option<&Tally>) -> Result<Vec<(f64, f64)>> {
    const BEYOND_CHANCE: f64 = 6.0;
    let Some(tally) = tally else {
        let cause = "the evidence has probability 0, so nothing can be conditioned on it";
        return Err(Error::new(ErrorKind::ImpossibleEvidence, cause));
    };
    if tally.average_phase().norm() <= f64::EPSILON {
        let cause = "the samples sum to 0, so nothing can be conditioned on the evidence";
        return Err(Error::new(ErrorKind::ImpossibleEvidence, cause).advise("if it is possible, take more samples"));
    }
    let shares = tally.shares();
    let irregular = |&(share, error): &(C64, f64)| share.im.abs().max(-share.re) > BEYOND_CHANCE * error;
    if !solver.model.has_probabilities_by_construction() && shares.iter().any(irregular) {
        let cause = "the result is not real and non-negative, so the graph does not describe probabilities";
        let advice = "estimate each value's weight, with that value as evidence";
        return Err(Error::new(ErrorKind::InvalidQuery, cause).advise(advice).remedy(Remedy::GivenValues));
    }
    Ok(shares.into_iter().map(|(share, error)| (share.re, error)).collect())
}
