//! Evolutions on a tape: there, and back with the slopes by their operators, their times and their corners.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::backend::evolution::{
    Carrying, Piece, Polynomials, carry_back, find_limit, generator_between, integrate_transient,
};
use crate::backend::kernels::Kernels;
use crate::error::{Error, Result};
use crate::memory::available_bytes;
use crate::operator::{Dual, Envelope};
use crate::program::tape::Interval;
use crate::program::{Limit, SlopedFlow};
use crate::tensor::C64;

/// Where a step measures strongly or far out, its maps grow by many orders of magnitude. Series this short keep the small
/// entries beside the large.
pub(super) const CAREFUL_TURN: f64 = 1.5;

pub(super) struct Evolver<K> {
    pub kernels: K,
    polynomials: Polynomials,
    cancel: Option<Arc<AtomicBool>>,
    pub solved_on_the_host: bool,
}

/// What the way back through an evolution needs.
pub(super) struct Course<B> {
    pub pieces: Vec<Piece<B>>,
    pub end: B,
}

fn check(cancel: Option<&AtomicBool>) -> Result<()> {
    if cancel.is_some_and(|cancel| cancel.load(Relaxed)) { Err(Error::cancelled()) } else { Ok(()) }
}

fn weights_at(flow: &SlopedFlow, envelopes: &[Envelope], time: f64) -> Vec<C64> {
    envelopes[..flow.generator.products.len()].iter().map(|weight| weight.at(time)).collect()
}

impl<K: Kernels> Evolver<K> {
    pub fn new(kernels: K, cancel: Option<Arc<AtomicBool>>) -> Self {
        Self { kernels, polynomials: Polynomials::default(), cancel, solved_on_the_host: false }
    }

    pub fn evolve(
        &mut self,
        flow: &SlopedFlow,
        [start, duration]: [f64; 2],
        most_turn: f64,
        state: K::Buffer,
        keeps_pieces: bool,
    ) -> Result<Course<K::Buffer>> {
        let (mut pieces, may_go_on) = (Vec::new(), &|| check(self.cancel.as_deref()));
        let trail = keeps_pieces.then_some(&mut pieces);
        let carrying = Carrying {
            kernels: &mut self.kernels,
            polynomials: &mut self.polynomials,
            flow,
            state,
            most_turn,
            keeps_small_entries: most_turn <= CAREFUL_TURN,
            trail,
            may_go_on,
        };
        let end = carrying.through(start, duration).map_err(|error| error.at(&flow.place))?;
        Ok(Course { pieces, end })
    }

    fn generator_between(&mut self, flow: &SlopedFlow, pair: [&K::Buffer; 2], weights: Vec<C64>) -> Result<f64> {
        Ok(generator_between(&mut self.kernels, flow, pair, &[(0, weights)])?[0])
    }

    /// Moving either end of the interval adds or takes away a moment of evolution there.
    pub fn back(
        &mut self,
        flow: &SlopedFlow,
        (interval, pass): (&Interval, usize),
        course: &Course<K::Buffer>,
        mut effect: K::Buffer,
        mut gradient: Option<&mut [f64]>,
    ) -> Result<K::Buffer> {
        let start = if flow.is_driven && !course.pieces.is_empty() {
            interval.start_in(pass)
        } else {
            interval.start_in(pass).value.into()
        };
        let end = &start + &interval.duration;
        if let Some(gradient) = gradient.as_deref_mut().filter(|_| !end.slopes.is_empty()) {
            let weights = course.pieces.last().map_or_else(
                || flow.generator.weights_at(end.value),
                |last| weights_at(flow, &last.weights, last.span[1]),
            );
            end.add_to(gradient, self.generator_between(flow, [&effect, &course.end], weights)?);
        }
        for (at, piece) in course.pieces.iter().enumerate().rev() {
            check(self.cancel.as_deref())?;
            effect = carry_back(&mut self.kernels, flow, piece, &effect, gradient.as_deref_mut())?;
            let Some(gradient) = gradient.as_deref_mut() else { continue };
            let (time, pair) = (piece.span[0], [&effect, &piece.start]);
            let weights = weights_at(flow, &piece.weights, time);
            if let Some(corner) = moving_corner(flow, time) {
                // At the start, the step before has moved the same corner along with its own end.
                let corner = if at == 0 { &corner - &start } else { corner };
                let just_before = time - 1e-9 * (piece.span[1] - time) - 16.0 * f64::EPSILON * time;
                let jump = flow
                    .generator
                    .weights_at(just_before)
                    .iter()
                    .zip(&weights)
                    .map(|(before, after)| before - after)
                    .collect();
                corner.add_to(gradient, self.generator_between(flow, pair, jump)?);
            }
            if at == 0 && !start.slopes.is_empty() {
                start.add_to(gradient, -self.generator_between(flow, pair, weights)?);
            }
        }
        Ok(effect)
    }

    pub fn settle(&mut self, flow: &SlopedFlow, limit: &Limit, state: &K::Buffer) -> Result<K::Buffer> {
        let generator = if limit.is_backward { &flow.for_the_way_back[0] } else { &flow.generator };
        let found = find_limit(&mut self.kernels, (generator, limit), state, available_bytes() as f64, &|| {
            check(self.cancel.as_deref())
        });
        let found = found.map_err(|error| error.at(&flow.place))?;
        self.solved_on_the_host |= found.was_solved_on_the_host;
        Ok(found.state)
    }

    /// With P the limit and D the integral of exp(Gt) − P, the slope of P is D·dG·P + P·dG·D.
    pub fn back_from_the_limit(
        &mut self,
        flow: &SlopedFlow,
        limit: &Limit,
        [start, end]: [&K::Buffer; 2],
        effect: &K::Buffer,
        gradient: Option<&mut [f64]>,
    ) -> Result<K::Buffer> {
        let backward =
            Limit { substep: limit.substep.clone(), is_backward: true, must_settle: false, has_jumps: limit.has_jumps };
        let before = self.settle(flow, &backward, effect)?;
        let Some(gradient) = gradient.filter(|_| !flow.directions.is_empty()) else { return Ok(before) };
        self.solved_on_the_host = true;
        let [of_state, of_effect] = [(&flow.generator, limit, start), (&flow.for_the_way_back[0], &backward, effect)]
            .map(|(generator, limit, buffer)| {
                let entries = self.kernels.download(std::slice::from_ref(buffer))?.swap_remove(0);
                let integral = integrate_transient((generator, limit), &entries, &|| check(self.cancel.as_deref()));
                self.kernels.upload(&integral.map_err(|error| error.at(&flow.place))?)
            });
        let slopes: Vec<_> = (1..flow.for_the_way_back.len())
            .map(|slope| (slope, flow.for_the_way_back[slope].weights_at(0.0)))
            .collect();
        for pair in [[&of_effect?, end], [&before, &of_state?]] {
            let sums = generator_between(&mut self.kernels, flow, pair, &slopes)?;
            flow.directions.iter().zip(sums).for_each(|(direction, sum)| direction.add_to(gradient, [0.0; 2], sum));
        }
        Ok(before)
    }
}

/// The time of a corner that parameters move, with its slopes, if there is one just then.
fn moving_corner(flow: &SlopedFlow, time: f64) -> Option<Dual> {
    flow.moving_corners.iter().find_map(|position| {
        let (value, rate) = (position.value.at(time).re, position.value.rate().filter(|&rate| rate != 0.0)?);
        let slopes = position.slopes.iter().map(|(direction, slope)| (direction.clone(), -slope.at(time).re / rate));
        ((value - value.round()).abs() <= 1e-12 * value.abs().max(1.0))
            .then(|| Dual { value: time, slopes: slopes.collect() })
    })
}
