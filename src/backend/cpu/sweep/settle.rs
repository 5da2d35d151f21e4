//! Keeps a vector in range from one step of a sweep to the next.

use crate::backend::cpu::float::{Extremes, Normalizer, power_of_two, raise};
use crate::backend::cpu::simd::Lanes;
use crate::backend::kernels::SmallEntries;
use crate::backend::sweep::Matrix;
use crate::tensor::C64;

/// Smaller entries are dropped. This is far above the subnormal numbers, over each of which many processors take a
/// hundred times longer, so that products with small entries of a matrix seldom reach them.
pub(super) const SMALLEST_KEPT: f64 = power_of_two(-700);
pub(super) const FLOOR: f64 = power_of_two(-600);
/// Measuring a vector can take as long as multiplying it. It waits while no kept entry can have become subnormal.
const MOST_SHRINKAGE: f64 = power_of_two(-250);

/// What is known of one vector besides its entries.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub exponent: i64,
    /// No product has been smaller than this since the vector was last measured.
    smallest: f64,
    /// What cancellation may have taken from it meanwhile, with the matrices' small entries.
    shrinkage: f64,
    pub lost_entries: bool,
}

impl Scale {
    /// Of a vector that is padded to whole cache lines.
    #[inline(always)]
    pub fn of<L: Lanes<f64>>(lanes: L, vector: &[f64], exponent: i64) -> Self {
        Self { exponent, smallest: extremes(lanes, vector).smallest, shrinkage: 1.0, lost_entries: false }
    }

    /// Follows a multiplication by `matrix`. Returns whether the vector must be settled before the next.
    #[inline(always)]
    pub fn follow(&mut self, matrix: &Matrix) -> bool {
        self.exponent = self.exponent.saturating_add(matrix.exponent);
        self.smallest *= matrix.smallest;
        self.shrinkage *= matrix.smallest * f64::EPSILON;
        self.shrinkage < MOST_SHRINKAGE || !matrix.series.is_empty()
    }

    /// Measures `vector`, which is the padded result of `matrix`, and brings it back in range.
    #[inline(always)]
    pub fn settle<L: Lanes<f64>>(&mut self, lanes: L, matrix: &Matrix, vector: &mut [f64], small: SmallEntries) {
        self.shrinkage = 1.0;
        // A series multiplies many times, so only its result can tell how small its terms became.
        let smallest =
            if matrix.series.is_empty() { self.smallest } else { extremes(lanes, vector).smallest * matrix.smallest };
        if smallest < SMALLEST_KEPT {
            self.lost_entries = true;
            let entries = &mut vector[..matrix.real_shape()[0]];
            match small {
                SmallEntries::Raised => raise(entries, FLOOR),
                _ => {
                    entries.iter_mut().for_each(|entry| *entry = if entry.abs() < SMALLEST_KEPT { 0.0 } else { *entry })
                }
            }
        }
        let mut found = extremes(lanes, vector);
        if !found.in_window::<f64>() {
            let normalizer = Normalizer::new(found);
            let pairs: &mut [C64] = bytemuck::cast_slice_mut(vector);
            pairs.iter_mut().for_each(|pair| *pair = normalizer.entry(*pair));
            self.exponent = self.exponent.saturating_add(normalizer.shift);
            found = normalizer.extremes(found);
        }
        self.smallest = found.smallest;
    }
}

#[inline(always)]
fn extremes<L: Lanes<f64>>(lanes: L, vector: &[f64]) -> Extremes {
    let (mut largest, mut smallest) = (lanes.zero(), lanes.splat(f64::INFINITY));
    for pairs in bytemuck::cast_slice::<f64, C64>(vector).chunks_exact(L::WIDTH) {
        let entries = lanes.load(pairs);
        let sizes = lanes.max(entries, lanes.mul(entries, lanes.splat(-1.0)));
        largest = lanes.max(largest, sizes);
        smallest = lanes.min_unless_zero(smallest, sizes);
    }
    Extremes { largest: lanes.largest_lane(largest), smallest: lanes.smallest_lane(smallest) }
}
