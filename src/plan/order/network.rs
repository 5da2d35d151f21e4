//! The problem that the order search solves, and the form of its answer.

/// A hypergraph of tensors. An index may meet any number of tensors, each at most once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Network {
    /// The indices of each tensor, as positions in `sizes`.
    pub inputs: Vec<Vec<usize>>,
    /// The indices that stay open.
    pub output: Vec<usize>,
    pub sizes: Vec<usize>,
}

impl Network {
    /// How many slices fixing these indices makes, saturated at `f64::MAX`.
    pub(super) fn slices(&self, sliced: &[usize]) -> f64 {
        sliced.iter().map(|&index| self.sizes[index] as f64).product::<f64>().min(f64::MAX)
    }
}

/// Pairwise contractions in SSA numbering: the inputs are 0…n−1, and each result takes the next number.
pub(crate) type Path = Vec<(usize, usize)>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Order {
    pub path: Path,
    /// The indices, open ones included, that are fixed to each of their values in turn.
    pub sliced: Vec<usize>,
}
