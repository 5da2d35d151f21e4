//! Sums of slices, on the host and in f64 whatever the backend's precision.

use serde::{Deserialize, Serialize};

use crate::program::{Axis, Output};
use crate::tensor::stored::{self, Stored};
use crate::tensor::{C64, Tensor, binary_exponent, times_power_of_two};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) enum Accumulator {
    #[default]
    Empty,
    /// One part that fills the output as it stands.
    Whole(Stored),
    Sum {
        #[serde(with = "stored::numbers")]
        entries: Vec<C64>,
        exponent: i64,
    },
}

impl Accumulator {
    /// Adds dense `part` along `axes`, from `offset`, in an array of `length` entries.
    pub fn add(&mut self, length: usize, offset: usize, axes: &[Axis], part: Tensor) {
        /// Saves rescaling the whole sum for every slice that is a little larger.
        const MARGIN: i64 = 200;
        let largest = part.magnitudes().largest;
        if largest == 0.0 {
            return;
        }
        let scale = part.exponent().saturating_add(binary_exponent(largest));
        let in_order = axes.windows(2).all(|pair| pair[0].stride > pair[1].stride);
        let (mut entries, mut exponent) = match std::mem::take(self) {
            Self::Empty if in_order && part.entries().len() == length => return *self = Self::Whole(Stored(part)),
            Self::Empty => (vec![C64::ZERO; length], scale),
            Self::Whole(Stored(first)) => (first.entries().to_vec(), first.exponent()),
            Self::Sum { entries, exponent } => (entries, exponent),
        };
        if scale > exponent.saturating_add(MARGIN) {
            entries.iter_mut().for_each(|entry| *entry = times_power_of_two(*entry, exponent.saturating_sub(scale)));
            exponent = scale;
        }
        scatter(&mut entries[offset..], axes, part.entries(), part.exponent().saturating_sub(exponent));
        *self = Self::Sum { entries, exponent };
    }

    pub fn absorb(&mut self, other: Self, output: &Output) {
        if !matches!(other, Self::Empty) {
            self.add(output.length, 0, &[Axis { length: output.length, stride: 1 }], other.finish(output));
        }
    }

    pub fn finish(self, output: &Output) -> Tensor {
        match self {
            Self::Empty => Tensor::from_parts([output.length], vec![C64::ZERO; output.length]),
            Self::Whole(Stored(part)) => part,
            Self::Sum { entries, exponent } => Tensor::from_parts([output.length], entries).with_exponent(exponent),
        }
    }
}

/// Adds dense `part`, times `2^shift`, along strided `axes`.
fn scatter(into: &mut [C64], axes: &[Axis], part: &[C64], shift: i64) {
    match axes.split_first() {
        None => into[0] += times_power_of_two(part[0], shift),
        Some((axis, inner)) => {
            for (position, block) in part.chunks(part.len() / axis.length).enumerate() {
                scatter(&mut into[position * axis.stride..], inner, block, shift);
            }
        }
    }
}
