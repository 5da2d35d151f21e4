//! The branches of a reading, and how the evidence weighs them.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::source::Source;
use crate::operator::Dual;
use crate::program::SlopedFlow;
use crate::program::currents::Expansion;
use crate::program::tape::{Array, Reading, ReadingKind, Shape};
use crate::tensor::C64;

/// An expansion of some currents, with the evolution that makes its branches.
pub(super) struct Expanded {
    pub expansion: Expansion,
    pub flow: SlopedFlow,
    /// The entries of one density matrix.
    pub area: usize,
}

impl Expanded {
    /// From the rungs to a state of this length.
    pub fn sum(&self, length: usize) -> Shape {
        let (rungs, area) = (self.expansion.rungs.len(), self.area);
        let axes = vec![(length / area, [rungs * area, 0, area]), (rungs, [area, 1, 0]), (area, [1, 0, 1])];
        Shape { axes, lengths: [rungs * length, rungs, length] }
    }

    /// The other way.
    pub fn spread(&self, length: usize) -> Shape {
        let Shape { axes, lengths: [rungs, operand, state] } = self.sum(length);
        let reversed = |(length, [input, operand, output]): (usize, [usize; 3])| (length, [output, operand, input]);
        Shape { axes: axes.into_iter().map(reversed).collect(), lengths: [state, operand, rungs] }
    }
}

#[derive(Clone)]
pub(super) struct Branches<'t> {
    pub reading: &'t Reading,
    /// Of currents.
    pub expanded: Option<Arc<Expanded>>,
}

/// The weight of each of the means, and the logarithm of a factor that all have.
#[inline]
pub(super) fn normal_weights(means: &[Dual], sigmas: &[Dual], value: f64, weights: &mut [f64]) -> f64 {
    if value.is_nan() {
        weights.fill(1.0);
        return 0.0;
    }
    for (weight, (mean, sigma)) in weights.iter_mut().zip(means.iter().zip(sigmas)) {
        *weight = (-0.5 * ((value - mean.value) / sigma.value).powi(2)).max(f64::MIN);
    }
    let largest = weights.iter().copied().fold(f64::MIN, f64::max);
    weights
        .iter_mut()
        .zip(sigmas)
        .for_each(|(weight, sigma)| *weight = (*weight - largest).exp() * sigmas[0].value / sigma.value);
    largest - (TAU.sqrt() * sigmas[0].value).ln()
}

impl Branches<'_> {
    /// It adds them up into a state of this length.
    pub fn sum(&self, length: usize) -> Shape {
        match (&self.reading.kind, &self.expanded) {
            (ReadingKind::Outcome(shape) | ReadingKind::Normal { shape, .. }, _) => shape.clone(),
            (_, expanded) => expanded.as_ref().expect("currents are expanded").sum(length),
        }
    }

    pub fn len(&self) -> usize {
        match (&self.reading.kind, &self.expanded) {
            (ReadingKind::Outcome(shape) | ReadingKind::Normal { shape, .. }, _) => shape.length_of(Array::Operand),
            (_, expanded) => expanded.as_ref().map_or(0, |expanded| expanded.expansion.rungs.len()),
        }
    }

    /// For these values of the reading's sites, with the logarithm of a factor that all have.
    pub fn weights(&self, source: &Source<'_>, pass: usize, values: &[f64]) -> (Vec<C64>, f64) {
        if let Some(expanded) = &self.expanded {
            return expanded.expansion.weights(values);
        }
        let (mut weights, mut ln) = (vec![1.0; self.len()], 0.0);
        if let ReadingKind::Normal { means, sigmas, .. } = &self.reading.kind {
            ln = normal_weights(means, sigmas, values[0], &mut weights);
        } else {
            let soft = source.weights(self.reading.sites[0].in_pass(pass), weights.len());
            soft.into_iter().for_each(|soft| weights.copy_from_slice(soft));
            let others =
                weights.iter_mut().enumerate().filter(|(value, _)| !values[0].is_nan() && *value != values[0] as usize);
            others.for_each(|(_, weight)| *weight = 0.0);
        }
        (weights.into_iter().map(C64::from).collect(), ln)
    }

    /// `trials` has effect · branch for each branch, scaled as the `weights` are.
    pub fn add_slopes(&self, values: &[f64], weights: &[C64], trials: &[C64], gradient: &mut [f64]) {
        match (&self.reading.kind, &self.expanded) {
            (ReadingKind::Normal { means, sigmas, .. }, _) if !values[0].is_nan() => {
                for ((mean, sigma), (weight, trial)) in means.iter().zip(sigmas).zip(weights.iter().zip(trials)) {
                    let (share, distance) = ((weight * trial).re / sigma.value, (values[0] - mean.value) / sigma.value);
                    mean.add_to(gradient, share * distance);
                    sigma.add_to(gradient, share * (distance * distance - 1.0));
                }
            }
            (ReadingKind::Currents(_, interval), Some(expanded)) => {
                let slopes = expanded.expansion.slopes(values);
                interval
                    .duration
                    .add_to(gradient, slopes.iter().zip(trials).map(|(slope, trial)| (slope * trial).re).sum());
            }
            _ => {}
        }
    }
}
