//! The generator of an evolution, in the one form that all kernels apply.

use serde::{Deserialize, Serialize};

use super::envelope::Envelope;
use crate::error::Result;
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Tensor};

/// `X ↦ Σ weight(t) · A X Bᴴ`, on a state of shape `[any, blocks, rows, columns]`.
///
/// X is a density matrix, or a pure state with its first wires in the rows and the others in the columns.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Generator {
    pub blocks: usize,
    pub rows: usize,
    pub columns: usize,
    pub products: Vec<Product>,
    /// Only with one block.
    pub charges: Option<Charges>,
}

/// Its matrices are sparse stacks of square blocks. It has at least one, and a missing one is the identity.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Product {
    pub weight: Envelope,
    pub left: Option<Stored>,
    pub right: Option<Stored>,
}

/// The charge of an entry of X is that of its row plus that of its column. Every product conserves it, and each of their
/// matrices changes its own share by one amount.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Charges {
    pub rows: Vec<i64>,
    pub columns: Vec<i64>,
    /// Only whether it is even or odd counts.
    pub is_parity: bool,
}

impl Charges {
    pub fn total(&self, of_row: i64, of_column: i64) -> i64 {
        if self.is_parity { (of_row + of_column).rem_euclid(2) } else { of_row + of_column }
    }
}

impl Product {
    pub fn new(weight: Envelope, sides: [Option<Tensor>; 2]) -> Self {
        let [left, right] = sides.map(|matrix| matrix.map(Stored));
        Self { weight, left, right }
    }

    pub fn sides(&self) -> [Option<&Tensor>; 2] {
        [&self.left, &self.right].map(|side| side.as_ref().map(|Stored(matrix)| matrix))
    }

    pub fn matrices(&self) -> impl Iterator<Item = &Tensor> {
        self.sides().into_iter().flatten()
    }

    /// At least the norm of `X ↦ A X Bᴴ`.
    pub fn norm_bound(&self) -> f64 {
        self.matrices().map(Tensor::norm_bound).product()
    }
}

impl Generator {
    /// Without jumps `x ↦ −iKx`, and with them `X ↦ −i(KX − XKᴴ) + Σ LXLᴴ`.
    pub fn of_matrices(drift: &Tensor, jumps: &[Tensor]) -> Self {
        let [stacked_rows, rows] = drift.matrix_shape();
        let product = |weight: C64, sides: [Option<&Tensor>; 2]| {
            Product::new(Envelope::Constant(weight), sides.map(Option::<&Tensor>::cloned))
        };
        let mut products = vec![product(-C64::I, [Some(drift), None])];
        products.extend(jumps.first().map(|_| product(C64::I, [None, Some(drift)])));
        products.extend(jumps.iter().map(|jump| product(C64::ONE, [Some(jump); 2])));
        let columns = if jumps.is_empty() { 1 } else { rows };
        Self { blocks: stacked_rows / rows, rows, columns, products, charges: None }
    }

    /// The generator that carries effects backward.
    pub fn transposed(&self) -> Result<Self> {
        let transposed = |product: &Product| {
            let [left, right] = product.sides().map(|side| side.map(|matrix| matrix.blocks_transposed(|entry| entry)));
            Ok(Product::new(product.weight.clone(), [left.transpose()?, right.transpose()?]))
        };
        Ok(Self { products: self.products.iter().map(transposed).collect::<Result<_>>()?, ..self.clone() })
    }

    pub fn weights_at(&self, time: f64) -> Vec<C64> {
        self.products.iter().map(|product| product.weight.at(time)).collect()
    }

    /// The entries that it stores.
    pub fn entry_count(&self) -> usize {
        self.products.iter().flat_map(Product::matrices).map(|matrix| matrix.entries().len()).sum()
    }

    /// For each entry of a state.
    pub fn multiply_adds(&self) -> f64 {
        let per_row = |matrix: &Tensor| matrix.entries().len() as f64 / matrix.matrix_shape()[0] as f64;
        self.products.iter().flat_map(Product::matrices).map(per_row).sum()
    }
}
