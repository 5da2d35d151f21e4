//! Observables as the planner takes them: stacks of small matrices on a few wires each.

use crate::tensor::Tensor;

/// tr(ρO) for each O of each part in turn, with ρ not normalised.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Traces {
    /// The stacks of one part are on different wires, and equally high. Its k-th O is the product of their k-th matrices.
    pub parts: Vec<Vec<Stack>>,
    /// Operators that the query has put into its model. They tell its jobs from those of another query.
    pub inserted: Vec<Tensor>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stack {
    /// Positions among the question's wires, most significant first.
    pub wires: Vec<usize>,
    /// `[count · M, M]`, dense or sparse.
    pub matrices: Tensor,
}

impl Stack {
    pub fn count(&self) -> usize {
        let [rows, size] = self.matrices.matrix_shape();
        rows / size
    }
}
