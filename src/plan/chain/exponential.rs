//! The series for an evolution on its support.
//!
//! A generator can be far smaller there than on all states. In the laboratory frame, for one, a conserved number of
//! excitations takes the carrier frequency out, and with it most of the series' terms.

use super::element::Element;
use super::outline::Outline;
use crate::graph::Flow;
use crate::program::Coordinates;
use crate::tensor::{C64, Polynomial, Rectangle, Tensor};

/// exp(tG), up to a phase, as `substeps` times a polynomial with real coefficients.
pub(super) struct Exponential {
    pub generator: Tensor,
    pub polynomial: Polynomial,
    pub substeps: usize,
}

impl Exponential {
    pub fn new(flow: Outline, generator: &Tensor, elements: &[Element], coordinates: Coordinates) -> Option<Self> {
        let size = elements.len();
        let norm = |at: usize| if coordinates == Coordinates::Real { elements[at].squared_norm().sqrt() } else { 1.0 };
        let orthonormal =
            generator.stored().map(|(row, column, entry)| (row, column, entry * norm(row) / norm(column)));
        // The numerical range has its real parts from the Hermitian part of G, and its imaginary ones from that of −iG.
        let bounds = |turn: C64| {
            let halves = orthonormal.clone().map(move |(row, column, entry)| (row, column, 0.5 * turn * entry));
            let both = halves.flat_map(|(row, column, half)| [(row, column, half), (column, row, half.conj())]);
            let both = Tensor::from_entries([size, size], both).ok()?;
            Some(Tensor::sum_of_block_products([size, size], &[(C64::ONE, &both, None)]).ok()?.eigenvalue_bounds())
        };
        let (mut left, mut right) = bounds(C64::ONE)?;
        let (bottom, top) = bounds(-C64::I)?;
        let mut half_height = 0.5 * (top - bottom);
        if !flow.has_jumps {
            (left, right) = (0.0, 0.0);
        } else if let Some(Rectangle { centre, half_width, half_height: whole_height }) = flow.range {
            // The range of a part lies within that of the whole.
            left = left.max(centre.re - half_width);
            right = right.min(centre.re + half_width).max(left);
            half_height = half_height.min(whole_height);
        }
        let range = Rectangle { centre: left.midpoint(right).into(), half_width: 0.5 * (right - left), half_height };
        let (polynomial, substeps) = Flow::series(range, flow.time).ok()?;

        // A phase that all amplitudes share changes no answer, and without it the coefficients are real.
        let frequency = if coordinates == Coordinates::Amplitudes { bottom.midpoint(top) } else { 0.0 };
        let shift = (0..size).map(|at| (at, at, C64::new(0.0, -frequency))).filter(|_| frequency != 0.0);
        let generator = Tensor::from_entries([size, size], generator.stored().chain(shift)).ok()?;
        Some(Self { generator, polynomial, substeps })
    }
}
