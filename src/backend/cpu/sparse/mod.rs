//! Sparse matrices in the forms that the kernels read, and their inner loops.

mod matrix;
mod products;

pub(super) use matrix::Matrix;
pub(super) use products::{STRIP, add_product, combine_lines, plus, splat, without_tiny_parts};
