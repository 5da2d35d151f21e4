//! Clenshaw's recurrence, by which every backend sums a series.

use crate::tensor::{C64, Magnitudes, Polynomial, binary_exponent, times_power_of_two};

/// One pass of Clenshaw's recurrence, which overwrites the older of two work vectors with
/// `generated · (G/radius)(newer) + newer · newer + older · older + start · start`.
///
/// The first pass reads the start as its newer vector, and the last leaves the sum of the series.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pass {
    pub generated: C64,
    pub newer: C64,
    /// Zero in the first two passes, whose older vector holds anything and must not be read.
    pub older: f64,
    pub start: C64,
}

impl Pass {
    /// The passes, with weights near 1 at most, and the power of two by which to multiply their sum.
    pub fn all(polynomial: &Polynomial) -> (Vec<Self>, i64) {
        let Polynomial { shift, curvature, ref coefficients, .. } = *polynomial;
        let exponent = binary_exponent(Magnitudes::of(coefficients).largest);
        let coefficients: Vec<C64> = coefficients.iter().map(|&each| times_power_of_two(each, -exponent)).collect();
        let (degree, highest) = (coefficients.len() - 1, coefficients[coefficients.len() - 1]);
        let pass = |k: usize| {
            let older = if k == 0 { -2.0 * curvature } else { -curvature };
            let usual = Self { generated: C64::ONE, newer: shift, older, start: coefficients[k] };
            // The recurrence begins with `highest · start`, which is never stored.
            match degree - k {
                1 => Self { generated: highest, newer: highest * shift, older: 0.0, ..usual },
                2 => Self { older: 0.0, start: usual.start + older * highest, ..usual },
                _ => usual,
            }
        };
        ((0..degree).rev().map(pass).collect(), exponent)
    }
}
