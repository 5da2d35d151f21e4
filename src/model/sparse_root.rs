//! The root of a sparse positive matrix, which has the same diagonal blocks as the matrix.

use super::spectral;
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor};

/// Of a Hermitian matrix, unless it has an eigenvalue below `-tolerance`. Only one block at a time is dense.
pub(super) fn square_root(matrix: &Tensor, tolerance: f64, what: &str) -> Result<Tensor> {
    let size = matrix.shape()[0];
    let block_of = blocks(matrix);
    let mut indices: Vec<usize> = (0..size).collect();
    indices.sort_by_key(|&index| block_of[index]);
    let mut place_in_block = vec![0; size];
    let mut entries = Vec::new();
    for block in indices.chunk_by(|&a, &b| block_of[a] == block_of[b]) {
        if block.iter().all(|&row| matrix.row(row).next().is_none()) {
            continue;
        }
        let length = block.len();
        // The block, its root, and that root's entries with their places.
        let bytes = 64.0 * (length as f64).powi(2) + size_of_val(&entries[..]) as f64;
        ensure_fits(what, bytes).map_err(|error| {
            error.advise(format!("it joins {length} levels, on which its root is dense: give an `instrument` instead"))
        })?;
        block.iter().enumerate().for_each(|(place, &index)| place_in_block[index] = place);
        let mut dense = vec![C64::ZERO; length * length];
        for (dense_row, &row) in dense.chunks_exact_mut(length).zip(block) {
            matrix.row(row).for_each(|(column, value)| dense_row[place_in_block[column]] += value);
        }
        let root = spectral::square_root(&dense, length, tolerance, what)?;
        let non_zero = root.into_iter().enumerate().filter(|(_, value)| *value != C64::ZERO);
        entries.extend(non_zero.map(|(at, value)| (block[at / length], block[at % length], value)));
    }
    Tensor::from_entries([size, size], entries.iter().copied())
}

/// For each index, the least of those that stored entries join it to.
fn blocks(matrix: &Tensor) -> Vec<usize> {
    // A union-find forest in which each index points to a smaller one, or to itself.
    let mut parents: Vec<usize> = (0..matrix.shape()[0]).collect();
    for (row, column, _) in matrix.stored() {
        let [a, b] = [row, column].map(|mut index| {
            while parents[index] != index {
                parents[index] = parents[parents[index]];
                index = parents[index];
            }
            index
        });
        parents[a.max(b)] = a.min(b);
    }
    (0..parents.len()).for_each(|index| parents[index] = parents[parents[index]]);
    parents
}
