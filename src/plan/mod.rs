//! From a graph to a program: the contraction order, slices and memory layout.

pub(crate) mod order;
mod shapes;

pub(crate) use shapes::{Axis, Contraction, PairAxis, Reduction};
