//! Tensors of one shape, joined along a new first axis.

use super::sparse::BYTES_PER_ENTRY;
use super::{C64, Pattern, Tensor};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;

impl Tensor {
    /// The parts along a new first axis, as Kraus operators or selected tensors are given. It is sparse if any part is.
    /// Fails unless there are some, all of one shape.
    ///
    /// ```
    /// use qfg::{Complex64, Tensor};
    ///
    /// let stay = Tensor::real([2, 2], [1.0, 0.0, 0.0, 0.8])?;
    /// let decay = Tensor::sparse([2, 2], [(0, 1, Complex64::from(0.6))])?;
    /// let channel = Tensor::stack([stay, decay])?;
    /// assert_eq!(channel.shape(), [2, 2, 2]);
    /// assert_eq!(channel.to_dense()?.entries()[5].re, 0.6);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn stack(parts: impl IntoIterator<Item = Self>) -> Result<Self> {
        let parts: Vec<Self> = parts.into_iter().map(|part| part.unscaled()).collect();
        let first = parts.first().ok_or_else(|| Error::new(ErrorKind::Shape, "a stack needs at least one tensor"))?;
        if let Some(at) = parts.iter().position(|part| part.shape() != first.shape()) {
            let cause =
                format!("item {} has shape {:?}, and the first has {:?}", at + 1, parts[at].shape(), first.shape());
            return Err(Error::new(ErrorKind::Shape, cause));
        }
        let shape = [&[parts.len()], first.shape()].concat();
        if parts.iter().any(Self::is_sparse) {
            return stack_sparsely(shape, &parts.iter().map(Self::to_sparse).collect::<Result<Vec<_>>>()?);
        }
        ensure_fits("the stack", parts.len() as f64 * size_of_val(first.entries()) as f64)?;
        Ok(Self::from_parts(shape, joined_entries(&parts)))
    }
}

fn stack_sparsely(shape: Vec<usize>, matrices: &[Tensor]) -> Result<Tensor> {
    let bytes = |matrix: &Tensor| {
        size_of::<usize>() as f64 * matrix.shape()[0] as f64 + BYTES_PER_ENTRY * matrix.entries().len() as f64
    };
    ensure_fits("the stack", matrices.iter().map(bytes).sum())?;
    let mut joined = Pattern { starts: vec![0], columns: Vec::new() };
    for pattern in matrices.iter().filter_map(Tensor::pattern) {
        let before = joined.columns.len();
        joined.starts.extend(pattern.starts[1..].iter().map(|start| before + start));
        joined.columns.extend(&pattern.columns);
    }
    Ok(Tensor::from_pattern(shape, joined, joined_entries(matrices)))
}

fn joined_entries(parts: &[Tensor]) -> Vec<C64> {
    parts.iter().map(Tensor::entries).collect::<Vec<_>>().concat()
}
