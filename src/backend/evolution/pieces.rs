//! An evolution in pieces, each of which can be gone through again with an effect to give the slopes of the result.
//!
//! Where the operators are constant a piece is one series, and elsewhere one step of the integrator.

use std::sync::Arc;

use super::MayGoOn;
use super::drive::{Attempt, Integration, STATES, Smooth};
use crate::backend::kernels::Kernels;
use crate::backend::workspace::{START, SeriesSum, Work, Workspace};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Direction, Envelope};
use crate::program::{Drive, SlopedFlow};
use crate::tensor::{C64, Polynomial, Rectangle};

pub(in crate::backend) struct Piece<B> {
    /// The state before it.
    pub start: B,
    /// Of all the flow's products, with no corner in this span of the clock.
    pub weights: Arc<[Envelope]>,
    pub span: [f64; 2],
    /// For the exponential of the generator times the span. With none, it is a step of the integrator.
    pub polynomial: Option<Arc<Polynomial>>,
}

/// Pieces of a pulse differ little, and making a polynomial takes as long as applying it to a small state.
#[derive(Default)]
pub(in crate::backend) struct Polynomials(Vec<(Rectangle, f64, Arc<Polynomial>, usize)>);

impl Polynomials {
    /// For exp(G), where G has this range: a polynomial in G / n, and the number n of times that it must be applied.
    /// Last terms below `negligible` are left out.
    fn covering(&mut self, range: Rectangle, negligible: f64) -> (Arc<Polynomial>, usize) {
        const ROOM: f64 = 0.05;
        const MOST_KEPT: usize = 64;

        let room = ROOM * (range.half_width + range.half_height);
        let suits = |(known, its_negligible, ..): &&(Rectangle, f64, _, _)| {
            let off = known.centre - range.centre;
            let spare = [
                known.half_width - range.half_width - off.re.abs(),
                known.half_height - range.half_height - off.im.abs(),
            ];
            *its_negligible == negligible && spare.iter().all(|spare| (0.0..=4.0 * room).contains(spare))
        };
        if let Some((.., polynomial, substeps)) = self.0.iter().rfind(suits) {
            return (Arc::clone(polynomial), *substeps);
        }
        let wider =
            Rectangle { half_width: range.half_width * (1.0 + ROOM), half_height: range.half_height + room, ..range };
        let (mut polynomial, substeps) = Polynomial::exponential(wider, 1.0);
        polynomial.radius /= substeps as f64;
        while polynomial.coefficients.len() > 2
            && polynomial.coefficients.last().is_some_and(|last| last.norm() < negligible)
        {
            polynomial.coefficients.pop();
        }
        let polynomial = Arc::new(polynomial);
        self.0.drain(..self.0.len().saturating_sub(MOST_KEPT));
        self.0.push((wider, negligible, Arc::clone(&polynomial), substeps));
        (polynomial, substeps)
    }
}

/// A state on its way through a flow.
pub(in crate::backend) struct Carrying<'a, K: Kernels> {
    pub kernels: &'a mut K,
    pub polynomials: &'a mut Polynomials,
    pub flow: &'a SlopedFlow,
    pub state: K::Buffer,
    /// Of one series.
    pub most_turn: f64,
    pub keeps_small_entries: bool,
    /// Receives the pieces, if an effect will come back.
    pub trail: Option<&'a mut Vec<Piece<K::Buffer>>>,
    pub may_go_on: MayGoOn<'a>,
}

impl<K: Kernels> Carrying<'_, K> {
    pub fn through(mut self, start: f64, duration: f64) -> Result<K::Buffer> {
        let (flow, end) = (self.flow, start + duration);
        if duration == 0.0 {
            return Ok(self.state);
        }
        if !flow.is_driven {
            self.by_series(flow.products.iter().map(|product| product.weight.clone()).collect(), [0.0, duration])?;
            return Ok(self.state);
        }
        let applications = 100.0 * flow.turn(start, duration);
        let mut integration =
            Integration::new(&flow.drive, &flow.products, [start, end], self.kernels.epsilon(), applications);
        let is_interpolated = |direction: &Direction| matches!(direction, Direction::Sampled(sampled) if sampled.is_interpolated || sampled.position.rate().is_none());
        let mut time = start;
        while time != end {
            integration.last = end;
            let Smooth { weights, end: corner } = integration.smooth_from(time);
            if weights.iter().all(|weight| weight.constant().is_some()) && !flow.directions.iter().any(is_interpolated)
            {
                flow.drive
                    .checks
                    .iter()
                    .try_for_each(|check| check.ensure_at(time.midpoint(corner), (corner - time).abs()))?;
                self.by_series(weights.into(), [time, corner])?;
            } else {
                integration.last = corner;
                self.by_steps(&integration, time)?;
            }
            time = corner;
        }
        Ok(self.state)
    }

    fn advance(
        &mut self,
        next: K::Buffer,
        weights: &Arc<[Envelope]>,
        span: [f64; 2],
        polynomial: Option<&Arc<Polynomial>>,
    ) {
        let start = std::mem::replace(&mut self.state, next);
        if let Some(trail) = &mut self.trail {
            trail.push(Piece { start, weights: Arc::clone(weights), span, polynomial: polynomial.cloned() });
        }
    }

    fn by_series(&mut self, weights: Arc<[Envelope]>, [start, end]: [f64; 2]) -> Result<()> {
        const MOST_PIECES: f64 = 1e12;

        let generator = &self.flow.generator;
        let scaled = |time: f64| -> Vec<C64> {
            weights[..generator.products.len()].iter().map(|weight| weight.at(0.0) * time).collect()
        };
        let whole = self.flow.range(&scaled(end - start));
        let turn = whole.half_width.midpoint(whole.half_height);
        if turn.is_nan() || turn > MOST_PIECES {
            return Err(Error::new(
                ErrorKind::InvalidModel,
                format!("near t = {start:.6} the operators are not finite, or far too large"),
            ));
        }
        let parts = (turn / self.most_turn).ceil().max(1.0);
        // A drive has an accuracy, and a piece of it needs no more digits than a small share of that.
        let Drive { accuracy, driven_time, .. } = self.flow.drive;
        let share = ((end - start).abs() / parts / driven_time).min(1e-2);
        let negligible = if self.flow.is_driven && !self.keeps_small_entries {
            10f64.powf((0.1 * accuracy * share).log10().floor())
        } else {
            0.0
        };
        let (polynomial, substeps) =
            self.polynomials.covering(self.flow.range(&scaled((end - start) / parts)), negligible.min(1e-12));
        let count = parts as usize * substeps;
        let mut sum = SeriesSum::new(generator, &polynomial);
        sum.weights = scaled((end - start) / count as f64 / polynomial.radius);
        for piece in 0..count {
            (self.may_go_on)()?;
            let next = self.kernels.work(sum.work(&mut |workspace| sum.run(workspace)), &self.state)?;
            let span = [piece, piece + 1].map(|edge| start + (end - start) * edge as f64 / count as f64);
            self.advance(next, &weights, span, Some(&polynomial));
        }
        Ok(())
    }

    /// The estimate of the error sees only the state, which may stand still where the effect does not. So steps on a trail
    /// are also short beside the generator's norm. In a large system, that norm comes from levels that stay empty.
    fn by_steps(&mut self, integration: &Integration<'_>, start: f64) -> Result<()> {
        const SMALL_SYSTEM: usize = 1024;

        let (flow, may_go_on) = (self.flow, self.may_go_on);
        let (generator, count) = (&flow.generator, flow.generator.products.len());
        let turn = match (&self.trail, generator.rows * generator.columns) {
            (None, _) => f64::INFINITY,
            (_, ..=SMALL_SYSTEM) => 0.4,
            _ => 1.5,
        };
        let longest = |smooth: &Smooth, time: f64| {
            let range = flow.range(&smooth.weights[..count].iter().map(|weight| weight.at(time)).collect::<Vec<_>>());
            turn / range.half_width.midpoint(range.half_height)
        };
        let attempt: Attempt<'_> = &mut |smooth, span| {
            let mut error = 0.0;
            let run = &mut |workspace: &mut dyn Workspace| {
                error = integration.try_step(workspace, &smooth.weights[..count], span, [START, STATES[0]])?;
                Ok(STATES[0])
            };
            let next = self
                .kernels
                .work(Work { generator, vectors: STATES[0], smallest_factor: 1.0, exponent: 0, run }, &self.state)?;
            if error <= 1.0 {
                self.advance(next, &smooth.weights.as_slice().into(), span, None);
            }
            Ok(error)
        };
        integration.choose_steps(start, &longest, attempt, may_go_on)
    }
}
