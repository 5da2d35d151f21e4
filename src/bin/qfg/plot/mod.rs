//! Charts as SVG files.

mod bars;
mod curves;
mod frame;

pub use bars::bars;
pub use curves::{Curve, MOST_CURVES, Panel, curves};
