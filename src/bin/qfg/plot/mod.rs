//! Charts as SVG files.

mod bars;
mod curves;
mod frame;
mod heat_map;

pub use bars::bars;
pub use curves::{Curve, MOST_CURVES, Panel, add_curves, curves};
pub use frame::Page;
pub use heat_map::{add_heat_map, heat_map};
