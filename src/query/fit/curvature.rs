//! Second derivatives, from differences of exact gradients, and the covariance that they give.

use faer::{Mat, Side};

use super::landscape::{Landscape, Point, Resolution, dot};
use crate::error::{Error, ErrorKind, Result};

/// A symmetric matrix of second derivatives.
#[derive(Clone)]
pub(super) struct Curvature(pub Mat<f64>);

/// Row-major, with `None` for what is not determined.
pub(super) struct Covariance(pub Vec<Option<f64>>);

/// An eigenvector of a curvature among some coordinates, each of which is measured in a unit of its own.
pub(super) struct Axis {
    pub curvature: f64,
    /// In those units, with 0 for the other coordinates.
    pub direction: Vec<f64>,
}

/// The step of a difference quotient on one side, or on both.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sides {
    One,
    Both,
}

impl Curvature {
    /// `sizes` are typical values of the coordinates, and `guess` has the curvatures that were expected along them.
    pub fn measure(
        landscape: &mut dyn Landscape,
        point: &Point,
        sizes: &[f64],
        guess: &[f64],
        sides: Sides,
    ) -> Result<Self> {
        const MOST_TRIES: usize = 4;

        let resolution = Resolution::of(landscape.precision());
        let mut columns = Vec::new();
        for (along, (size, guess)) in sizes.iter().zip(guess).enumerate() {
            let suited = |curvature: f64| {
                (resolution.step_in_errors / curvature.abs().sqrt()).min(resolution.relative_step * size)
            };
            let mut step = suited(*guess);
            let mut column = difference(landscape, point, along, step, sides)?;
            for _ in 1..MOST_TRIES {
                if (0.1..10.0).contains(&(suited(column[along]) / step)) {
                    break;
                }
                step = suited(column[along]);
                column = difference(landscape, point, along, step, sides)?;
            }
            let is_noise = column[along].abs() * size * size < 0.1 * resolution.noise * (1.0 + point.height.abs());
            columns.push(if is_noise { None } else { Some(column) });
        }
        Ok(Self(Mat::from_fn(sizes.len(), sizes.len(), |row, column| match (&columns[row], &columns[column]) {
            (Some(a), Some(b)) => a[column].midpoint(b[row]),
            _ => 0.0,
        })))
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.0.nrows()).map(|at| self.0[(at, at)]).collect()
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        (0..vector.len()).map(|column| dot(self.0.col_as_slice(column), vector)).collect()
    }

    /// For each coordinate, its standard error if the others were known; or its typical size, if it has no curvature.
    pub fn units(&self, sizes: &[f64]) -> Vec<f64> {
        let unit =
            |(curvature, &size): (f64, &f64)| if curvature == 0.0 { size } else { curvature.abs().sqrt().recip() };
        self.diagonal().into_iter().zip(sizes).map(unit).collect()
    }

    /// The least curved first.
    pub fn axes(&self, among: &[usize], units: &[f64]) -> Result<Vec<Axis>> {
        if among.is_empty() {
            return Ok(Vec::new());
        }
        let scaled = Mat::from_fn(among.len(), among.len(), |row, column| {
            self.0[(among[row], among[column])] * units[among[row]] * units[among[column]]
        });
        let failed = |_| Error::new(ErrorKind::Range, "the curvature of the likelihood is not finite");
        let eigen = scaled.self_adjoint_eigen(Side::Lower).map_err(failed)?;
        let axis = |number: usize| {
            let mut direction = vec![0.0; units.len()];
            among.iter().enumerate().for_each(|(row, &at)| direction[at] = eigen.U()[(row, number)]);
            Axis { curvature: eigen.S()[number], direction }
        };
        Ok((0..among.len()).map(axis).collect())
    }

    /// With each hill turned into a valley of the same width.
    pub fn made_positive(&self, sizes: &[f64]) -> Result<Self> {
        let units = self.units(sizes);
        let mut positive = self.clone();
        for Axis { curvature, direction } in self.axes(&Vec::from_iter(0..units.len()), &units)? {
            if curvature < 0.0 {
                positive.add_square(
                    -2.0 * curvature,
                    &direction.iter().zip(&units).map(|(part, unit)| part / unit).collect::<Vec<_>>(),
                );
            }
        }
        Ok(positive)
    }

    fn add_square(&mut self, weight: f64, vector: &[f64]) {
        for (column, factor) in vector.iter().enumerate() {
            self.0
                .col_as_slice_mut(column)
                .iter_mut()
                .zip(vector)
                .for_each(|(entry, part)| *entry += weight * factor * part);
        }
    }

    /// The update of Broyden, Fletcher, Goldfarb and Shanno, for a step and the change of the gradient over it. Powell's
    /// damping keeps the matrix positive.
    pub fn learn(&mut self, step: &[f64], change: &[f64]) {
        const LEAST_SHARE_KEPT: f64 = 0.2;

        let expected_change = self.times(step);
        let (expected, found) = (dot(step, &expected_change), dot(step, change));
        let share = if found >= LEAST_SHARE_KEPT * expected {
            1.0
        } else {
            (1.0 - LEAST_SHARE_KEPT) * expected / (expected - found)
        };
        let change: Vec<f64> = change
            .iter()
            .zip(&expected_change)
            .map(|(found, expected)| share * found + (1.0 - share) * expected)
            .collect();
        if dot(step, &change) > 0.0 {
            self.add_square(dot(step, &change).recip(), &change);
            if expected > 0.0 {
                self.add_square(-expected.recip(), &expected_change);
            }
        }
    }

    /// The inverse among these coordinates. One that takes part in a direction with no curvature is not determined; the
    /// others are, whatever happens along that direction.
    pub fn covariance(&self, among: &[usize], sizes: &[f64], flat: f64) -> Result<Covariance> {
        let units = self.units(sizes);
        let (curved, others): (Vec<Axis>, Vec<Axis>) =
            self.axes(among, &units)?.into_iter().partition(|axis| axis.curvature > flat);
        let is_determined = |at: usize| {
            among.contains(&at)
                && others.iter().map(|axis| axis.direction[at].powi(2)).sum::<f64>() < flat.sqrt() / 10.0
        };
        let are_determined: Vec<bool> = (0..units.len()).map(is_determined).collect();
        let entry = |at: usize| {
            let (row, column) = (at / units.len(), at % units.len());
            let sum =
                || curved.iter().map(|axis| axis.direction[row] * axis.direction[column] / axis.curvature).sum::<f64>();
            (are_determined[row] && are_determined[column]).then(|| units[row] * units[column] * sum())
        };
        Ok(Covariance((0..units.len().pow(2)).map(entry).collect()))
    }
}

/// How the gradient changes along one coordinate. A side that is out of bounds, or has no likelihood, is left out.
fn difference(landscape: &mut dyn Landscape, point: &Point, along: usize, step: f64, sides: Sides) -> Result<Vec<f64>> {
    let [lowest, highest] = landscape.bounds()[along];
    let here = point.place[along];
    let step = step.max(1e3 * f64::EPSILON * here.abs()).min(0.5 * (highest - lowest));
    let mut ends = Vec::new();
    for there in [here + step, here - step] {
        if there != here && (lowest..=highest).contains(&there) && (sides == Sides::Both || ends.is_empty()) {
            let mut place = point.place.clone();
            place[along] = there;
            ends.extend(landscape.try_at(&place)?.ok());
        }
    }
    let Some(first) = ends.first() else { return Ok(vec![0.0; point.place.len()]) };
    let second = ends.get(1).unwrap_or(point);
    let width = first.place[along] - second.place[along];
    Ok(first.gradient.iter().zip(&second.gradient).map(|(a, b)| (a - b) / width).collect())
}
