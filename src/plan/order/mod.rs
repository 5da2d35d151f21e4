//! The search for a contraction order and slices. It sees only the structure of a network.

mod network;

pub(crate) use network::{Network, Order, Path};
