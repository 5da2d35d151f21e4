//! The CPU backend: SIMD kernels on all cores.

mod buffer;
mod pool;
mod real;
#[cfg(test)]
mod tests;
mod tiny;

use std::marker::PhantomData;

use num_complex::Complex;

use self::buffer::Buffer;
use self::pool::Pool;
pub(crate) use self::real::Real;
use self::tiny::{Tiny, read};
use super::kernels::{Kernels, Sweep, Underflow, View};
use super::reference::Reference;
use crate::error::Result;
use crate::plan::{Axis, Contraction, PairAxis, Reduction};
use crate::tensor::Tensor;

/// The CPU kernels in `f32` or `f64`.
pub(crate) struct Cpu<T> {
    pool: Pool,
    tiny: Tiny,
    may_have_underflowed: bool,
    precision: PhantomData<T>,
}

impl<T: Real> Cpu<T> {
    /// Freed buffers are kept for reuse only while they and the live ones fit in the budget.
    pub(crate) fn new(memory_budget_bytes: u64) -> Self {
        let pool = Pool::new(memory_budget_bytes);
        Self { pool, tiny: Tiny::default(), may_have_underflowed: false, precision: PhantomData }
    }

    /// The most bytes that were in live buffers at once, not counting uploads that made no copy.
    pub(crate) fn peak_bytes(&self) -> u64 {
        self.pool.peak_bytes()
    }

    fn checked(&mut self, buffer: Buffer<T>) -> Buffer<T> {
        self.may_have_underflowed |= buffer.lost_an_entry();
        buffer
    }
}

impl<T: Real> Kernels for Cpu<T> {
    type Buffer = Buffer<T>;

    fn upload(&mut self, tensor: &Tensor) -> Result<Buffer<T>> {
        let buffer = Buffer::uploaded(tensor, &mut self.pool)?;
        Ok(self.checked(buffer))
    }

    fn download(&mut self, buffers: &[Buffer<T>]) -> Result<Vec<Tensor>> {
        buffers.iter().map(Buffer::to_tensor).collect()
    }

    fn contract(
        &mut self,
        shape: &Contraction,
        left: View<'_, Buffer<T>>,
        right: View<'_, Buffer<T>>,
    ) -> Result<Buffer<T>> {
        self.may_have_underflowed |= left.buffer.extremes().product_may_underflow::<T>(right.buffer.extremes());
        let mut block = self.pool.allocate::<Complex<T>>(shape.result_length())?;
        let (a, b) = (&left.buffer.entries()[left.offset..], &right.buffer.entries()[right.offset..]);
        let term = |i, j| read(a, i, left.conjugate) * read(b, j, right.conjugate);
        let (kept, summed) = (shape.kept.iter().copied(), shape.summed.iter().copied());
        let extremes = self.tiny.run::<T>(kept, summed, block.entries_mut(), term);
        let exponent = left.buffer.exponent().saturating_add(right.buffer.exponent());
        Ok(self.checked(Buffer::computed(block, exponent, extremes)))
    }

    fn reduce(&mut self, shape: &Reduction, source: View<'_, Buffer<T>>) -> Result<Buffer<T>> {
        let mut block = self.pool.allocate::<Complex<T>>(shape.result_length())?;
        let entries = &source.buffer.entries()[source.offset..];
        let pair = |axis: &Axis| PairAxis { length: axis.length, left: axis.stride, right: 0 };
        let (kept, summed) = (shape.kept.iter().map(pair), shape.summed.iter().map(pair));
        let extremes = self.tiny.run::<T>(kept, summed, block.entries_mut(), |i, _| read(entries, i, source.conjugate));
        Ok(self.checked(Buffer::computed(block, source.buffer.exponent(), extremes)))
    }

    fn sweep(&mut self, sweep: Sweep<'_>) -> Result<()> {
        Reference.sweep(sweep)
    }

    fn finish(&mut self) -> Result<Underflow> {
        Ok(if std::mem::take(&mut self.may_have_underflowed) { Underflow::Possible } else { Underflow::None })
    }
}
