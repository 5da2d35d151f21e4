//! [`Lanes`] for any processor.

use num_complex::Complex;

use super::lanes::{Lanes, inline_always};

/// One complex number at a time. Unlike pulp's fallback, it never emulates a fused multiply-add.
#[derive(Clone, Copy)]
pub(super) struct Scalar;

macro_rules! scalar_lanes {
    ($float:ty) => {
        impl Lanes<$float> for Scalar {
            type Vector = Complex<$float>;
            const REGISTERS: usize = 16;

            inline_always! {
                fn splat(self, value: $float) -> Self::Vector { Complex::new(value, value) }
                fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector { a + b }
                fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                    Complex::new(a.re * b.re, a.im * b.im)
                }
                fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                    Complex::new(a.re * b.re, a.im * b.im) + sum
                }
                fn swap(self, a: Self::Vector) -> Self::Vector { Complex::new(a.im, a.re) }
                fn conjugate(self, a: Self::Vector) -> Self::Vector { a.conj() }
                fn magnitude(self, a: Self::Vector) -> Self::Vector { self.splat(a.re.abs().max(a.im.abs())) }
                fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                    Complex::new(a.re.max(b.re), a.im.max(b.im))
                }
                fn min_unless_zero(self, smallest: Self::Vector, a: Self::Vector) -> Self::Vector {
                    let pick = |smallest: $float, a: $float| if a != 0.0 && a < smallest { a } else { smallest };
                    Complex::new(pick(smallest.re, a.re), pick(smallest.im, a.im))
                }
                fn largest_lane(self, a: Self::Vector) -> $float { a.re.max(a.im) }
                fn smallest_lane(self, a: Self::Vector) -> $float { a.re.min(a.im) }
                fn complex_splat(self, value: Complex<$float>) -> Self::Vector { value }
                fn complex_sum(self, a: Self::Vector) -> Complex<$float> { a }
                fn complex_mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                    a * b + sum
                }
            }
        }
    };
}

scalar_lanes!(f32);
scalar_lanes!(f64);
