//! Numbers and tensors.

use serde::Deserialize;

use crate::tensor::{self, C64, Tensor, entry_count, stored};

/// The real and the imaginary part.
pub(super) type Complex = [f64; 2];

fn complex([re, im]: Complex) -> C64 {
    C64::new(re, im)
}

pub(super) fn complexes(numbers: Vec<Complex>) -> Vec<C64> {
    bytemuck::cast_vec(numbers)
}

#[derive(Deserialize)]
pub(super) struct Wide {
    mantissa: Complex,
    exponent: i64,
}

impl From<Wide> for tensor::Wide {
    fn from(old: Wide) -> Self {
        Self::new(complex(old.mantissa), old.exponent)
    }
}

#[derive(Deserialize)]
pub(super) struct Polynomial {
    radius: f64,
    shift: Complex,
    curvature: f64,
    coefficients: Vec<Complex>,
}

impl From<Polynomial> for tensor::Polynomial {
    fn from(old: Polynomial) -> Self {
        Self {
            radius: old.radius,
            shift: complex(old.shift),
            curvature: old.curvature,
            coefficients: complexes(old.coefficients),
        }
    }
}

/// Checked as it is read, so that no later conversion can fail.
#[derive(Deserialize)]
#[serde(try_from = "Parts")]
pub(super) struct Stored(Tensor);

impl From<Stored> for stored::Stored {
    fn from(old: Stored) -> Self {
        Self(old.0)
    }
}

#[derive(Deserialize)]
struct Parts {
    shape: Vec<usize>,
    exponent: i64,
    pattern: Option<Pattern>,
    entries: Vec<Complex>,
}

#[derive(Deserialize)]
struct Pattern {
    starts: Vec<usize>,
    columns: Vec<u32>,
}

impl TryFrom<Parts> for Stored {
    type Error = &'static str;

    fn try_from(old: Parts) -> Result<Self, Self::Error> {
        let entries = complexes(old.entries);
        let tensor = match (old.pattern, &old.shape[..]) {
            (Some(Pattern { starts, columns }), &[height, width]) => {
                Tensor::from_pattern([height, width], tensor::Pattern { starts, columns }, entries)
            }
            (None, shape) if entry_count(shape) == Some(entries.len()) => Tensor::from_parts(shape, entries),
            _ => return Err("a tensor's entries do not fill its shape"),
        };
        Ok(Self(tensor.with_exponent(old.exponent)))
    }
}
