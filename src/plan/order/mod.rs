//! The search for a contraction order and slices. It sees only the structure of a network.

mod bits;
mod builder;
mod cost;
mod elimination;
mod greedy;
mod hypergraph;
mod min_fill;
mod network;
mod options;
mod search;
mod slice;
mod tree;

pub(crate) use cost::Cost;
pub(crate) use network::{Network, Order, Path};
pub(crate) use options::{Effort, MULTIPLY_ADDS_PER_SECOND, Objective, Search, TRAFFIC_WEIGHT};
pub(crate) use search::search;
pub(crate) use slice::slice;
