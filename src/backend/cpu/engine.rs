//! Runs contractions and reductions by the [`Method`] that suits each.

use num_complex::Complex;
use rustc_hash::FxHashMap;

use super::access::{Operand, Output, Tensors};
use super::dot::DotUnits;
use super::float::{Extremes, narrowed, widened};
use super::method::{Choice, Method};
use super::mirror::mirror;
use super::pointwise::PointwiseUnits;
use super::problem::Problem;
use super::simd::{Level, Real};
use super::team::{Scratch, Team};
use super::tile::GemmUnits;
use crate::program::Contraction;
use crate::tensor::C64;

/// Programs repeat their shapes, and choosing a method can take longer than running it.
const MOST_METHODS: usize = 256;

/// For one precision.
pub(super) struct Engine {
    pub level: Level,
    pub team: Team,
    methods: FxHashMap<Contraction, Method>,
    partial_results: Scratch,
    rearranged: Scratch,
}

impl Engine {
    pub fn new(level: Level) -> Self {
        let (team, methods, partial_results, rearranged) = Default::default();
        Self { level, team, methods, partial_results, rearranged }
    }

    /// Fills `out`. Without `left`, whose strides must then be 0, it sums `right` alone.
    pub fn run<T: Real>(
        &mut self,
        shape: &Contraction,
        left: Option<Operand<'_, T>>,
        right: Operand<'_, T>,
        out: &mut [Complex<T>],
    ) -> Extremes {
        let Self { level, team, methods, partial_results, rearranged } = self;
        let method = match methods.get(shape) {
            Some(method) => method,
            None => {
                if methods.len() == MOST_METHODS {
                    methods.clear();
                }
                let problem = Problem::new(shape, level.width::<T>(), size_of::<Complex<T>>());
                methods.entry(shape.clone()).or_insert(Method::new(problem, shape.hermitian))
            }
        };
        let (mut small, large) = match left {
            Some(left) if method.swapped => (Some(right), left),
            _ => (left, right),
        };
        if let (Some(plan), Some(small)) = (&method.rearrangement, &mut small) {
            let copy = rearranged.entries(plan.division.result_length);
            let tensors = Tensors { large: *small, small: None, out: Output::new(copy) };
            T::dispatch(*level, PointwiseUnits { plan, tensors, units: 0..plan.division.units });
            *small = Operand { entries: copy, conjugate: false };
        }
        let hermitian_side = if let Choice::Gemm(plan) = &method.kernel { plan.hermitian_side } else { None };
        if hermitian_side.is_some() {
            team.face_forwards();
        }
        let parts = method.kernel.division().parts;
        let target = if parts == 1 { &mut *out } else { partial_results.entries(parts * out.len()) };
        let extremes = run_kernel(*level, team, &method.kernel, Tensors { large, small, out: Output::new(target) });
        if parts > 1 {
            add_parts(partial_results.entries(parts * out.len()), out);
        }
        if let Some(side) = hermitian_side {
            mirror(out, side, team);
        }
        if parts == 1 { extremes } else { Extremes::of(out) }
    }
}

fn run_kernel<T: Real>(level: Level, team: &mut Team, kernel: &Choice, tensors: Tensors<'_, T>) -> Extremes {
    let division = kernel.division();
    team.run(division.parts * division.units, division.cost, &|units, scratch| match kernel {
        Choice::Gemm(plan) => T::dispatch(level, GemmUnits { plan, tensors, units, scratch }),
        Choice::Dot(plan) => T::dispatch(level, DotUnits { plan, tensors, units }),
        Choice::Pointwise(plan) => T::dispatch(level, PointwiseUnits { plan, tensors, units }),
    })
}

/// Adds `[parts, out.len()]` up in order, in f64.
fn add_parts<T: Real>(parts: &[Complex<T>], out: &mut [Complex<T>]) {
    const CHUNK: usize = 256;
    let length = out.len();
    for (index, chunk) in out.chunks_mut(CHUNK).enumerate() {
        let totals = &mut [C64::ZERO; CHUNK][..chunk.len()];
        for part in parts.chunks(length) {
            totals.iter_mut().zip(&part[index * CHUNK..]).for_each(|(total, &term)| *total += widened(term));
        }
        chunk.iter_mut().zip(totals).for_each(|(entry, total)| *entry = narrowed(*total));
    }
}
