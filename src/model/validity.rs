//! What the checks on dense and on sparse tensors share: the tolerance, and the words of their errors.

use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{Tensor, unravel};

pub(super) const NOT_UNITARY: &str = "the matrix is not unitary: UᴴU";
pub(super) const NOT_TRACE_PRESERVING: &str = "the operators do not preserve the trace: Σ AᴴA";
pub(super) const SUM_OF_EFFECTS: &str = "the sum of the effects";

pub(super) fn invalid(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidModel, cause)
}

pub(super) fn no_wire() -> Error {
    invalid("it names no wire").advise("give its wires in `on`, or in brackets as in `X[q]`")
}

pub(super) fn ensure_finite(tensor: &Tensor) -> Result<()> {
    if tensor.magnitudes().largest.is_finite() {
        return Ok(());
    }
    let at = tensor.entries().iter().position(|entry| !entry.is_finite()).unwrap_or(0);
    let what = if tensor.entries()[at].is_nan() { "NaN" } else { "infinite" };
    let stored = tensor.sparse_entries().and_then(|mut stored| stored.nth(at));
    let place = match (stored, tensor.shape()) {
        (Some((row, column, _)), [row_axes @ .., _]) => [unravel(row, row_axes), vec![column]].concat(),
        _ => unravel(at, tensor.shape()),
    };
    Err(invalid(format!("entry {place:?} of the tensor is {what}")))
}

/// Accepts entries typed to 8 digits or saved in single precision.
pub(super) const DEFAULT_TOLERANCE: f64 = 1e-6;

/// Fails if `what` differs from `ideal` by a `defect` above the tolerance.
pub(super) fn ensure_within(defect: f64, tolerance: f64, what: &str, ideal: &str) -> Result<()> {
    /// Below this, a defect is more likely rounding than a mistake.
    const NEAR_MISS: f64 = 1e-2;
    if defect <= tolerance {
        return Ok(());
    }
    let error = invalid(format!("{what} differs from {ideal} by about {defect:.1e}"));
    let advice = format!("give more digits, or raise `tolerance` from {tolerance:e}");
    Err(if defect < NEAR_MISS { error.advise(advice) } else { error })
}

pub(super) fn not_hermitian(what: &str, [row, column]: [usize; 2], defect: f64) -> Error {
    invalid(format!(
        "{what} is not Hermitian: entry [{row}, {column}] differs from the conjugate of [{column}, {row}] by \
         {defect:.1e}"
    ))
}
