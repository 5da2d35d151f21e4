//! Integrates an evolution that depends on time, in steps whose length follows an estimate of their error.
//!
//! An estimate sees only the times that it samples. So a step also ends at each corner of the envelopes, and is short
//! enough that none of them can hide a pulse within it.

use super::MayGoOn;
use super::tableau::{FIFTH_ORDER_ERROR, NODES, STAGES, THIRD_ORDER_ERROR, WEIGHTS, WEIGHTS_OF_STAGES};
use crate::backend::kernels::Kernels;
use crate::backend::workspace::{START, Update, Vector, Work, Workspace};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Envelope, Product};
use crate::program::{Drive, Evolution};
use crate::tensor::C64;

/// The vector of each stage's slope times the step. The second and third are soon done with, and the last two take
/// their places.
const SLOPES: [Vector; STAGES] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 2, 3];
/// The result has no part of the fourth and fifth slopes, so its errors take their places.
const ERRORS: [Vector; 2] = [SLOPES[3], SLOPES[4]];
/// They take turns as the state and as the next one.
pub(super) const STATES: [Vector; 2] = [11, 12];

/// `start` is the clock where the evolution begins.
pub(in crate::backend) fn integrate<K: Kernels>(
    kernels: &mut K,
    (evolution, drive): (&Evolution, &Drive),
    start: f64,
    state: &K::Buffer,
    may_go_on: MayGoOn<'_>,
) -> Result<K::Buffer> {
    let (generator, epsilon) = (&evolution.generator, kernels.epsilon());
    let (first, last) =
        if drive.is_backward { (start + drive.duration, start) } else { (start, start + drive.duration) };
    let integration = Integration::new(drive, &generator.products, [first, last], epsilon, evolution.applications);
    if drive.duration.abs() <= 1000.0 * integration.resolution {
        return Err(Error::new(
            ErrorKind::TooLarge,
            format!("at t = {start:e} the clock cannot resolve so short a time"),
        ));
    }
    let run = &mut |workspace: &mut dyn Workspace| integration.run(workspace, first, may_go_on);
    let matrices = generator.products.iter().flat_map(Product::matrices).map(|matrix| matrix.magnitudes());
    let smallest_factor = matrices.map(|sizes| sizes.smallest / sizes.largest).fold(1.0, f64::min);
    kernels.work(Work { generator, vectors: STATES[1], smallest_factor, exponent: 0, run }, state)
}

pub(super) struct Integration<'a> {
    drive: &'a Drive,
    products: &'a [Product],
    /// Of the products, without their weights.
    norms: Vec<f64>,
    /// The clock at the end, and whether it rises or falls on the way there.
    pub last: f64,
    direction: f64,
    /// Times that differ by less are one.
    resolution: f64,
    epsilon: f64,
    most_steps: f64,
}

/// A span of time with no corner in it.
pub(super) struct Smooth {
    pub weights: Vec<Envelope>,
    pub end: f64,
}

/// Makes a step, and returns its error in units of what is allowed. The step stands if that is at most 1.
pub(super) type Attempt<'a> = &'a mut dyn FnMut(&Smooth, [f64; 2]) -> Result<f64>;

impl<'a> Integration<'a> {
    /// The generator is expected to be applied about `applications` times.
    pub fn new(
        drive: &'a Drive,
        products: &'a [Product],
        [first, last]: [f64; 2],
        epsilon: f64,
        applications: f64,
    ) -> Self {
        Self {
            drive,
            products,
            norms: products.iter().map(Product::norm_bound).collect(),
            last,
            direction: (last - first).signum(),
            resolution: 8.0 * f64::EPSILON * first.abs().max(last.abs()),
            epsilon,
            most_steps: 1e7 + 100.0 * applications,
        }
    }

    fn run(&self, workspace: &mut dyn Workspace, first: f64, may_go_on: MayGoOn<'_>) -> Result<Vector> {
        let mut state = START;
        let attempt: Attempt<'_> = &mut |smooth, span| {
            let next = if state == STATES[0] { STATES[1] } else { STATES[0] };
            let error = self.try_step(workspace, &smooth.weights, span, [state, next])?;
            state = if error <= 1.0 { next } else { state };
            Ok(error)
        };
        self.choose_steps(first, &|_, _| f64::INFINITY, attempt, may_go_on).map(|()| state)
    }

    /// As an [`Attempt`], from one vector to another.
    pub fn try_step(
        &self,
        workspace: &mut dyn Workspace,
        weights: &[Envelope],
        span: [f64; 2],
        vectors: [Vector; 2],
    ) -> Result<f64> {
        workspace.update(&self.step(weights, span, vectors)?)?;
        let allowed = self.tolerance((span[1] - span[0]).abs()).max(self.blur(weights, span));
        Ok(self.error_of(&workspace.squared_norms(&[vectors[0], ERRORS[0], ERRORS[1]])?) / allowed)
    }

    /// The error that the rounding of the clock makes in a step, up to the accuracy. Shorter steps would not lower it, and
    /// within a jump or a very short pulse it is most of the estimate.
    fn blur(&self, weights: &[Envelope], span: [f64; 2]) -> f64 {
        let change = |weight: &Envelope| {
            let [first, middle, last] = [0.0, 0.5, 1.0].map(|share| weight_at(weight, share, span));
            (middle - first).norm() + (last - middle).norm()
        };
        let changes: f64 = weights.iter().zip(&self.norms).map(|(weight, norm)| change(weight) * norm).sum();
        (4.0 * self.resolution * changes).min(self.drive.accuracy)
    }

    /// From `time` to the end. No step is longer than `longest` says for the time at which it starts.
    pub fn choose_steps(
        &self,
        mut time: f64,
        longest: &dyn Fn(&Smooth, f64) -> f64,
        attempt: Attempt<'_>,
        may_go_on: MayGoOn<'_>,
    ) -> Result<()> {
        /// Times the bound on the generator's norm. The method is stable up to about 6 times the true norm.
        const FIRST_STEP: f64 = 8.0;
        let (mut smooth, mut steps) = (self.smooth_from(time), 0.0);
        let rate: f64 =
            smooth.weights.iter().zip(&self.norms).map(|(weight, norm)| weight.at(time).norm() * norm).sum();
        let mut wanted = self.drive.duration.abs().min(FIRST_STEP / rate).max(1e-6 * self.drive.duration.abs());
        while time != self.last {
            may_go_on()?;
            if time == smooth.end {
                smooth = self.smooth_from(time);
            }
            let end = self.end_of_step(&smooth, time, wanted.min(longest(&smooth, time)));
            let length = (end - time).abs();
            self.drive.checks.iter().try_for_each(|check| check.ensure_at(time.midpoint(end), length))?;
            let error = attempt(&smooth, [time, end])?;
            steps += 1.0;
            if error > 1.0 && length <= 2.0 * self.resolution || steps > self.most_steps {
                let cause = format!("near t = {time:.6} the operators change too fast to follow, or are not finite");
                return Err(Error::new(ErrorKind::InvalidModel, cause));
            }
            let growth = (0.9 * error.powf(-0.125)).clamp(0.2, 6.0);
            // A step that a corner cut short says nothing against a longer one.
            wanted = if growth >= 1.0 { (length * growth).max(wanted.min(100.0 * length)) } else { length * growth };
            if error <= 1.0 {
                time = end;
            }
        }
        Ok(())
    }

    pub fn smooth_from(&self, time: f64) -> Smooth {
        // Rounding may have left `time` just short of the corner that it stands for.
        let (inside, mut span) = (time + self.direction * 64.0 * self.resolution, f64::NEG_INFINITY..f64::INFINITY);
        let weights = self.products.iter().map(|product| product.weight.piece_at(inside, &mut span)).collect();
        let end = if self.direction > 0.0 { span.end.max(inside) } else { span.start.min(inside) };
        Smooth {
            weights,
            end: if self.direction * (self.last - end) > 64.0 * self.resolution { end } else { self.last },
        }
    }

    /// Steps to the next corner are equally long, so that none is left over as a sliver.
    fn end_of_step(&self, smooth: &Smooth, time: f64, wanted: f64) -> f64 {
        let left = (smooth.end - time).abs();
        let mut length = left / (0.99 * left / wanted).ceil().max(1.0);
        let is_resolved = |length: f64| {
            let end = time + self.direction * length;
            let negligible = |norm: f64| 0.01 * self.tolerance(length) / (norm * length);
            smooth
                .weights
                .iter()
                .zip(&self.norms)
                .all(|(weight, &norm)| weight.is_resolved(time, end, negligible(norm)))
        };
        while length > self.resolution && !is_resolved(length) {
            length *= 0.7;
        }
        if length >= left { smooth.end } else { time + self.direction * length.max(self.resolution).min(left) }
    }

    /// Of one step. The estimate is of a lower order than the result, and far above its true error, so a hundred steps may
    /// each have the whole accuracy.
    fn tolerance(&self, length: f64) -> f64 {
        (self.drive.accuracy * (100.0 * length / self.drive.driven_time).min(1.0)).max(4.0 * self.epsilon)
    }

    fn step(&self, envelopes: &[Envelope], [time, end]: [f64; 2], [state, next]: [Vector; 2]) -> Result<Vec<Update>> {
        let sum = |out: Vector, first: Option<Vector>, weights: &[f64]| {
            let slopes =
                weights.iter().zip(SLOPES).filter(|term| *term.0 != 0.0).map(|(weight, slope)| (weight.into(), slope));
            Update {
                out,
                own: 0.0,
                terms: first.map(|first| (C64::ONE, first)).into_iter().chain(slopes).collect(),
                generated: None,
            }
        };
        // An effect goes backward in time under the transposed generator, which keeps its sign.
        let length = (end - time).abs() * self.drive.duration.signum();
        let mut updates = Vec::with_capacity(2 * STAGES + 2);
        for stage in 0..STAGES {
            let now = time + NODES[stage] * (end - time);
            let weights: Vec<C64> =
                envelopes.iter().map(|each| weight_at(each, NODES[stage], [time, end]) * length).collect();
            if !weights.iter().all(|weight| weight.is_finite()) {
                return Err(Error::new(
                    ErrorKind::InvalidModel,
                    format!("at t = {now:.6} the operators are not finite"),
                ));
            }
            updates.extend((stage > 0).then(|| sum(next, Some(state), WEIGHTS_OF_STAGES[stage])));
            let generated = Some((weights, if stage > 0 { next } else { state }));
            updates.push(Update { out: SLOPES[stage], own: 0.0, terms: Vec::new(), generated });
        }
        updates.push(sum(next, Some(state), &WEIGHTS));
        updates.extend([sum(ERRORS[0], None, &FIFTH_ORDER_ERROR), sum(ERRORS[1], None, &THIRD_ORDER_ERROR)]);
        Ok(updates)
    }

    /// The largest relative error among the state's matrices, since later evidence may favour a small one.
    fn error_of(&self, squared_norms: &[Vec<f64>]) -> f64 {
        let [state, fifth, third] = squared_norms else { unreachable!("three were asked for") };
        let smallest = self.epsilon.powi(3) * state.iter().copied().fold(0.0, f64::max);
        let error = |((&state, &fifth), &third): ((&f64, &f64), &f64)| match fifth
            / (fifth + 0.01 * third).sqrt()
            / state.sqrt()
        {
            _ if state <= smallest || fifth == 0.0 => 0.0,
            error if error.is_nan() || third.is_infinite() => f64::INFINITY,
            error => error,
        };
        state.iter().zip(fifth).zip(third).map(error).fold(0.0, f64::max)
    }
}

/// At a share of a step. A function may be 0/0 at one time, as sin(t)/t is. That is most likely at a round one, where a step
/// ends.
pub(super) fn weight_at(weight: &Envelope, share: f64, [start, end]: [f64; 2]) -> C64 {
    let now = start + share * (end - start);
    let near = || weight.at(now + (0.5 - share).signum() * 1e-9 * (end - start));
    Some(weight.at(now)).filter(|value| !value.is_nan()).unwrap_or_else(near)
}
