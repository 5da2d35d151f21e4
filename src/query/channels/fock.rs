//! The Wigner function of an oscillator, from its density matrix in the Fock basis.
//!
//! With x = 2(q² + p²) and θ the angle of q + ip, πW is the sum over diagonals k of Re eⁱᵏᶿ Σₘ (−1)ᵐ ρ(m, m+k) fₘ(x),
//! counted twice for k > 0. The Laguerre functions fₘ = √(m!/(m+k)!) √(xᵏe⁻ˣ) Lₘᵏ(x) are at most 1, and their
//! recurrence is stable upwards.

use std::f64::consts::PI;

use crate::tensor::{C64, Tensor};

/// No state that fits in memory reaches this x, and below it one step of the recurrence cannot overflow.
const FARTHEST: f64 = 1e12;
/// f₀ may be far below the range of `f64`, so the recurrence runs in units that grow by this factor.
const RESCALE: f64 = 1e100;

pub(super) struct FockState {
    diagonals: Vec<Diagonal>,
}

struct Diagonal {
    offset: f64,
    /// ln k!.
    log_factorial: f64,
    /// For each m, (−1)ᵐ ρ(m, m+k) and √((m+1)(m+1+k)).
    terms: Vec<(C64, f64)>,
}

impl FockState {
    pub fn new(state: &Tensor) -> Self {
        let size = state.shape()[0];
        let diagonal = |k: usize| {
            let entry = |m: usize| state.entries()[m * size + m + k] * if m.is_multiple_of(2) { 1.0 } else { -1.0 };
            let last = (0..size - k).rfind(|&m| entry(m) != C64::ZERO)?;
            let terms = (0..=last).map(|m| (entry(m), ((m + 1) as f64 * (m + 1 + k) as f64).sqrt())).collect();
            Some(Diagonal { offset: k as f64, log_factorial: libm::lgamma(k as f64 + 1.0), terms })
        };
        Self { diagonals: (0..size).filter_map(diagonal).collect() }
    }

    pub fn wigner(&self, q: f64, p: f64) -> f64 {
        let (x, angle) = (2.0 * (q * q + p * p), p.atan2(q));
        if x > FARTHEST {
            return 0.0;
        }
        let wave = |diagonal: &Diagonal| {
            let count = if diagonal.offset == 0.0 { 1.0 } else { 2.0 };
            count * (diagonal.sum(x) * C64::cis(diagonal.offset * angle)).re
        };
        self.diagonals.iter().map(wave).sum::<f64>() / PI
    }
}

impl Diagonal {
    fn sum(&self, x: f64) -> C64 {
        let log_power = if self.offset == 0.0 { 0.0 } else { self.offset * x.ln() };
        let mut log_unit = (log_power - x - self.log_factorial) / 2.0;
        // `behind` is √(m(m+k)) fₘ₋₁.
        let (mut sum, mut current, mut behind) = (C64::ZERO, 1.0, 0.0);
        for (m, &(entry, root)) in self.terms.iter().enumerate() {
            sum += entry * current;
            (current, behind) = ((((2 * m + 1) as f64 + self.offset - x) * current - behind) / root, root * current);
            if current.abs() > RESCALE {
                (sum, current, behind) = (sum / RESCALE, current / RESCALE, behind / RESCALE);
                log_unit += RESCALE.ln();
            }
        }
        sum * log_unit.exp()
    }
}
