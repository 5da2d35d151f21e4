//! Bounds on the eigenvalues of a Hermitian sum, on which the length of its series depends.
//!
//! Terms are gathered in small clusters, and the extreme eigenvalues of those are added up. That is far tighter than
//! adding the norms of the terms: for a spin chain, by about a third.

use faer::{Mat, Side};

use super::local::{Mode, Term, dimension_of, matrix_on};
use super::sum::{Sum, gather};
use crate::error::Result;
use crate::tensor::{C64, Tensor};

const LARGEST_CLUSTER: f64 = 64.0;
/// The terms on larger sets of modes are bounded by their norms, without a matrix.
const LARGEST_MATRIX: f64 = 65_536.0;

impl Sum {
    /// The lowest and the highest.
    pub fn eigenvalue_bounds(&self) -> Result<(f64, f64)> {
        let (mut lowest, mut highest) = (0.0, 0.0);
        for (modes, terms) in gather(self.by_modes(), LARGEST_CLUSTER) {
            let (low, high) = bounds_of(&modes, terms.concat())?;
            let rounding = 1e-12 * low.abs().max(high.abs());
            lowest += low - rounding;
            highest += high + rounding;
        }
        Ok((lowest, highest))
    }
}

/// Of the Hermitian part of some terms.
fn bounds_of(modes: &[Mode], terms: Vec<Term>) -> Result<(f64, f64)> {
    let size = dimension_of(modes);
    if size > LARGEST_MATRIX && terms.iter().any(|term| term.locals.len() > 1) {
        let norm = Sum { terms }.norm_bound();
        return Ok((-norm, norm));
    }
    let matrix = matrix_on(&terms, modes)?;
    let half = C64::from(0.5);
    let hermitian = Tensor::weighted_sum([(half, &matrix), (half, &matrix.adjoint()?)])?;
    let scale = hermitian.magnitudes().largest;
    if size > LARGEST_CLUSTER || hermitian.is_diagonal() {
        return Ok(hermitian.eigenvalue_bounds());
    }
    let mut dense = Mat::<C64>::zeros(size as usize, size as usize);
    hermitian.stored().for_each(|(row, column, value)| dense[(row, column)] = value / scale);
    Ok(match dense.self_adjoint_eigenvalues(Side::Lower) {
        Ok(values) => (scale * values[0], scale * values[values.len() - 1]),
        Err(_) => hermitian.eigenvalue_bounds(),
    })
}
