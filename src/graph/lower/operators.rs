//! Lowers Kraus operators: as a table, as the table of their diagonals, or as sparse matrices.

use std::sync::Arc;

use super::Lowering;
use crate::error::Result;
use crate::graph::timeline::Step;
use crate::graph::{IndexId, SparseStep};
use crate::tensor::{C64, Tensor};

/// Up to this M, dense operators stay a table whatever their zeros, which the reductions then read.
const LARGEST_ALWAYS_DENSE: usize = 256;
/// Operators with at most one non-zero in this many entries are quicker as sparse ones.
const SPARSITY: usize = 24;

#[derive(Clone)]
pub(super) enum Form {
    Dense(Tensor),
    /// `[…, Y, K, M]`.
    Diagonal(Tensor),
    Sparse(Arc<SparseStep>),
}

impl Form {
    fn of(operators: &Tensor) -> Result<Self> {
        let [rows, size] = operators.matrix_shape();
        let most = rows.saturating_mul(size) / SPARSITY;
        let is_sparse = if operators.is_sparse() {
            operators.entries().len() <= most
        } else {
            size > LARGEST_ALWAYS_DENSE
                && operators.entries().iter().filter(|&&entry| entry != C64::ZERO).nth(most).is_none()
        };
        if !is_sparse {
            return Ok(Self::Dense(operators.to_dense()?));
        }
        let sparse = operators.to_sparse()?.reshaped(operators.shape());
        if !sparse.is_diagonal() {
            return Ok(Self::Sparse(Arc::new(SparseStep::kraus(&sparse)?)));
        }
        Ok(Self::Diagonal(Tensor::from_parts(&operators.shape()[..operators.shape().len() - 1], sparse.diagonals())))
    }
}

impl Lowering<'_> {
    /// `operators` is `[…, Y, K, M, M]`, and `outcome` the index of Y.
    pub(super) fn kraus(&mut self, step: &Step<'_>, operators: &Tensor, outcome: IndexId) -> Result<()> {
        let (wires, select) = (&step.operation.wires, &step.select);
        let count = operators.shape()[select.len() + 1];
        let key = (operators.storage_id(), operators.shape().to_vec());
        let form = match self.operators.get(&key) {
            Some(known) => known.clone(),
            None if self.style.dense_operators => Form::Dense(operators.to_dense()?),
            None => Form::of(operators)?,
        };
        match &form {
            Form::Dense(table) => {
                let branch = self.index(count, true);
                let inputs = self.take_wires(wires);
                let outputs = self.renew_wires(wires);
                self.table(table, select, &[&[outcome], &[branch], &outputs, &inputs], true, false);
            }
            Form::Diagonal(table) => {
                let branch = self.index(count, true);
                let levels = self.take_wires(wires);
                self.scope.wires.extend(wires.iter().copied().zip(levels.iter().copied()));
                self.table(table, select, &[&[outcome], &[branch], &levels], true, false);
            }
            Form::Sparse(sparse) => self.sparse_step(step, Arc::clone(sparse), Some(outcome)),
        }
        self.operators.insert(key, form);
        Ok(())
    }
}
