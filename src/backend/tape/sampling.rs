//! Draws each variable where it is read, given those before and the effect of all later evidence.

use std::f64::consts::{LN_10, TAU};
use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::branches::{Branches, Expanded};
use super::carrier::{Carried, Carrier, Trials};
use super::source::Source;
use crate::backend::inputs::uniform;
use crate::backend::machine::Controls;
use crate::error::Result;
use crate::graph::Observed;
use crate::model::Variable;
use crate::operator::Dual;
use crate::program::currents::{Panel, normal_cumulative};
use crate::program::tape::{ReadingKind, Tape};
use crate::tensor::{C64, Tensor, choose, normalize, stretches};

pub(crate) struct Shots<'a> {
    pub numbers: Range<usize>,
    pub seed: u64,
    /// Whether later steps or evidence can weigh the draws.
    pub is_conditioned: bool,
    /// The columns of a variable in a shot; none if it is not drawn.
    pub columns: &'a dyn Fn(Variable) -> Vec<usize>,
    pub width: usize,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Draws {
    /// `[shots, columns]`.
    pub values: Vec<f64>,
    /// Of a density, where a variable is real.
    pub log10_probabilities: Vec<f64>,
    pub log10_evidence: f64,
}

pub(super) struct Sampler<'a, C: Carrier> {
    pub carrier: &'a mut C,
    pub tape: &'a Tape,
    pub observed: &'a Observed,
    pub shots: &'a Shots<'a>,
    /// The one after each position, unless all are the unit effect.
    pub effects: &'a [C::Vectors],
    pub controls: &'a Controls,
}

impl<C: Carrier> Sampler<'_, C> {
    /// Appends these shots to `draws`.
    pub fn draw(mut self, batch: Range<usize>, mut states: Carried<C::Vectors>, draws: &mut Draws) -> Result<()> {
        const SHARED_SHOTS: usize = 128;

        let (count, width, tape) = (batch.len(), self.shots.width, self.tape);
        let (mut values, mut lns) = (vec![0.0; count * width], vec![0.0; count]);
        let (of_evidence, mut done) = (Source { observed: self.observed, first: 0, records: count, given: None }, 0);
        for position in 0..tape.len() {
            let (stage, pass) = tape.at(position);
            let Some(reading) = &tape.stages[stage].reading else { continue };
            let variables: Vec<Variable> = reading.sites.iter().map(|site| site.in_pass(pass)).collect();
            let (known, columns): (_, Vec<Vec<usize>>) = (
                of_evidence.values(0, reading, pass),
                variables.iter().map(|&own| (self.shots.columns)(own)).collect(),
            );
            let drawn: Vec<usize> =
                (0..known.len()).filter(|&site| known[site].is_nan() && !columns[site].is_empty()).collect();
            let mut own = known.repeat(count);
            if !drawn.is_empty() {
                for stretch in stretches(done..position, self.carrier.stretch(count)) {
                    self.carrier.forward(stretch, &of_evidence, &mut states, None, false)?;
                }
                let panel =
                    reading.currents().map(|_| drawn.iter().copied().fold(reading.panel(&known), Panel::opened));
                let Trials { values: trials, each, expanded } =
                    self.trials(position, panel.unwrap_or_default(), &states.vectors)?;
                let (branches, seed) = (Branches { reading, expanded }, self.shots.seed);
                let soft = branches.weights(&of_evidence, pass, &known).0;
                let draw = |(shot, (values, ln)): (usize, (&mut [f64], &mut f64))| {
                    let (trials, uniform) = (&trials[shot * each % trials.len()..][..each], |site: usize| {
                        uniform(seed, batch.start + shot, variables[site])
                    });
                    *ln += match (&reading.kind, &branches.expanded) {
                        (_, Some(expanded)) => draw_currents(expanded, trials, &drawn, &uniform, values),
                        (ReadingKind::Normal { means, sigmas, .. }, _) => {
                            draw_normal(means, sigmas, trials, uniform(0), &mut values[0])
                        }
                        _ => draw_outcome(trials, &soft, uniform(0), &mut values[0]),
                    };
                };
                if count < SHARED_SHOTS {
                    own.chunks_mut(known.len()).zip(&mut lns).enumerate().for_each(draw);
                } else {
                    own.par_chunks_mut(known.len())
                        .zip(&mut lns)
                        .enumerate()
                        .with_min_len(SHARED_SHOTS / 2)
                        .for_each(draw);
                }
                let given = |shot: usize, variable: Variable| {
                    variables
                        .iter()
                        .position(|&own| own == variable)
                        .map_or(f64::NAN, |site| own[shot * known.len() + site])
                };
                self.carrier.forward(
                    position..position + 1,
                    &Source { given: Some(&given), ..of_evidence },
                    &mut states,
                    None,
                    false,
                )?;
                done = position + 1;
                let share =
                    (batch.start - self.shots.numbers.start) as f64 + count as f64 * done as f64 / tape.len() as f64;
                self.controls.progress.iter().for_each(|report| report(share / self.shots.numbers.len() as f64));
                self.controls.ensure_not_cancelled()?;
            }
            for (row, own) in values.chunks_mut(width).zip(own.chunks(known.len())) {
                columns
                    .iter()
                    .zip(own)
                    .for_each(|(columns, &value)| columns.iter().for_each(|&column| row[column] = value));
            }
        }
        draws.values.extend(values);
        draws.log10_probabilities.extend(lns.into_iter().map(|ln| ln / LN_10));
        Ok(())
    }

    fn trials(&mut self, position: usize, panel: Panel, states: &C::Vectors) -> Result<Trials> {
        if let Some(effect) = self.effects.get(position) {
            return self.carrier.trials(position, panel, states, effect);
        }
        let cut = &self.tape.stages[self.tape.at(position).0].after;
        let unit = self.carrier.effects_from(cut, &Tensor::new([cut.length], cut.unit())?, &[0])?;
        self.carrier.trials(position, panel, states, &unit)
    }
}

/// Each of these returns the logarithm of the probability or the density of what it draws.
fn draw_outcome(trials: &[C64], weights: &[C64], uniform: f64, value: &mut f64) -> f64 {
    let (products, mut probabilities): (Vec<C64>, _) =
        (trials.iter().zip(weights).map(|(a, b)| a * b).collect(), vec![0.0; trials.len()]);
    normalize(&products, &mut probabilities);
    let chosen = choose(&probabilities, uniform);
    *value = chosen as f64;
    probabilities[chosen].ln()
}

fn draw_normal(means: &[Dual], sigmas: &[Dual], trials: &[C64], uniform: f64, value: &mut f64) -> f64 {
    const REACH: f64 = 9.0;

    let mut shares = vec![0.0; trials.len()];
    normalize(trials, &mut shares);
    // What is left of the random number within the share that it fell on is uniform again.
    let chosen = choose(&shares, uniform);
    let within = ((uniform - shares[..chosen].iter().sum::<f64>()) / shares[chosen]).clamp(0.0, 1.0);
    let gaussian = |x: f64| (-0.5 * x * x).exp() / TAU.sqrt();
    *value =
        means[chosen].value + sigmas[chosen].value * quantile(|x| [normal_cumulative(x), gaussian(x)], within, REACH).0;
    let densities = shares
        .iter()
        .zip(means.iter().zip(sigmas))
        .map(|(share, (mean, sigma))| share * gaussian((*value - mean.value) / sigma.value) / sigma.value);
    densities.sum::<f64>().ln()
}

/// One after another, each with those after it integrated out.
fn draw_currents(
    expanded: &Expanded,
    trials: &[C64],
    drawn: &[usize],
    uniform: &dyn Fn(usize) -> f64,
    values: &mut [f64],
) -> f64 {
    let (expansion, mut ln) = (&expanded.expansion, 0.0);
    for &current in drawn {
        let (basis, mut summed) = (&expansion.bases[current], Vec::new());
        if values.len() > 1 {
            let factors = expansion.bases.iter().zip(&*values).map(|(basis, value)| match value.is_nan() {
                true => (0..basis.len()).map(|n| f64::from(n == basis.of_total()).into()).collect(),
                false => basis.weights(value * expansion.root_of_time).0,
            });
            let factors: Vec<Vec<C64>> = factors.collect();
            summed.resize(basis.len(), C64::ZERO);
            for (rung, trial) in expansion.rungs.iter().zip(trials) {
                let others = rung.iter().zip(&factors).enumerate().filter(|(other, _)| *other != current);
                summed[rung[current]] += others.fold(*trial, |product, (_, (&n, factors))| product * factors[n]);
            }
        }
        let coefficients = if values.len() > 1 { &summed } else { trials };
        let total = coefficients[basis.of_total()].re;
        let (u, density) =
            quantile(|u| basis.cumulative(coefficients, u).map(|part| part / total), uniform(current), basis.reach());
        values[current] = u / expansion.root_of_time;
        ln += (density * expansion.root_of_time).ln();
    }
    ln
}

/// Where a cumulative distribution on ±`reach` has this value, and the density there. Newton's steps stay within a bracket.
fn quantile(cumulative: impl Fn(f64) -> [f64; 2], share: f64, reach: f64) -> (f64, f64) {
    const MOST_STEPS: usize = 100;
    /// The step after one this short would be below rounding.
    const LAST_STEP: f64 = 1e-8;

    let (mut low, mut high) = (-reach, reach);
    // Tukey's approximation of the normal quantile.
    let mut x = 4.91 * (share.powf(0.14) - (1.0 - share).powf(0.14));
    for _ in 0..MOST_STEPS {
        let [below, slope] = cumulative(x);
        *(if below < share { &mut low } else { &mut high }) = x;
        let (newton, before) = (x + (share - below) / slope, x);
        x = if slope > 0.0 && (low..=high).contains(&newton) { newton } else { low.midpoint(high) };
        if (x - before).abs() < LAST_STEP {
            break;
        }
    }
    (x, cumulative(x)[1].max(f64::MIN_POSITIVE))
}
