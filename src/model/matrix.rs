//! The small dense matrices that gates are made of.

use super::spectral::unitary_power;
use crate::error::Result;
use crate::operator::{Dual, Sloped};
use crate::tensor::{C64, Tensor};

/// A small square matrix.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Matrix {
    pub size: usize,
    pub entries: Vec<C64>,
}

impl Sloped<Matrix> {
    /// For a matrix whose derivative by `number` is `partial`.
    pub fn add_slopes(&mut self, number: &Dual, partial: &Matrix) {
        for (direction, slope) in &number.slopes {
            let change = partial.clone().scaled((*slope).into());
            match self.slopes.iter_mut().find(|known| known.0 == *direction) {
                Some((_, known)) => *known = change.plus(known),
                None => self.slopes.push((direction.clone(), change)),
            }
        }
    }

    /// `Σ weight · matrix`, for at least one.
    pub fn sum_of(terms: &[(Dual, Matrix)]) -> Self {
        let scaled = terms.iter().map(|(weight, matrix)| matrix.clone().scaled(weight.value.into()));
        let mut sum = Self::from(scaled.reduce(|sum, next| sum.plus(&next)).expect("there is a term"));
        terms.iter().for_each(|(weight, matrix)| sum.add_slopes(weight, matrix));
        sum
    }

    pub fn controlled(self, value: bool) -> Self {
        let of_slope = |(direction, slope): (_, Matrix)| {
            let zero = Matrix::from_fn(slope.size, |_, _| C64::ZERO);
            (direction, if value { zero.beside(&slope) } else { slope.beside(&zero) })
        };
        Self { value: self.value.controlled(value), slopes: self.slopes.into_iter().map(of_slope).collect() }
    }

    pub fn adjoint(&self) -> Self {
        let slopes = self.slopes.iter().map(|(direction, slope)| (direction.clone(), slope.adjoint()));
        Self { value: self.value.adjoint(), slopes: slopes.collect() }
    }
}

impl Matrix {
    pub fn new<const N: usize>(entries: [C64; N]) -> Self {
        Self { size: N.isqrt(), entries: entries.to_vec() }
    }

    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> C64) -> Self {
        Self { size, entries: (0..size * size).map(|at| entry(at / size, at % size)).collect() }
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, |row, column| f64::from(row == column).into())
    }

    pub fn at(&self, row: usize, column: usize) -> C64 {
        self.entries[row * self.size + column]
    }

    pub fn scaled(mut self, factor: C64) -> Self {
        self.entries.iter_mut().for_each(|entry| *entry *= factor);
        self
    }

    pub fn adjoint(&self) -> Self {
        Self::from_fn(self.size, |row, column| self.at(column, row).conj())
    }

    pub fn plus(mut self, other: &Self) -> Self {
        self.entries.iter_mut().zip(&other.entries).for_each(|(entry, other)| *entry += other);
        self
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::from_fn(self.size, |row, column| (0..self.size).map(|at| self.at(row, at) * other.at(at, column)).sum())
    }

    /// The principal power of a unitary matrix: the phases of its eigenvalues are taken in (−π, π].
    pub fn power(&self, exponent: f64) -> Result<Self> {
        /// Squaring keeps zeros exact, but doubles the distance from unitarity each time.
        const MOST_SQUARED: f64 = 1024.0;
        if exponent.fract() != 0.0 || exponent.abs() > MOST_SQUARED {
            return Ok(Self { size: self.size, entries: unitary_power(&self.entries, self.size, exponent)? });
        }
        let mut base = if exponent < 0.0 { self.adjoint() } else { self.clone() };
        let (mut result, mut left) = (Self::identity(self.size), exponent.abs() as usize);
        while left > 0 {
            if left % 2 == 1 {
                result = result.times(&base);
            }
            (base, left) = (base.times(&base), left / 2);
        }
        Ok(result.snapped())
    }

    pub fn kron(&self, other: &Self) -> Self {
        let size = other.size;
        Self::from_fn(self.size * size, |row, column| {
            self.at(row / size, column / size) * other.at(row % size, column % size)
        })
    }

    /// The block-diagonal matrix of this one and then `other`, of the same size.
    pub(super) fn beside(&self, other: &Self) -> Self {
        let size = self.size;
        Self::from_fn(2 * size, |row, column| match (row / size, column / size) {
            (0, 0) => self.at(row, column),
            (1, 1) => other.at(row - size, column - size),
            _ => C64::ZERO,
        })
    }

    /// This matrix, applied where a new first qubit has the given value.
    pub fn controlled(&self, value: bool) -> Self {
        let identity = Self::identity(self.size);
        if value { identity.beside(self) } else { self.beside(&identity) }
    }

    /// Drops a real or imaginary part that is rounding beside the other, and the sign of zero.
    pub fn snapped(mut self) -> Self {
        for entry in &mut self.entries {
            let noise = f64::EPSILON * entry.l1_norm();
            let snap = |part: f64| if part.abs() <= noise { 0.0 } else { part };
            *entry = C64::new(snap(entry.re), snap(entry.im));
        }
        self
    }

    pub fn into_tensor(self) -> Tensor {
        Tensor::from_parts([self.size, self.size], self.entries)
    }
}
