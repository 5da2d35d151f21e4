//! The CPU backend: SIMD kernels on all cores.
//!
//! An operation that is not [`tiny`] becomes a [`problem`], for which [`method`] picks one of three kernels by what
//! its vector lanes should run along: [`gemm`], [`dot`] or [`pointwise`]. All three read tensors where they lie,
//! through the small offset tables of [`loops`], and measure their results as they write them. Every entry is summed in
//! an order that the shape and the instruction set fix, so results do not depend on the threads.
//! [`sparse`] matrices have kernels of their own, in [`series`] and [`workspace`], and so have the matrices of a [`mod@sweep`].

mod access;
mod ahead;
mod buffer;
mod dot;
mod engine;
mod float;
mod gauss;
mod gemm;
mod lockstep;
mod loops;
mod method;
mod mirror;
mod pointwise;
mod pool;
mod problem;
mod series;
mod simd;
mod sparse;
mod sweep;
mod team;
#[cfg(test)]
mod tests;
mod tile;
mod tiny;
mod workspace;

use std::collections::hash_map::Entry;
use std::marker::PhantomData;

use num_complex::Complex;
use rustc_hash::FxHashMap;

use self::access::Operand;
use self::buffer::Buffer;
use self::engine::Engine;
use self::float::{Extremes, power_of_two, raise};
use self::pool::{Block, Pool};
use self::simd::Level;
pub(crate) use self::simd::Real;
use self::sparse::Matrix;
pub(super) use self::sweep::sweep;
use self::tiny::Tiny;
use self::workspace::Forms;
use super::clenshaw::Pass;
use super::kernels::{Kernels, SmallEntries, Underflow, View};
use super::sweep::{Blend, Sweep};
use super::workspace::{Backward, Work};
use crate::error::Result;
use crate::operator::Generator;
use crate::program::{Axis, Contraction, PairAxis, Reduction, Series};
use crate::tensor::Tensor;

/// The CPU kernels in `f32` or `f64`.
pub(crate) struct Cpu<T> {
    pool: Pool,
    tiny: Tiny,
    engine: Engine,
    small_entries: SmallEntries,
    /// The drifts of series, by their storage and radius.
    drifts: FxHashMap<(usize, u64), Matrix>,
    forms: Forms,
    spare_vectors: Vec<pool::Block>,
    may_have_underflowed: bool,
    precision: PhantomData<T>,
}

impl<T: Real> Cpu<T> {
    /// Freed buffers are kept for reuse only while they and the live ones fit in the budget.
    pub(crate) fn new(memory_budget_bytes: u64) -> Self {
        Self::at_level(memory_budget_bytes, Level::best())
    }

    fn at_level(memory_budget_bytes: u64, level: Level) -> Self {
        Self {
            pool: Pool::new(memory_budget_bytes),
            tiny: Tiny::default(),
            engine: Engine::new(level),
            small_entries: SmallEntries::Dropped,
            drifts: FxHashMap::default(),
            forms: Forms::default(),
            spare_vectors: Vec::new(),
            may_have_underflowed: false,
            precision: PhantomData,
        }
    }

    /// The most bytes that were in live buffers at once, not counting uploads that made no copy.
    #[cfg(test)]
    pub(crate) fn peak_bytes(&self) -> u64 {
        self.pool.peak_bytes()
    }

    fn checked(&mut self, buffer: Buffer<T>) -> Buffer<T> {
        self.may_have_underflowed |= buffer.lost_an_entry();
        buffer
    }

    /// A kernel's result. If `may_underflow`, some of its products may have been lost.
    fn product(&mut self, mut block: Block, exponent: i64, mut extremes: Extremes, may_underflow: bool) -> Buffer<T> {
        self.may_have_underflowed |= may_underflow;
        if may_underflow && self.small_entries == SmallEntries::Raised {
            raise::<T>(block.entries_mut(), T::SMALLEST_NORMAL * power_of_two(64));
            extremes = Extremes::of::<T>(block.entries());
        }
        self.checked(Buffer::computed(block, exponent, extremes))
    }
}

impl<T: Real> Kernels for Cpu<T> {
    type Buffer = Buffer<T>;

    fn epsilon(&self) -> f64 {
        T::EPSILON
    }

    fn treat(&mut self, small_entries: SmallEntries) {
        self.small_entries = small_entries;
    }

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
        let may_underflow = left.buffer.extremes().product_may_underflow::<T>(right.buffer.extremes());
        let mut block = self.pool.allocate::<Complex<T>>(shape.result_length())?;
        let (out, a, b) = (block.entries_mut(), operand(left), operand(right));
        let extremes = if Tiny::suits(out.len(), shape.sum_length()) {
            self.tiny.contract(shape, a, b, out)
        } else {
            self.engine.run(shape, Some(a), b, out)
        };
        let exponent = left.buffer.exponent().saturating_add(right.buffer.exponent());
        Ok(self.product(block, exponent, extremes, may_underflow))
    }

    fn reduce(&mut self, shape: &Reduction, source: View<'_, Buffer<T>>) -> Result<Buffer<T>> {
        let mut block = self.pool.allocate::<Complex<T>>(shape.result_length())?;
        let out = block.entries_mut();
        let extremes = if Tiny::suits(out.len(), shape.sum_length()) {
            self.tiny.reduce(shape, operand(source), out)
        } else {
            self.engine.run(&without_left(shape), None, operand(source), out)
        };
        Ok(self.checked(Buffer::computed(block, source.buffer.exponent(), extremes)))
    }

    fn work_with(
        &mut self,
        work: Work<'_>,
        state: &Buffer<T>,
        backward: Option<Backward<'_, Buffer<T>>>,
    ) -> Result<Buffer<T>> {
        let may_underflow =
            state.extremes().product_may_underflow::<T>(Extremes { largest: 1.0, smallest: work.smallest_factor });
        let exponent =
            backward.as_ref().map_or(state, |backward| backward.effect).exponent().saturating_add(work.exponent);
        let effect = backward.map(|Backward { effect, generators }| workspace::Effect {
            entries: effect.entries(),
            exponent_of_meetings: effect.exponent().saturating_add(state.exponent()),
            generators,
            spare: &mut self.spare_vectors,
        });
        let (block, extremes) =
            workspace::run(work, state.entries(), effect, &mut self.forms, &mut self.pool, self.engine.level)?;
        Ok(self.product(block, exponent, extremes, may_underflow))
    }

    /// Without jumps the matrix is as large as the state, and has a kernel that never copies it.
    fn series(&mut self, series: &Series, drift: &Tensor, jumps: &[Tensor], state: &Buffer<T>) -> Result<Buffer<T>> {
        if !jumps.is_empty() {
            return self.polynomial(&series.polynomial, &Generator::of_matrices(drift, jumps), state);
        }
        let radius = series.polynomial.radius;
        let drift = match self.drifts.entry((drift.storage_id(), radius.to_bits())) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Matrix::new::<T>(drift, radius, &mut self.pool)?),
        };
        let may_underflow = state.extremes().product_may_underflow::<T>(drift.extremes);
        let mut block = self.pool.allocate::<Complex<T>>(state.entries().len())?;
        let (passes, exponent) = Pass::all(&series.polynomial);
        let sum = series::Sum { drift, passes: &passes, level: self.engine.level };
        let extremes = sum.run(state.entries(), block.entries_mut(), &mut self.pool)?;
        Ok(self.product(block, state.exponent().saturating_add(exponent), extremes, may_underflow))
    }

    fn sweep(&mut self, sweep: Sweep<'_>) -> Result<()> {
        self.may_have_underflowed |=
            sweep::sweep_at_level(sweep, self.small_entries, self.engine.level) == Underflow::Possible;
        Ok(())
    }

    fn blend(&mut self, blend: Blend<'_>) -> Result<()> {
        self.may_have_underflowed |= sweep::blend(blend, self.small_entries, self.engine.level);
        Ok(())
    }

    fn finish(&mut self) -> Result<Underflow> {
        Ok(if std::mem::take(&mut self.may_have_underflowed) { Underflow::Possible } else { Underflow::None })
    }
}

fn operand<T: Real>(view: View<'_, Buffer<T>>) -> Operand<'_, T> {
    Operand { entries: &view.buffer.entries()[view.offset..], conjugate: view.conjugate }
}

fn without_left(shape: &Reduction) -> Contraction {
    let paired =
        |axes: &[Axis]| axes.iter().map(|axis| PairAxis { length: axis.length, left: 0, right: axis.stride }).collect();
    Contraction { kept: paired(&shape.kept), summed: paired(&shape.summed), hermitian: false }
}
