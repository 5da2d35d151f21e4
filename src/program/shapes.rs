//! The shapes of the kernels' operations, as lengths and strides counted in entries.

use serde::{Deserialize, Serialize};

use crate::tensor::Polynomial;

/// One loop of a [`Contraction`]. A stride of 0 means that the operand does not depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct PairAxis {
    pub length: usize,
    pub left: usize,
    pub right: usize,
}

/// `out[kept] = Σ_summed left[…] · right[…]`: a batched matrix product over any strides.
///
/// There may be any number of axes, none included, of length 2 or more. Strides may overlap, and an axis of either
/// list may miss one operand or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Contraction {
    /// The axes of the dense row-major result, slowest first.
    pub kept: Vec<PairAxis>,
    pub summed: Vec<PairAxis>,
    /// The result is a Hermitian matrix whose rows are the kept axes of `left` and whose columns are the kept axes
    /// of `right`, which all come after them. A backend may compute one triangle and mirror it.
    pub hermitian: bool,
}

/// One loop of a [`Reduction`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Axis {
    pub length: usize,
    pub stride: usize,
}

/// `out[kept] = Σ_summed source[…]`: a permutation, diagonal, slice, broadcast, partial trace or sum.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Reduction {
    /// The axes of the dense row-major result, slowest first.
    pub kept: Vec<Axis>,
    pub summed: Vec<Axis>,
}

/// A polynomial in a sparse generator G, applied to a dense state.
///
/// The matrices K (the drift) and L (the jumps) are `[blocks · size, size]`: one square block above another. Without
/// jumps the state is `[any, blocks, size]` and `Gx = −iKx`. With jumps it is `[any, blocks, size, size]` and
/// `GX = −i(KX − XKᴴ) + Σ LXLᴴ`. No term grows much past the state, so all can share its exponent; the matrices may
/// have any scale, since G is divided by the polynomial's radius.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Series {
    pub size: usize,
    pub blocks: usize,
    pub polynomial: Polynomial,
}

impl Contraction {
    pub fn result_length(&self) -> usize {
        self.kept.iter().map(|axis| axis.length).fold(1, usize::saturating_mul)
    }

    pub fn sum_length(&self) -> usize {
        self.summed.iter().map(|axis| axis.length).fold(1, usize::saturating_mul)
    }
}

impl Reduction {
    pub fn result_length(&self) -> usize {
        self.kept.iter().map(|axis| axis.length).fold(1, usize::saturating_mul)
    }

    pub fn sum_length(&self) -> usize {
        self.summed.iter().map(|axis| axis.length).fold(1, usize::saturating_mul)
    }
}
