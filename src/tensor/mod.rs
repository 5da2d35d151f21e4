//! Complex arrays with a separate scale exponent.

mod dense;
mod distribution;
mod scale;
mod wide;

pub use dense::Tensor;
pub(crate) use dense::{entry_count, row_major_strides};
pub(crate) use distribution::{choose, normalize};
pub(crate) use scale::{Magnitudes, binary_exponent, rescale, times_power_of_two};
pub(crate) use wide::Wide;

pub(crate) type C64 = num_complex::Complex64;
