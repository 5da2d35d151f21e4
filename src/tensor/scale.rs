//! Powers of two, which rescale numbers without rounding them.

use rayon::prelude::*;

use super::C64;

/// `value · 2^exponent`, saturating to zero or infinity.
pub(crate) fn times_power_of_two(value: C64, exponent: i64) -> C64 {
    if (-1022..=1023).contains(&exponent) {
        return value * f64::from_bits(((exponent + 1023) as u64) << 52);
    }
    let exponent = exponent.clamp(-4096, 4096) as i32;
    C64::new(libm::scalbn(value.re, exponent), libm::scalbn(value.im, exponent))
}

/// The `e` with `2^(e−1) ≤ |value| < 2^e`, and 0 for zero.
pub(crate) fn binary_exponent(value: f64) -> i64 {
    libm::frexp(value).1.into()
}

/// The extremes of `max(|re|, |im|)` over an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Magnitudes {
    /// NaN or infinite if any entry is.
    pub largest: f64,
    /// The smallest that is not zero; zero if all are.
    pub smallest: f64,
}

impl Magnitudes {
    /// A power of two near the largest, by which entries can be divided exactly.
    pub fn scale(self) -> f64 {
        times_power_of_two(C64::ONE, binary_exponent(self.largest).clamp(-1000, 1000)).re
    }

    pub fn of(entries: &[C64]) -> Self {
        const PARALLEL_CHUNK: usize = 1 << 16;
        let (largest, below_smallest) = if entries.len() <= PARALLEL_CHUNK {
            extreme_bits(entries)
        } else {
            let chunks = entries.par_chunks(PARALLEL_CHUNK).map(extreme_bits);
            chunks.reduce(|| (0, u64::MAX), |a, b| (a.0.max(b.0), a.1.min(b.1)))
        };
        Self { largest: f64::from_bits(largest), smallest: f64::from_bits(below_smallest.wrapping_add(1)) }
    }
}

/// Compares bit patterns: they order as magnitudes do, put NaN on top, and vectorise. Subtracting 1 sends zero to
/// the far end, out of the minimum's way.
fn extreme_bits(entries: &[C64]) -> (u64, u64) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            entries.iter().fold((0, u64::MAX), |(largest, smallest), entry| {
                let bits = entry.re.abs().to_bits().max(entry.im.abs().to_bits());
                (largest.max(bits), smallest.min(bits.wrapping_sub(1)))
            })
        },
    )
}
