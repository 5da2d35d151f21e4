//! Scalar loops for operations so small that choosing a better kernel would take longer than running this one.

use num_complex::Complex;

use super::real::{Extremes, Real, narrowed, widened};
use crate::plan::PairAxis;
use crate::tensor::C64;

/// The offsets of each position in both operands, kept between operations to save allocating them.
#[derive(Default)]
pub(super) struct Tiny {
    kept: Vec<[usize; 2]>,
    summed: Vec<[usize; 2]>,
}

impl Tiny {
    /// Sums `term(left offset, right offset)` into each entry of `out`.
    #[inline(always)]
    pub fn run<T: Real>(
        &mut self,
        kept: impl DoubleEndedIterator<Item = PairAxis>,
        summed: impl DoubleEndedIterator<Item = PairAxis>,
        out: &mut [Complex<T>],
        term: impl Fn(usize, usize) -> C64,
    ) -> Extremes {
        tabulate(kept, &mut self.kept);
        tabulate(summed, &mut self.summed);
        for (entry, &[left, right]) in out.iter_mut().zip(&self.kept) {
            *entry = narrowed(self.summed.iter().map(|&[i, j]| term(left + i, right + j)).sum());
        }
        Extremes::of(out)
    }
}

#[inline(always)]
pub(super) fn read<T: Real>(entries: &[Complex<T>], at: usize, conjugate: bool) -> C64 {
    if conjugate { widened(entries[at]).conj() } else { widened(entries[at]) }
}

fn tabulate(axes: impl DoubleEndedIterator<Item = PairAxis>, table: &mut Vec<[usize; 2]>) {
    table.clear();
    table.push([0, 0]);
    for axis in axes.rev() {
        let inner = table.len();
        for at in 0..inner * (axis.length - 1) {
            let [left, right] = table[at];
            table.push([left + axis.left, right + axis.right]);
        }
    }
}
