//! The likelihood of some experiments, as a function of their free parameters.

use std::f64::consts::LN_10;
use std::ops::Range;
use std::sync::Arc;

use super::landscape::{Landscape, Point};
use crate::backend::Precision;
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::Observed;
use crate::memory::ensure_fits;
use crate::model::{Model, Parameter};
use crate::query::answer::Answer;
use crate::query::engine::Engine;
use crate::query::evidence::Evidence;
use crate::query::likelihood::likelihoods_with_slopes;
use crate::query::naming::in_source;
use crate::query::solver::Kept;
use crate::tensor::Tensor;

pub(super) struct Experiments<'a> {
    experiments: Vec<(&'a Model, Arc<Observed>)>,
    free: Vec<Free>,
    bounds: Vec<[f64; 2]>,
    kept: Kept,
    /// How the latest point was computed, with the notes of all.
    latest: Option<Answer<()>>,
}

/// A free parameter.
pub(super) struct Free {
    pub name: String,
    pub shape: Vec<usize>,
    /// Its coordinates.
    pub entries: Range<usize>,
    start: Vec<f64>,
}

fn refusal(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidQuery, cause)
}

impl<'a> Experiments<'a> {
    /// With no `names`, all parameters are free.
    pub fn new(engine: &Engine, given: &[(&'a Model, &Evidence)], names: &[String]) -> Result<Self> {
        let mut experiments = Vec::new();
        for &(model, evidence) in given {
            let observed = evidence.resolve(model).map_err(|error| in_source(error, model))?;
            if observed.is_empty() {
                return Err(in_source(refusal("there is no evidence to fit to").remedy(Remedy::Record), model));
            }
            experiments.push((model, Arc::new(observed)));
        }
        let first = given[0].0;
        let mut all = Self {
            experiments,
            free: Vec::new(),
            bounds: Vec::new(),
            kept: Kept::new(engine.clone(), first),
            latest: None,
        };
        let declared: Vec<&Parameter> = given.iter().flat_map(|(model, _)| &model.definitions.parameters).collect();
        let names: Vec<&String> =
            if names.is_empty() { declared.iter().map(|own| &own.name).collect() } else { names.iter().collect() };
        names
            .into_iter()
            .try_for_each(|name| all.set_free(name, &declared))
            .map_err(|error| in_source(error, first))?;
        if all.free.is_empty() {
            return Err(in_source(refusal("the model has no parameters to fit"), first));
        }
        ensure_fits("the covariance of these parameters", 128.0 * (all.bounds.len() as f64).powi(2))?;
        Ok(all)
    }

    fn set_free(&mut self, name: &str, declared: &[&Parameter]) -> Result<()> {
        if self.free.iter().any(|free| free.name == name) {
            return Ok(());
        }
        let namesakes: Vec<&Parameter> = declared.iter().copied().filter(|own| own.name == name).collect();
        let Some(Parameter { value, .. }) = namesakes.first() else {
            return Err(Error::unknown("parameter", name, declared.iter().map(|own| &*own.name)));
        };
        if namesakes.iter().any(|own| own.value.shape() != value.shape()) {
            return Err(refusal(format!("`{name}` does not have the same length in all experiments")));
        }
        let lowest = namesakes.iter().map(|own| *own.bounds.start()).fold(f64::NEG_INFINITY, f64::max);
        let highest = namesakes.iter().map(|own| *own.bounds.end()).fold(f64::INFINITY, f64::min);
        if lowest > highest {
            return Err(refusal(format!("no value of `{name}` is within the bounds of all experiments")));
        }
        let start: Vec<f64> = value.entries().iter().map(|entry| entry.re.clamp(lowest, highest)).collect();
        let entries = self.bounds.len()..self.bounds.len() + start.len();
        self.bounds.resize(entries.end, [lowest, highest]);
        self.free.push(Free { name: name.into(), shape: value.shape().into(), entries, start });
        Ok(())
    }

    pub fn free(&self) -> &[Free] {
        &self.free
    }

    pub fn start(&self) -> Vec<f64> {
        self.free.iter().flat_map(|free| free.start.iter().copied()).collect()
    }

    /// Of a coordinate, as an expression would write it.
    pub fn name_of(&self, entry: usize) -> String {
        let free = &self.free[self.free.partition_point(|free| free.entries.end <= entry)];
        if free.shape.is_empty() { free.name.clone() } else { format!("{}[{}]", free.name, entry - free.entries.start) }
    }

    /// After at least one point.
    pub fn answer<T>(&self, value: T, log10_evidence: f64) -> Answer<T> {
        let Answer { backend, precision, notes, .. } = self.latest.clone().expect("a point has been computed");
        Answer { value, log10_evidence, backend, precision, unfinished: None, notes, gradient: None }
    }

    /// With slopes by the free parameters.
    fn model_at(&self, model: &Model, place: &[f64]) -> Result<Model> {
        let mut parameters = model.definitions.parameters.clone();
        let mut first_entries = Vec::new();
        for parameter in &mut parameters {
            if let Some(free) = self.free.iter().find(|free| free.name == parameter.name) {
                parameter.value = Tensor::real(free.shape.clone(), place[free.entries.clone()].iter().copied())?;
                first_entries.push(Some(free.entries.start));
            } else {
                first_entries.push(None);
            }
        }
        // Only a model without slopes is checked.
        model.remade(&parameters)?;
        parameters.iter_mut().zip(first_entries).for_each(|(parameter, entry)| parameter.first_entry = entry);
        let remade = model.remade(&parameters)?;
        let writes = |model: &Model| model.names.iter().map(|name| name.writes).collect::<Vec<_>>();
        if writes(&remade) != writes(model) {
            return Err(refusal("with these values the model has other outcomes than those of the evidence"));
        }
        Ok(remade)
    }

    /// Adds one experiment to a point.
    fn add(&mut self, experiment: usize, point: &mut Point) -> Result<()> {
        let (model, observed) = self.experiments[experiment].clone();
        let model = self.model_at(model, &point.place)?;
        let mut slopes = vec![0.0; point.place.len()];
        self.kept.change_model(&model);
        let answer = self.kept.solve_observed(&model, observed, |solver| {
            self.latest.iter().flat_map(|latest| &latest.notes).for_each(|note| solver.note(note.clone()));
            let each = likelihoods_with_slopes(solver, &mut slopes)?;
            Ok(solver.answer((), solver.observed.log10_of_all(each), None))
        })?;
        if let Some(entry) = slopes.iter().position(|slope| !slope.is_finite()) {
            let cause = format!("the derivative by `{}` is not finite", self.name_of(entry));
            return Err(in_source(Error::new(ErrorKind::Range, cause), &model));
        }
        point.height -= LN_10 * answer.log10_evidence;
        point.gradient.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum -= slope);
        self.latest = Some(answer);
        Ok(())
    }
}

impl Landscape for Experiments<'_> {
    fn bounds(&self) -> &[[f64; 2]] {
        &self.bounds
    }

    fn precision(&self) -> Precision {
        self.latest.as_ref().map_or(Precision::F64, |latest| latest.precision)
    }

    fn at(&mut self, place: &[f64]) -> Result<Point> {
        let mut point = Point { place: place.to_vec(), height: 0.0, gradient: vec![0.0; place.len()] };
        let count = self.experiments.len();
        for experiment in 0..count {
            let locate =
                |error: Error| if count > 1 { error.at(format!("experiment {}", experiment + 1)) } else { error };
            self.add(experiment, &mut point).map_err(locate)?;
        }
        Ok(point)
    }
}
