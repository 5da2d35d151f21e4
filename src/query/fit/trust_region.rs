//! The lowest point of a quadratic valley that is near the present one, and within bounds.

use super::curvature::{Axis, Curvature};
use super::landscape::{Point, dot};
use crate::error::Result;

pub(super) struct TrustRegion<'a> {
    pub point: &'a Point,
    /// Not negative in any direction.
    pub curvature: &'a Curvature,
    pub bounds: &'a [[f64; 2]],
    /// The unit of each coordinate, in which the radius is measured.
    pub units: &'a [f64],
    /// Any less curvature counts as this much.
    pub flat: f64,
}

/// The coordinates that no bound holds back.
pub(super) fn movable(point: &Point, bounds: &[[f64; 2]]) -> Vec<usize> {
    let is_held = |at: usize| point.place[at] == bounds[at][usize::from(point.gradient[at] < 0.0)];
    (0..bounds.len()).filter(|&at| !is_held(at)).collect()
}

impl TrustRegion<'_> {
    /// A coordinate that would cross a bound stops there, and the others are solved for again.
    pub fn lowest_place(&self, radius: f64) -> Result<Vec<f64>> {
        let start = &self.point.place;
        let mut among = movable(self.point, self.bounds);
        let mut place = start.clone();
        loop {
            let bent = self.curvature.times(&self.step_to(&place));
            let gradient: Vec<f64> =
                (0..place.len()).map(|at| (self.point.gradient[at] + bent[at]) * self.units[at]).collect();
            let step = damped_step(&self.curvature.axes(&among, self.units)?, &gradient, radius, self.flat);
            let goal = |at: usize| start[at] + step[at] * self.units[at];
            let within = |at: usize| goal(at).clamp(self.bounds[at][0], self.bounds[at][1]);
            let share_allowed = |at: usize| (within(at) - start[at]) / (goal(at) - start[at]);
            let crossing = among.iter().copied().filter(|&at| within(at) != goal(at));
            let Some(first) = crossing.min_by(|&a, &b| share_allowed(a).total_cmp(&share_allowed(b))) else {
                among.into_iter().for_each(|at| place[at] = goal(at));
                return Ok(place);
            };
            place[first] = within(first);
            among.retain(|&at| at != first);
        }
    }

    pub fn step_to(&self, place: &[f64]) -> Vec<f64> {
        place.iter().zip(&self.point.place).map(|(there, here)| there - here).collect()
    }

    pub fn length_of(&self, step: &[f64]) -> f64 {
        step.iter().zip(self.units).map(|(part, unit)| (part / unit).powi(2)).sum::<f64>().sqrt()
    }

    /// How much lower the valley is after this step.
    pub fn gain_of(&self, step: &[f64]) -> f64 {
        -dot(&self.point.gradient, step) - 0.5 * dot(step, &self.curvature.times(step))
    }

    /// The same for the best step of any length, for the coordinates that are not held.
    pub fn greatest_gain(&self) -> Result<f64> {
        let gradient: Vec<f64> = self.point.gradient.iter().zip(self.units).map(|(slope, unit)| slope * unit).collect();
        let axes = self.curvature.axes(&movable(self.point, self.bounds), self.units)?;
        Ok(axes.iter().map(|axis| 0.5 * dot(&axis.direction, &gradient).powi(2) / axis.curvature.max(self.flat)).sum())
    }
}

/// Newton's step, with as much added to each curvature as brings it within the radius.
fn damped_step(axes: &[Axis], gradient: &[f64], radius: f64, flat: f64) -> Vec<f64> {
    const HALVINGS: usize = 100;

    let slopes: Vec<f64> = axes.iter().map(|axis| dot(&axis.direction, gradient)).collect();
    let parts = |added: f64| -> Vec<f64> {
        axes.iter().zip(&slopes).map(|(axis, slope)| -slope / (axis.curvature.max(flat) + added)).collect()
    };
    let is_within = |added: f64| parts(added).iter().map(|part| part * part).sum::<f64>() <= radius * radius;
    let (mut too_little, mut enough) = (0.0, if is_within(0.0) { 0.0 } else { dot(&slopes, &slopes).sqrt() / radius });
    for _ in 0..HALVINGS {
        let middle = f64::midpoint(too_little, enough);
        *(if is_within(middle) { &mut enough } else { &mut too_little }) = middle;
    }
    let parts = parts(enough);
    (0..gradient.len()).map(|at| axes.iter().zip(&parts).map(|(axis, part)| part * axis.direction[at]).sum()).collect()
}
