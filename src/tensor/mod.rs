//! Dense and sparse complex arrays with a separate scale exponent.

mod array;
mod distribution;
mod faber;
mod scale;
mod sparse;
mod stack;
pub(crate) mod stored;
mod wide;

pub(crate) use array::Pattern;
pub use array::Tensor;
pub(crate) use array::{entry_count, offsets, row_major_strides, stretches, unravel, volume};
pub(crate) use distribution::{choose, normalize};
pub(crate) use faber::{Polynomial, Rectangle};
pub(crate) use scale::{Magnitudes, binary_exponent, times_power_of_two};
pub(crate) use wide::Wide;

pub(crate) type C64 = num_complex::Complex64;
