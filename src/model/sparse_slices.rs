//! The validity conditions on sparse operators, and their normal form, at a cost in proportion to their entries.

use std::ops::Range;

use super::axes::Axes;
use super::step::Role;
use super::validity::{NOT_TRACE_PRESERVING, NOT_UNITARY, SUM_OF_EFFECTS, ensure_within, invalid, not_hermitian};
use super::{probe, sparse_root};
use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// Up to this dimension, operators are quicker as dense matrices.
const LARGEST_MADE_DENSE: usize = 64;

/// A finite sparse tensor of the right shape, as one slice for each value of the selected variables.
pub(super) struct SparseSlices<'a> {
    pub tensor: &'a Tensor,
    pub axes: &'a Axes<'a>,
    /// The shape of a slice.
    pub inner: &'a [usize],
    pub tolerance: f64,
}

impl SparseSlices<'_> {
    /// `None` if the tensor should be made dense instead.
    pub fn normal_form(&self, role: Role) -> Result<Option<Tensor>> {
        let size = self.axes.dimension;
        let outcomes_and_branches = match (role, self.inner) {
            (Role::Evolve, _) => return self.hamiltonian().map(Some),
            (Role::Prepare | Role::Basis | Role::Draw, _) => return Ok(None),
            _ if size <= LARGEST_MADE_DENSE => return Ok(None),
            (Role::Unitary | Role::Operator, _) => [1, 1],
            (Role::Channel, inner) => [1, inner[0]],
            (_, &[outcomes, branches, _, _]) => [outcomes, branches],
            (_, inner) => [inner[0], 1],
        };
        let given = self.tensor.sorted_and_merged();
        let operators = match role {
            Role::Operator => given,
            Role::Povm => Tensor::stack(self.each(|slice| self.roots(&given, slice))?)?,
            Role::Unitary => self.isometry(given, NOT_UNITARY)?,
            _ => self.isometry(given, NOT_TRACE_PRESERVING)?,
        };
        Ok(Some(operators.reshaped([self.axes.select, &outcomes_and_branches, &[size, size]].concat())))
    }

    /// Runs `check` on the rows of every slice, and names the slice that fails.
    fn each<T>(&self, check: impl Fn(Range<usize>) -> Result<T>) -> Result<Vec<T>> {
        let height: usize = self.inner[..self.inner.len() - 1].iter().product();
        let slices = 0..self.tensor.matrix_shape()[0] / height;
        slices.map(|at| check(at * height..(at + 1) * height).map_err(|error| self.axes.locate(error, at))).collect()
    }

    fn hamiltonian(&self) -> Result<Tensor> {
        let Some(stacked_row) = self.tensor.non_hermitian_row(self.tolerance) else { return Ok(self.tensor.clone()) };
        let row = stacked_row % self.axes.dimension;
        let error =
            invalid(format!("the Hamiltonian is not Hermitian: row {row} is not the conjugate of column {row}"));
        Err(self.axes.locate(error, stacked_row / self.axes.dimension))
    }

    fn isometry(&self, operators: Tensor, what: &str) -> Result<Tensor> {
        let defect = |rows| probe::sparse_isometry_defect(&operators, rows);
        self.each(|rows| ensure_within(defect(rows), self.tolerance, what, "the identity"))?;
        Ok(operators)
    }

    /// The roots of the effects in these rows, as a stack.
    fn roots(&self, effects: &Tensor, rows: Range<usize>) -> Result<Tensor> {
        let size = self.axes.dimension;
        let entries = |rows: Range<usize>| {
            rows.flat_map(move |row| effects.row(row).map(move |(column, value)| (row % size, column, value)))
        };
        let minus_identity = (0..size).map(|row| (row, row, -C64::ONE));
        let excess = Tensor::from_entries([size, size], entries(rows.clone()).chain(minus_identity))?;
        let defect = probe::largest(excess.sorted_and_merged().entries().iter().copied());
        ensure_within(defect, self.tolerance, SUM_OF_EFFECTS, "the identity")?;
        let root = |(outcome, first): (usize, usize)| {
            let what = format!("effect {outcome}");
            let effect = Tensor::from_entries([size, size], entries(first..first + size))?;
            let (defect, entry) = probe::sparse_hermitian_defect(&effect)?;
            if defect > self.tolerance {
                return Err(not_hermitian(&what, entry, defect));
            }
            sparse_root::square_root(&effect, self.tolerance, &what)
        };
        Tensor::stack(rows.step_by(size).enumerate().map(root).collect::<Result<Vec<_>>>()?)
    }
}
