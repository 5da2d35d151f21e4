//! The two floating-point formats, and the range in which each keeps its tensors.

use std::fmt::Debug;
use std::ops::{Add, Mul, Neg, RangeInclusive};

use bytemuck::Pod;
use num_complex::Complex;

use crate::tensor::{C64, Magnitudes};

/// `f32` or `f64`.
pub(crate) trait Float:
    Add<Output = Self> + Mul<Output = Self> + Neg<Output = Self> + Pod + Debug + Send + Sync + Into<f64>
{
    const SMALLEST_NORMAL: f64;
    const EPSILON: f64;
    /// A buffer is rescaled when its largest entry leaves this range. It reaches little below 1, where it would take
    /// range from small entries, and so far above 1 that no sum of products can overflow.
    const WINDOW: RangeInclusive<f64>;

    fn rounded(value: f64) -> Self;

    /// The entries themselves, if they are in this format.
    fn borrowed(entries: &[C64]) -> Option<&[Complex<Self>]>;
}

impl Float for f64 {
    const SMALLEST_NORMAL: f64 = f64::MIN_POSITIVE;
    const EPSILON: f64 = f64::EPSILON;
    const WINDOW: RangeInclusive<f64> = power_of_two(-32)..=power_of_two(48);

    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value
    }

    fn borrowed(entries: &[C64]) -> Option<&[C64]> {
        Some(entries)
    }
}

impl Float for f32 {
    const SMALLEST_NORMAL: f64 = f32::MIN_POSITIVE as f64;
    const EPSILON: f64 = f32::EPSILON as f64;
    const WINDOW: RangeInclusive<f64> = power_of_two(-5)..=power_of_two(32);

    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value as f32
    }

    fn borrowed(_: &[C64]) -> Option<&[Complex<f32>]> {
        None
    }
}

/// For exponents from −1022 to 1023.
pub(super) const fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

#[inline(always)]
pub(super) fn widened<T: Float>(entry: Complex<T>) -> C64 {
    C64::new(entry.re.into(), entry.im.into())
}

#[inline(always)]
pub(super) fn narrowed<T: Float>(entry: C64) -> Complex<T> {
    Complex::new(T::rounded(entry.re), T::rounded(entry.im))
}

/// Replaces every number below `floor` by one between that and twice that. They differ from place to place, so that
/// no pattern of signs cancels them.
#[inline(always)]
pub(super) fn raise<T: Float>(numbers: &mut [T], floor: f64) {
    for (at, number) in numbers.iter_mut().enumerate() {
        let scatter = f64::from((at as u32).wrapping_mul(0x9e37_79b9) >> 8) * power_of_two(-24);
        *number = if (*number).into().abs() < floor { T::rounded(floor * (1.0 + scatter)) } else { *number };
    }
}

/// The extremes of `max(|re|, |im|)` over the entries seen so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extremes {
    pub largest: f64,
    /// The smallest that is not zero; infinite if all are.
    pub smallest: f64,
}

impl Extremes {
    pub const NONE: Self = Self { largest: 0.0, smallest: f64::INFINITY };

    pub fn of<T: Float>(entries: &[Complex<T>]) -> Self {
        entries.iter().fold(Self::NONE, |extremes, &entry| extremes.with(entry))
    }

    #[inline(always)]
    pub fn with<T: Float>(self, entry: Complex<T>) -> Self {
        let size = larger(entry.re.into().abs(), entry.im.into().abs());
        self.merged(Self { largest: size, smallest: if size == 0.0 { f64::INFINITY } else { size } })
    }

    #[inline(always)]
    pub fn merged(self, other: Self) -> Self {
        let smallest = if other.smallest < self.smallest { other.smallest } else { self.smallest };
        Self { largest: larger(self.largest, other.largest), smallest }
    }

    /// Whether the largest entry is zero or within the window of `T`.
    #[inline(always)]
    pub fn in_window<T: Float>(self) -> bool {
        T::WINDOW.contains(&self.largest) || self.largest == 0.0
    }

    /// Whether a product of an entry from each side may come within 2^24 of the smallest normal `T`.
    #[inline(always)]
    pub fn product_may_underflow<T: Float>(self, other: Self) -> bool {
        self.smallest * other.smallest < T::SMALLEST_NORMAL * power_of_two(24)
    }
}

impl From<Magnitudes> for Extremes {
    fn from(Magnitudes { largest, smallest }: Magnitudes) -> Self {
        if largest == 0.0 { Self::NONE } else { Self { largest, smallest } }
    }
}

/// One instruction, where `f64::max` takes three to handle NaN.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The exact division by a power of two that brings a largest entry into `[½, 1)`.
#[derive(Clone, Copy)]
pub(super) struct Normalizer {
    /// What the exponent gains.
    pub shift: i64,
    /// Two, because their product may be out of range.
    factors: [f64; 2],
}

impl Normalizer {
    pub fn new(extremes: Extremes) -> Self {
        let shift = crate::tensor::binary_exponent(extremes.largest);
        Self { shift, factors: [power_of_two(-shift / 2), power_of_two(shift / 2 - shift)] }
    }

    #[inline(always)]
    pub fn entry<From: Float, To: Float>(self, entry: Complex<From>) -> Complex<To> {
        narrowed(widened(entry) * self.factors[0] * self.factors[1])
    }

    pub fn extremes(self, extremes: Extremes) -> Extremes {
        let scaled = |size| size * self.factors[0] * self.factors[1];
        Extremes { largest: scaled(extremes.largest), smallest: scaled(extremes.smallest) }
    }
}
