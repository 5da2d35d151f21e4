//! Polynomials that equal exp(tG) to rounding, for any G whose numerical range lies in a given rectangle.
//!
//! They are series in the Faber polynomials of an ellipse around the rectangle: Chebyshev's, when it is flat. On the
//! numerical range these have norm at most 2, normal G or not, and Cauchy's estimate bounds the coefficients, so the
//! length of the series is known before it runs.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use super::{C64, stored};

/// The most that cutting the series changes one substep, relative to the state's norm.
const TRUNCATION: f64 = 1e-15;
/// Where the ellipse reaches right of zero, terms outgrow their sum; a substep may lose this many e-folds to that.
const MOST_GROWTH: f64 = 3.0;
/// Longer substeps would save few terms, and round the coefficients more.
const MOST_RADIUS_TIMES_TIME: f64 = 250.0;

/// `Σ coefficients[k] · Fₖ` with F₀ = x, F₁ = Zx, F₂ = ZF₁ − 2·curvature·F₀ and Fₖ₊₁ = ZFₖ − curvature·Fₖ₋₁,
/// where `Z = G/radius + shift`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Polynomial {
    pub radius: f64,
    #[serde(with = "stored::complex")]
    pub shift: C64,
    /// From −1 to 1.
    pub curvature: f64,
    /// At least two.
    #[serde(with = "stored::numbers")]
    pub coefficients: Vec<C64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rectangle {
    pub centre: C64,
    pub half_width: f64,
    pub half_height: f64,
}

impl Rectangle {
    /// Of −iH, from bounds on the eigenvalues of H.
    pub fn of_hamiltonian(lowest: f64, highest: f64) -> Self {
        Self {
            centre: C64::new(0.0, -lowest.midpoint(highest)),
            half_width: 0.0,
            half_height: 0.5 * (highest - lowest),
        }
    }
}

/// The image of the unit circle under `centre + radius · (w + curvature / w)`.
#[derive(Clone, Copy)]
struct Ellipse {
    centre: C64,
    radius: f64,
    curvature: f64,
}

impl Ellipse {
    /// Through the rectangle's corners, and `stretch` times as wide as it.
    fn around(rectangle: Rectangle, stretch: f64, least_radius: f64) -> Self {
        let width = rectangle.half_width * stretch;
        let taller = if width > 0.0 { (1.0 - stretch.powi(-2)).sqrt().recip() } else { 1.0 };
        let height = (rectangle.half_height * taller).max(2.0 * least_radius);
        Self {
            centre: rectangle.centre,
            radius: f64::midpoint(width, height),
            curvature: (width - height) / (width + height),
        }
    }

    /// The largest real part on the image of a circle of this radius.
    fn reach(self, circle: f64) -> f64 {
        self.centre.re + self.radius * (circle + self.curvature / circle)
    }

    fn substeps(self, time: f64) -> f64 {
        (time * (self.reach(1.0) / MOST_GROWTH).max(self.radius / MOST_RADIUS_TIMES_TIME)).ceil().max(1.0)
    }

    /// The degree past which the rest of the series is below [`TRUNCATION`].
    fn degree(self, time: f64) -> usize {
        let suffices = |&degree: &usize| {
            let ratio = degree as f64 / (self.radius * time);
            let circle = f64::midpoint(ratio, (ratio * ratio + 4.0 * self.curvature).sqrt());
            circle > 1.0
                && time * self.reach(circle) - degree as f64 * circle.ln() + (2.0 / (circle - 1.0)).ln()
                    <= TRUNCATION.ln()
        };
        const PAST_ANY_NEED: usize = 4096;
        (1..PAST_ANY_NEED).find(suffices).unwrap_or(PAST_ANY_NEED)
    }

    /// The Fourier coefficients of the exponential along the ellipse.
    fn coefficients(self, time: f64) -> Vec<C64> {
        let degree = self.degree(time.abs());
        let points = 2 * degree + 2;
        let circle: Vec<C64> = (0..points).map(|at| C64::cis(TAU * at as f64 / points as f64)).collect();
        let values: Vec<C64> = circle
            .iter()
            .map(|w| (time * (self.centre.re + self.radius * (w + self.curvature * w.conj()))).exp())
            .collect();
        let phase = C64::cis(time * self.centre.im) / points as f64;
        let coefficient = |k: usize| {
            phase * values.iter().enumerate().map(|(at, value)| value * circle[at * k % points].conj()).sum::<C64>()
        };
        (0..=degree).map(coefficient).collect()
    }
}

impl Polynomial {
    /// The polynomial of one substep, and how many substeps make up `time`. That is not zero, and is negative only if
    /// the rectangle lies on the imaginary axis.
    pub fn exponential(range: Rectangle, time: f64) -> (Self, usize) {
        // A smaller ellipse would save no terms, and dividing by its radius would magnify rounding.
        let least_radius = (1e-3 / time.abs()).max(1e-12 * range.centre.norm()).min(1e300);
        let option = |stretch: f64| {
            let ellipse = Ellipse::around(range, stretch, least_radius);
            let substeps = ellipse.substeps(time.abs());
            (substeps * ellipse.degree(time.abs() / substeps) as f64, ellipse, substeps)
        };
        let options = [1.0001, 1.001, 1.01, 1.03, 1.1, 1.2, 1.4, 2.0, 4.0, 10.0].map(option);
        let (_, ellipse, substeps) =
            options.into_iter().fold(options[0], |best, next| if next.0 < best.0 { next } else { best });
        let Ellipse { centre, radius, curvature } = ellipse;
        (
            Self { radius, shift: -centre / radius, curvature, coefficients: ellipse.coefficients(time / substeps) },
            substeps as usize,
        )
    }

    /// `factor · G`, for G of about the size `radius`.
    pub fn linear(factor: C64, radius: f64) -> Self {
        Self { radius, shift: C64::ZERO, curvature: 0.0, coefficients: vec![C64::ZERO, factor * radius] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evaluate(polynomial: &Polynomial, point: C64) -> C64 {
        let z = point / polynomial.radius + polynomial.shift;
        let (mut previous, mut current, mut sum) = (C64::from(2.0), z, polynomial.coefficients[0]);
        for coefficient in &polynomial.coefficients[1..] {
            sum += coefficient * current;
            (previous, current) = (current, z * current - polynomial.curvature * previous);
        }
        sum
    }

    #[test]
    fn the_series_is_the_exponential_all_over_its_rectangle() {
        let flat = [(0.0, 0.0, 1.0), (0.0, 33.0, 3.0), (0.0, 33.0, -100.0), (0.0, 1e9, 1e-12)];
        for (half_width, half_height, time) in
            flat.into_iter().chain([(50.0, 220.0, 10.0), (40.0, 0.0, 2.0), (1e-3, 5.0, 7.0)])
        {
            let range = Rectangle { centre: C64::new(-half_width, 0.3 * half_height), half_width, half_height };
            let (polynomial, substeps) = Polynomial::exponential(range, time);
            for (x, y) in [(1.0, 1.0), (1.0, -0.37), (-1.0, -1.0), (0.2, 0.6), (1.0, 0.0)] {
                let point = range.centre + C64::new(x * half_width, y * half_height);
                let error = (evaluate(&polynomial, point) - (point * time / substeps as f64).exp()).norm();
                assert!(error < 1e-12, "{error} at {point} for {half_width}, {half_height}, {time}");
            }
        }
    }
}
