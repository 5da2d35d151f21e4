//! Completes a Hermitian matrix from its upper triangle.

use num_complex::Complex;

use super::access::Output;
use super::float::{Extremes, Float};
use super::team::Team;

/// Few enough rows that their cache lines coexist even when the side is a power of two.
const BAND: usize = 8;

/// Overwrites the lower triangle, and makes the diagonal real.
#[allow(unsafe_code)]
pub(super) fn mirror<T: Float>(matrix: &mut [Complex<T>], side: usize, team: &mut Team) {
    let matrix = Output::new(matrix);
    team.run(side.div_ceil(BAND), 2 * side * side, &|bands, _| {
        for band in bands {
            let rows = band * BAND..side.min((band + 1) * BAND);
            for column in rows.start..side {
                let above = rows.start..rows.end.min(column);
                // SAFETY: a band alone uses its rows from the diagonal on, and its columns below the diagonal.
                let targets = unsafe { matrix.claim(column * side + above.start, above.len()) };
                for (target, row) in targets.iter_mut().zip(above) {
                    // SAFETY: as above.
                    let entry = unsafe { matrix.claim(row * side + column, 1) }[0];
                    *target = Complex::new(entry.re, -entry.im);
                }
            }
            for row in rows {
                // SAFETY: as above.
                unsafe { matrix.claim(row * side + row, 1)[0].im = T::rounded(0.0) };
            }
        }
        Extremes::NONE
    });
}
