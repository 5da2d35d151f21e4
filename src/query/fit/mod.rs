//! Maximum likelihood.
//!
//! The [`experiments`] give a [`landscape`]: minus the logarithm of the likelihood, over the free numbers. A [`descent`]
//! goes down it by steps within a [`trust_region`], and the [`curvature`] at the bottom gives the errors.

mod curvature;
mod descent;
mod experiments;
mod landscape;
mod trust_region;

use std::f64::consts::LN_10;
use std::fmt;
use std::sync::Arc;

use self::curvature::Covariance;
use self::descent::{Bottom, Descent};
use self::experiments::Experiments;
use self::landscape::Landscape;
use super::answer::Answer;
use super::engine::Engine;
use super::evidence::Evidence;
use super::naming::owned;
use crate::error::{ErrorKind, Result};
use crate::model::Model;

type Watcher<'a> = Arc<dyn Fn(&FitStep<'_>) + Send + Sync + 'a>;

/// What [`Engine::fit`] is to fit: experiments, each a model and its evidence, which share parameters by name.
#[derive(Clone)]
#[must_use]
pub struct Fitting<'a> {
    experiments: Vec<(&'a Model, &'a Evidence)>,
    free: Vec<String>,
    most_steps: usize,
    watcher: Option<Watcher<'a>>,
}

/// How far a fit has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FitStep<'a> {
    /// How many points have been tried.
    pub number: usize,
    /// At the best of them.
    pub log10_evidence: f64,
    /// The free numbers there, one parameter after another.
    pub values: &'a [f64],
}

/// The answer of [`Engine::fit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// Those that were free.
    pub parameters: Vec<FittedParameter>,
    /// The inverse of the observed information, row-major over the numbers of all those parameters. A number that the
    /// data do not determine has `None` in its row and its column.
    pub covariance: Vec<Option<f64>>,
    /// Whether a maximum was reached. If not, a note says why.
    pub converged: bool,
    /// How many points were tried, apart from those that measured the curvature.
    pub steps: usize,
}

/// One parameter of a [`Fit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FittedParameter {
    /// What the models call it.
    pub name: String,
    /// Whether it is a list, and not one number.
    pub is_list: bool,
    /// At the maximum.
    pub values: Vec<f64>,
    /// `None` where the data do not determine one.
    pub standard_errors: Vec<Option<f64>>,
}

impl Fit {
    /// The [`covariance`](Self::covariance) in units of the standard errors.
    pub fn correlations(&self) -> Vec<Option<f64>> {
        let errors: Vec<Option<f64>> =
            self.parameters.iter().flat_map(|own| own.standard_errors.iter().copied()).collect();
        let correlation = |(at, &covariance): (usize, &Option<f64>)| {
            Some(covariance? / (errors[at / errors.len()]? * errors[at % errors.len()]?))
        };
        self.covariance.iter().enumerate().map(correlation).collect()
    }
}

impl<'a> Fitting<'a> {
    /// One experiment. All its parameters are free.
    pub fn new(model: &'a Model, evidence: &'a Evidence) -> Self {
        Self { experiments: vec![(model, evidence)], free: Vec::new(), most_steps: 1000, watcher: None }
    }

    /// One more experiment. A free parameter starts from its value in the first model that has it, and keeps within the
    /// bounds of all.
    pub fn and(mut self, model: &'a Model, evidence: &'a Evidence) -> Self {
        self.experiments.push((model, evidence));
        self
    }

    /// Only these parameters are free. With none, all are.
    pub fn free(self, parameters: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { free: owned(parameters), ..self }
    }

    /// Gives up after this many points have been tried. The default is 1000.
    pub fn most_steps(self, most_steps: usize) -> Self {
        Self { most_steps, ..self }
    }

    /// Calls `watch` at the start, and after each point that is tried.
    pub fn on_step(self, watch: impl Fn(&FitStep<'_>) + Send + Sync + 'a) -> Self {
        Self { watcher: Some(Arc::new(watch)), ..self }
    }
}

impl fmt::Debug for Fitting<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Fitting")
            .field("experiments", &self.experiments.len())
            .field("free", &self.free)
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// Finds the maximum of the likelihood that lies uphill from the parameters' present values, within their bounds.
    ///
    /// Notes tell of a fit that did not converge, of parameters at a bound, and of those that the data do not determine.
    ///
    /// ```
    /// use qfg::{Counts, Engine, Evidence, Fitting, Model};
    ///
    /// let coin = Model::from_toml(r#"
    ///     parameters = { p = { value = 0.5, min = 0, max = 1 } }
    ///     steps = [{ draw = ["1 - p", "p"], to = "y" }]"#)?;
    /// let tosses = Evidence::new().counts("y", Counts::new([("0", 80.0), ("1", 20.0)]));
    /// let fit = Engine::new().fit(&Fitting::new(&coin, &tosses))?.value;
    /// assert!((fit.parameters[0].values[0] - 0.2).abs() < 1e-6);
    /// assert!((fit.parameters[0].standard_errors[0].unwrap() - 0.04).abs() < 1e-5);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn fit(&self, fitting: &Fitting<'_>) -> Result<Answer<Fit>> {
        let mut experiments = Experiments::new(self, &fitting.experiments, &fitting.free)?;
        let start = experiments.at(&experiments.start()).map_err(|error| match error.kind() {
            ErrorKind::ImpossibleEvidence => {
                error.advise("a fit must start from values at which the data are possible")
            }
            _ => error,
        })?;
        let watch = |number: usize, place: &[f64], height: f64| {
            fitting
                .watcher
                .iter()
                .for_each(|watch| watch(&FitStep { number, log10_evidence: -height / LN_10, values: place }));
        };
        let bottom = Descent::new(&mut experiments, start, fitting.most_steps, &watch)?.run()?;
        let mut answer = experiments.answer(describe(&experiments, &bottom), -bottom.point.height / LN_10);
        answer.notes.extend(notes(&experiments, &bottom));
        Ok(answer)
    }
}

fn describe(experiments: &Experiments<'_>, bottom: &Bottom) -> Fit {
    let Covariance(covariance) = &bottom.covariance;
    let count = bottom.point.place.len();
    let parameters = experiments.free().iter().map(|free| FittedParameter {
        name: free.name.clone(),
        is_list: !free.shape.is_empty(),
        values: bottom.point.place[free.entries.clone()].to_vec(),
        standard_errors: free.entries.clone().map(|at| covariance[at * count + at].map(f64::sqrt)).collect(),
    });
    Fit {
        parameters: parameters.collect(),
        covariance: covariance.clone(),
        converged: bottom.trouble.is_none(),
        steps: bottom.steps,
    }
}

fn notes(experiments: &Experiments<'_>, bottom: &Bottom) -> Vec<String> {
    const MOST_NAMED: usize = 8;

    let place = &bottom.point.place;
    let names_of = |is_meant: &dyn Fn(usize) -> bool| {
        let meant: Vec<usize> = (0..place.len()).filter(|&at| is_meant(at)).collect();
        let mut names: Vec<String> =
            meant.iter().take(MOST_NAMED).map(|&at| format!("`{}`", experiments.name_of(at))).collect();
        names.extend((meant.len() > MOST_NAMED).then(|| format!("and {} more", meant.len() - MOST_NAMED)));
        (!names.is_empty()).then(|| names.join(", "))
    };
    let has_error = |at: usize| bottom.covariance.0[at * place.len() + at].is_some();
    let is_at_a_bound = |at: usize| experiments.bounds()[at].contains(&place[at]);
    let mut notes = Vec::from_iter(bottom.trouble.iter().map(|trouble| format!("the fit did not converge: {trouble}")));
    notes.extend(
        names_of(&is_at_a_bound)
            .map(|names| format!("at a bound, where a standard error is no confidence interval: {names}")),
    );
    notes.extend(
        names_of(&|at| !has_error(at) && !is_at_a_bound(at)).map(|names| format!("the data do not determine {names}")),
    );
    notes
}
