//! What a descent knows of the function that it goes down.

use crate::backend::Precision;
use crate::error::{ErrorKind, Result};

#[derive(Clone, Debug)]
pub(super) struct Point {
    pub place: Vec<f64>,
    /// Minus the natural logarithm of the likelihood. One standard error from the bottom, it is higher by ½.
    pub height: f64,
    pub gradient: Vec<f64>,
}

pub(super) trait Landscape {
    /// The lowest and the highest value of each coordinate.
    fn bounds(&self) -> &[[f64; 2]];

    /// That in which the latest point was computed.
    fn precision(&self) -> Precision;

    fn at(&mut self, place: &[f64]) -> Result<Point>;

    /// The inner error says why there is no likelihood there. The outer one ends the fit.
    fn try_at(&mut self, place: &[f64]) -> Result<Result<Point>> {
        match self.at(place) {
            Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::Device | ErrorKind::Io) => {
                Err(error)
            }
            point => Ok(point),
        }
    }
}

/// What can be told apart from rounding.
#[derive(Clone, Copy)]
pub(super) struct Resolution {
    /// Of a height, as a share of it.
    pub noise: f64,
    /// A descent ends when no more than this can be gained; or when it is stuck, and no more than the second.
    pub gain_at_the_bottom: f64,
    pub gain_when_stuck: f64,
    /// The longest step of a difference quotient, as a share of the coordinate, and in standard errors.
    pub relative_step: f64,
    pub step_in_errors: f64,
    /// A curvature below this is none, as a share of the curvatures along the axes.
    pub flat: f64,
}

impl Resolution {
    pub fn of(precision: Precision) -> Self {
        match precision {
            Precision::F32 => Self {
                noise: 1e-5,
                gain_at_the_bottom: 1e-5,
                gain_when_stuck: 1e-2,
                relative_step: 1e-2,
                step_in_errors: 0.1,
                flat: 1e-3,
            },
            Precision::F64 => Self {
                noise: 1e-11,
                gain_at_the_bottom: 1e-13,
                gain_when_stuck: 1e-6,
                relative_step: 1e-3,
                step_in_errors: 2e-3,
                flat: 1e-6,
            },
        }
    }
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
