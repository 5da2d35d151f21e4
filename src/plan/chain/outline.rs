//! What a chain's wiring tells the series of an evolution.

use crate::tensor::Rectangle;

/// What is known of an evolution before its support is.
#[derive(Clone, Copy)]
pub(super) struct Outline {
    pub time: f64,
    pub has_jumps: bool,
    /// It holds the numerical range of the whole generator.
    pub range: Option<Rectangle>,
}
