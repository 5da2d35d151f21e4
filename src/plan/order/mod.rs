//! The search for a contraction order and slices. It sees only the structure of a network.

mod anneal;
mod bisection;
mod bits;
mod budget;
mod builder;
mod cost;
mod cut;
mod elimination;
mod exact;
mod greedy;
mod hypergraph;
mod known;
mod min_fill;
mod network;
mod options;
mod population;
mod positions;
mod rotation;
mod search;
mod simplify;
mod slice;
mod slice_moves;
mod sliced;
mod sweep;
#[cfg(test)]
mod tests;
mod tree;
mod window;

pub(crate) use cost::Cost;
pub(crate) use elimination::elimination_order;
pub(crate) use known::KnownOrders;
pub(crate) use network::{Network, Order, Path};
pub(crate) use options::{Effort, MULTIPLY_ADDS_PER_SECOND, Objective, Search, TRAFFIC_WEIGHT};
pub(crate) use search::search;
pub(crate) use slice::slice;
