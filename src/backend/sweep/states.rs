//! The vectors that a sweep carries, with their scales.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::tensor::{C64, binary_exponent, stored, times_power_of_two};

/// `mantissa · 2^exponent`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scaled {
    pub mantissa: f64,
    pub exponent: i64,
}

impl Scaled {
    /// The value in units of `2^exponent`.
    pub fn in_units_of(self, exponent: i64) -> f64 {
        times_power_of_two(self.mantissa.into(), self.exponent.saturating_sub(exponent)).re
    }

    /// The exponent of the largest of some numbers, or 0 if all are zero.
    pub fn common_exponent(numbers: impl Iterator<Item = Self>) -> i64 {
        let magnitude = |number: Self| number.exponent.saturating_add(binary_exponent(number.mantissa));
        numbers.filter(|number| number.mantissa != 0.0).map(magnitude).max().unwrap_or(0)
    }
}

/// Vectors of `width` real numbers each, one after another. A complex entry is two of them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct States {
    pub width: usize,
    /// The largest of each vector is within about 2^±32 of 1, or in a history 2^±300, unless all are zero.
    #[serde(with = "stored::numbers")]
    pub entries: Vec<f64>,
    /// The powers of two that multiply them: one for each vector or, if `exponent_per_entry`, for each entry.
    pub exponents: Vec<i64>,
    pub exponent_per_entry: bool,
}

impl States {
    pub fn new(width: usize, exponent_per_entry: bool) -> Self {
        Self { width, exponent_per_entry, ..Self::default() }
    }

    /// No vectors yet, of the same kind.
    pub fn empty_like(&self) -> Self {
        Self::new(self.width, self.exponent_per_entry)
    }

    pub fn len(&self) -> usize {
        self.exponents.len() / self.exponents_each()
    }

    fn exponents_each(&self) -> usize {
        if self.exponent_per_entry { self.width } else { 1 }
    }

    /// Drops vectors from the end, or adds zero vectors.
    pub fn resize(&mut self, count: usize) {
        self.entries.resize(count * self.width, 0.0);
        self.exponents.resize(count * self.exponents_each(), 0);
    }

    /// Makes it ready to be overwritten with vectors of this width.
    pub fn reuse_for(&mut self, width: usize) {
        if self.width != width {
            self.resize(0);
            self.width = width;
        }
    }

    /// Appends `entries · 2^exponent`, padded with zeros.
    pub fn push(&mut self, entries: &[f64], exponent: i64) {
        let shift = binary_exponent(entries.iter().fold(0.0, |largest, entry| entry.abs().max(largest)));
        self.entries.extend(entries.iter().map(|&entry| times_power_of_two(C64::from(entry), -shift).re));
        self.entries.extend(std::iter::repeat_n(0.0, self.width - entries.len()));
        self.exponents.extend(std::iter::repeat_n(exponent.saturating_add(shift), self.exponents_each()));
    }

    /// Appends a vector of `other`, which is of the same kind.
    pub fn push_from(&mut self, other: &Self, vector: usize) {
        let each = self.exponents_each();
        self.entries.extend_from_slice(other.mantissas(vector));
        self.exponents.extend_from_slice(&other.exponents[vector * each..][..each]);
    }

    pub fn repeated(&self, copies: usize) -> Self {
        Self { entries: self.entries.repeat(copies), exponents: self.exponents.repeat(copies), ..*self }
    }

    /// Pads each vector with zeros, or cuts zeros off.
    pub fn set_width(&mut self, width: usize) {
        fn refit<T: Copy + Default>(numbers: &[T], old: usize, new: usize) -> Vec<T> {
            let padded = |vector| <[T]>::iter(vector).copied().chain(std::iter::repeat(T::default())).take(new);
            numbers.chunks(old).flat_map(padded).collect()
        }
        if width != self.width {
            self.entries = refit(&self.entries, self.width, width);
            if self.exponent_per_entry {
                self.exponents = refit(&self.exponents, self.width, width);
            }
            self.width = width;
        }
    }

    pub fn mantissas(&self, vector: usize) -> &[f64] {
        &self.entries[vector * self.width..][..self.width]
    }

    pub fn scale(&mut self, vector: usize, factor: f64) {
        let (mantissa, shift) = libm::frexp(factor);
        let each = self.exponents_each();
        self.entries[vector * self.width..][..self.width].iter_mut().for_each(|entry| *entry *= mantissa);
        for exponent in &mut self.exponents[vector * each..][..each] {
            *exponent = exponent.saturating_add(shift.into());
        }
    }

    pub fn numbers(&self, vector: usize) -> impl Iterator<Item = Scaled> + Clone {
        let exponents = self.exponents[vector * self.exponents_each()..][..self.exponents_each()].iter().cycle();
        self.mantissas(vector).iter().zip(exponents).map(|(&mantissa, &exponent)| Scaled { mantissa, exponent })
    }

    /// A vector's entries in units of one power of two, and its exponent.
    pub fn at_one_scale(&self, vector: usize) -> (Cow<'_, [f64]>, i64) {
        if !self.exponent_per_entry {
            return (self.mantissas(vector).into(), self.exponents[vector]);
        }
        let exponent = Scaled::common_exponent(self.numbers(vector));
        (self.numbers(vector).map(|number| number.in_units_of(exponent)).collect(), exponent)
    }

    /// With a vector of `other`, which is of the same kind.
    pub fn dot(&self, vector: usize, other: &Self, other_vector: usize) -> Scaled {
        if !self.exponent_per_entry {
            let mantissa = dot(self.mantissas(vector), other.mantissas(other_vector));
            return Scaled { mantissa, exponent: self.exponents[vector].saturating_add(other.exponents[other_vector]) };
        }
        let terms = self.numbers(vector).zip(other.numbers(other_vector)).map(|(a, b)| Scaled {
            mantissa: a.mantissa * b.mantissa,
            exponent: a.exponent.saturating_add(b.exponent),
        });
        let exponent = Scaled::common_exponent(terms.clone());
        Scaled { mantissa: terms.map(|term| term.in_units_of(exponent)).sum(), exponent }
    }
}

/// In several sums side by side, so that no addition waits for the one before.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    const SUMS: usize = 8;
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<SUMS>(), b.as_chunks::<SUMS>());
    let sums = a.iter().zip(b).fold([0.0; SUMS], |sums, (a, b)| std::array::from_fn(|at| sums[at] + a[at] * b[at]));
    a_rest.iter().zip(b_rest).map(|(a, b)| a * b).chain(sums).sum()
}
