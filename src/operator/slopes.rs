//! Values together with their derivatives by the parameters.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::Arc;

use super::envelope::Envelope;
use crate::error::Result;

/// Stands for a rate or a probability of exactly 0 under a root. The root's slope is then finite, and its product with
/// the root is the true slope of the rate.
pub(crate) const JUST_ABOVE_ZERO: f64 = 1e-22;

/// The position of one real number in a gradient.
pub(crate) type Entry = usize;

/// What a slope is taken by.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Direction {
    Entry(Entry),
    /// The value of `hold(u, x)` or `interpolate(u, x)`, so that a long list needs just one slope.
    Sampled(Arc<Sampled>),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Sampled {
    pub first: Entry,
    pub count: usize,
    pub is_interpolated: bool,
    pub position: Envelope,
}

impl Sampled {
    /// How much of each of two samples the value has at this time.
    pub fn shares_at(&self, time: f64) -> [(Entry, f64); 2] {
        let position = self.position.at(time).re;
        let cell = (position as usize).min(self.count - 1);
        let of_next = if self.is_interpolated { (position - cell as f64).clamp(0.0, 1.0) } else { 0.0 };
        [(self.first + cell, 1.0 - of_next), (self.first + (cell + 1).min(self.count - 1), of_next)]
    }
}

impl Direction {
    /// `time` lies in a step that has no corner within it, and whose middle is `middle`.
    pub fn add_to(&self, gradient: &mut [f64], [time, middle]: [f64; 2], amount: f64) {
        match self {
            Self::Entry(entry) => gradient[*entry] += amount,
            Self::Sampled(sampled) => {
                let time = if sampled.is_interpolated { time } else { middle };
                sampled.shares_at(time).into_iter().for_each(|(entry, share)| gradient[entry] += share * amount);
            }
        }
    }
}

/// Each direction occurs once. There are none unless a gradient is wanted.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Sloped<T> {
    pub value: T,
    pub slopes: Vec<(Direction, T)>,
}

impl<T> From<T> for Sloped<T> {
    fn from(value: T) -> Self {
        Self { value, slopes: Vec::new() }
    }
}

impl<T> Sloped<T> {
    /// For a linear `map`.
    pub fn try_map<U>(self, mut map: impl FnMut(T) -> Result<U>) -> Result<Sloped<U>> {
        let value = map(self.value)?;
        let slopes = self.slopes.into_iter().map(|(direction, slope)| Ok((direction, map(slope)?)));
        Ok(Sloped { value, slopes: slopes.collect::<Result<_>>()? })
    }

    pub fn slope_by(&self, direction: &Direction) -> Option<&T> {
        self.slopes.iter().find(|slope| slope.0 == *direction).map(|slope| &slope.1)
    }

    /// `plus` joins it to a slope that the direction has already.
    pub fn add_slope(&mut self, direction: Direction, slope: T, plus: impl FnOnce(T, T) -> Result<T>) -> Result<()> {
        let sum = match self.slopes.iter().position(|known| known.0 == direction) {
            Some(at) => plus(self.slopes.swap_remove(at).1, slope)?,
            None => slope,
        };
        self.slopes.push((direction, sum));
        Ok(())
    }

    /// Of a value that does not vary in time, whose directions are all entries.
    pub fn by_entry(&self) -> impl Iterator<Item = (Entry, &T)> {
        self.slopes.iter().filter_map(|(direction, slope)| match direction {
            Direction::Entry(entry) => Some((*entry, slope)),
            Direction::Sampled(_) => None,
        })
    }
}

/// The directions of any of several values, each once.
pub(crate) fn directions_of<'a, T: 'a>(values: impl IntoIterator<Item = &'a Sloped<T>>) -> Vec<Direction> {
    let mut directions: Vec<Direction> = Vec::new();
    for (direction, _) in values.into_iter().flat_map(|value| &value.slopes) {
        if !directions.contains(direction) {
            directions.push(direction.clone());
        }
    }
    directions
}

/// A real number with its slopes.
pub(crate) type Dual = Sloped<f64>;

impl Dual {
    /// A parameter itself, which is varied if it has an entry.
    pub fn of_parameter(value: f64, entry: Option<Entry>) -> Self {
        Self { value, slopes: Vec::from_iter(entry.map(|entry| (Direction::Entry(entry), 1.0))) }
    }

    /// A function's value, from its partial derivative by each argument.
    pub fn chained<'a>(value: f64, partials: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut slopes: Vec<(Direction, f64)> = Vec::new();
        for (partial, argument) in partials {
            for (direction, slope) in &argument.slopes {
                match slopes.iter_mut().find(|known| known.0 == *direction) {
                    Some(known) => known.1 += partial * slope,
                    None => slopes.push((direction.clone(), partial * slope)),
                }
            }
        }
        Self { value, slopes }
    }

    /// Rounding below zero counts as zero.
    pub fn sqrt(&self) -> Self {
        let root =
            if self.value > 0.0 || self.slopes.is_empty() { self.value.max(0.0) } else { JUST_ABOVE_ZERO }.sqrt();
        Self::chained(root, [(0.5 / root, self)])
    }

    pub fn exp(&self) -> Self {
        Self::chained(self.value.exp(), [(self.value.exp(), self)])
    }

    pub fn add_to(&self, gradient: &mut [f64], factor: f64) {
        self.by_entry().for_each(|(entry, slope)| gradient[entry] += factor * slope);
    }
}

impl Add for &Dual {
    type Output = Dual;

    fn add(self, other: Self) -> Dual {
        Dual::chained(self.value + other.value, [(1.0, self), (1.0, other)])
    }
}

impl Sub for &Dual {
    type Output = Dual;

    fn sub(self, other: Self) -> Dual {
        Dual::chained(self.value - other.value, [(1.0, self), (-1.0, other)])
    }
}

impl Sub<&Dual> for f64 {
    type Output = Dual;

    fn sub(self, other: &Dual) -> Dual {
        Dual::chained(self - other.value, [(-1.0, other)])
    }
}

impl Neg for &Dual {
    type Output = Dual;

    fn neg(self) -> Dual {
        self * -1.0
    }
}

impl Mul for &Dual {
    type Output = Dual;

    fn mul(self, other: Self) -> Dual {
        Dual::chained(self.value * other.value, [(other.value, self), (self.value, other)])
    }
}

impl Mul<f64> for &Dual {
    type Output = Dual;

    fn mul(self, factor: f64) -> Dual {
        Dual::chained(self.value * factor, [(factor, self)])
    }
}

impl Div for &Dual {
    type Output = Dual;

    fn div(self, other: Self) -> Dual {
        let quotient = self.value / other.value;
        Dual::chained(quotient, [(other.value.recip(), self), (-quotient / other.value, other)])
    }
}
