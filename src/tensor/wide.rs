//! A complex number with an exponent of its own.

use std::iter::Sum;
use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

use super::{C64, Tensor, binary_exponent, stored, times_power_of_two};

/// `mantissa · 2^exponent`. The mantissa is rescaled only when it drifts far from 1, so most arithmetic is plain.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Wide {
    #[serde(with = "stored::complex")]
    mantissa: C64,
    exponent: i64,
}

impl Wide {
    pub fn new(mantissa: C64, exponent: i64) -> Self {
        let size = mantissa.l1_norm();
        if (1e-100..1e100).contains(&size) || size == 0.0 {
            return Self { mantissa, exponent };
        }
        let shift = binary_exponent(mantissa.re.abs().max(mantissa.im.abs()));
        Self { mantissa: times_power_of_two(mantissa, -shift), exponent: exponent.saturating_add(shift) }
    }

    /// Zero for −∞.
    pub fn from_log10(log10: f64) -> Self {
        if !log10.is_finite() {
            return Self::default();
        }
        let exponent = (log10 / std::f64::consts::LOG10_2).round();
        Self::new(10f64.powf(log10 - exponent * std::f64::consts::LOG10_2).into(), exponent as i64)
    }

    pub fn largest_of(tensor: &Tensor) -> Self {
        let largest = tensor.entries().iter().max_by(|a, b| a.l1_norm().total_cmp(&b.l1_norm()));
        Self::new(largest.copied().unwrap_or_default(), tensor.exponent())
    }

    pub fn is_zero(self) -> bool {
        self.mantissa == C64::ZERO
    }

    pub fn conj(self) -> Self {
        Self { mantissa: self.mantissa.conj(), ..self }
    }

    /// Of the absolute value; −∞ for zero.
    pub fn log10(self) -> f64 {
        let size = self.mantissa.norm();
        let shift = binary_exponent(size) - 1;
        // Split at a power of two, so that those, and 1 above all, come out exactly.
        times_power_of_two(size.into(), -shift).re.log10()
            + self.exponent.saturating_add(shift) as f64 * std::f64::consts::LOG10_2
    }

    /// One over its absolute value; zero for zero.
    pub fn inverse_size(self) -> Self {
        if self.is_zero() {
            self
        } else {
            Self::new(self.mantissa.norm().recip().into(), self.exponent.saturating_neg())
        }
    }

    /// The direction in the complex plane.
    pub fn phase(self) -> C64 {
        self.mantissa / self.mantissa.norm()
    }

    /// `self / other`, which must not be zero.
    pub fn ratio(self, other: Self) -> C64 {
        times_power_of_two(self.mantissa / other.mantissa, self.exponent.saturating_sub(other.exponent))
    }

    /// The value in units of `2^exponent`.
    pub fn in_units_of(self, exponent: i64) -> C64 {
        times_power_of_two(self.mantissa, self.exponent.saturating_sub(exponent))
    }

    /// The tensor times this number.
    pub fn times(self, tensor: &Tensor) -> Tensor {
        tensor.mapped(|entry| entry * self.mantissa).with_exponent(tensor.exponent().saturating_add(self.exponent))
    }

    /// A one-axis tensor whose largest entry is near 1.
    pub fn to_tensor(numbers: &[Self]) -> Tensor {
        let magnitude = |number: &Self| number.exponent.saturating_add(binary_exponent(number.mantissa.l1_norm()));
        let exponent = numbers.iter().filter(|number| !number.is_zero()).map(magnitude).max().unwrap_or(0);
        let entries: Vec<C64> = numbers.iter().map(|number| number.in_units_of(exponent)).collect();
        Tensor::from_parts([numbers.len()], entries).with_exponent(exponent)
    }
}

impl Mul for Wide {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::new(self.mantissa * other.mantissa, self.exponent.saturating_add(other.exponent))
    }
}

impl Add for Wide {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.exponent == other.exponent {
            Self::new(self.mantissa + other.mantissa, self.exponent)
        } else if self.is_zero() {
            other
        } else if other.is_zero() {
            self
        } else {
            let exponent = self.exponent.max(other.exponent);
            Self::new(self.in_units_of(exponent) + other.in_units_of(exponent), exponent)
        }
    }
}

impl Sum for Wide {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}
