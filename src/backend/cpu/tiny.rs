//! Scalar loops for operations so small that starting a vector kernel would take longer than running these.

use num_complex::Complex;

use super::access::Operand;
use super::float::{Extremes, Float, narrowed, widened};
use crate::program::{Axis, Contraction, PairAxis, Reduction};
use crate::tensor::C64;

const MOST_TERMS: usize = 160;

/// The offsets of each position in both operands, kept between operations to save clearing them.
pub(super) struct Tiny {
    kept: Box<Table>,
    summed: Box<Table>,
}

type Table = [[usize; 2]; MOST_TERMS];

impl Default for Tiny {
    fn default() -> Self {
        Self { kept: Box::new([[0; 2]; MOST_TERMS]), summed: Box::new([[0; 2]; MOST_TERMS]) }
    }
}

impl Tiny {
    pub fn suits(result_length: usize, sum_length: usize) -> bool {
        // Finishing an entry costs about as much as three of its terms.
        result_length.saturating_mul(sum_length.saturating_add(3)) <= MOST_TERMS
    }

    pub fn contract<T: Float>(
        &mut self,
        shape: &Contraction,
        left: Operand<'_, T>,
        right: Operand<'_, T>,
        out: &mut [Complex<T>],
    ) -> Extremes {
        let strides = |axis: &PairAxis| (axis.length, [axis.left, axis.right]);
        let kept = tabulate(shape.kept.iter().map(strides), &mut self.kept);
        let summed = tabulate(shape.summed.iter().map(strides), &mut self.summed);
        let (left_sign, right_sign) = (sign(left), sign(right));
        for (entry, &[left_start, right_start]) in out.iter_mut().zip(kept) {
            // The right operand times the real parts of the left, and times its imaginary parts.
            let (mut by_real, mut by_imaginary) = (C64::ZERO, C64::ZERO);
            for &[i, j] in summed {
                let (a, b) = (widened(left.entries[left_start + i]), widened(right.entries[right_start + j]));
                by_real += b * a.re;
                by_imaginary += b * a.im;
            }
            let re = by_real.re - left_sign * right_sign * by_imaginary.im;
            *entry = narrowed(C64::new(re, right_sign * by_real.im + left_sign * by_imaginary.re));
        }
        Extremes::of(out)
    }

    pub fn reduce<T: Float>(&mut self, shape: &Reduction, source: Operand<'_, T>, out: &mut [Complex<T>]) -> Extremes {
        let strides = |axis: &Axis| (axis.length, [axis.stride, 0]);
        let kept = tabulate(shape.kept.iter().map(strides), &mut self.kept);
        let summed = tabulate(shape.summed.iter().map(strides), &mut self.summed);
        for (entry, &[start, _]) in out.iter_mut().zip(kept) {
            let sum: C64 = summed.iter().map(|&[offset, _]| widened(source.entries[start + offset])).sum();
            *entry = narrowed(C64::new(sum.re, sign(source) * sum.im));
        }
        Extremes::of(out)
    }
}

/// The factor of the imaginary parts.
fn sign<T>(operand: Operand<'_, T>) -> f64 {
    if operand.conjugate { -1.0 } else { 1.0 }
}

/// The first row of `table` is always zero.
fn tabulate(axes: impl DoubleEndedIterator<Item = (usize, [usize; 2])>, table: &mut Table) -> &[[usize; 2]] {
    let mut filled = 1;
    for (length, strides) in axes.rev() {
        let (inner, rest) = table.split_at_mut(filled);
        let mut step = [0; 2];
        for copy in rest[..filled * (length - 1)].chunks_mut(filled) {
            step = [step[0] + strides[0], step[1] + strides[1]];
            for (target, source) in copy.iter_mut().zip(&*inner) {
                *target = [source[0] + step[0], source[1] + step[1]];
            }
        }
        filled *= length;
    }
    &table[..filled]
}
