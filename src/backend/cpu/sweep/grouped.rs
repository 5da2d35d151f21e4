//! Takes all vectors through one step at a time. Those that meet the same dense matrix make one matrix product.
//! Records that start alike share one vector for as long as they agree.

use std::sync::{Mutex, PoisonError};

use bytemuck::{cast_slice, cast_slice_mut};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::product::{LINE, apply};
use super::settle::Scale;
use crate::backend::cpu::access::Operand;
use crate::backend::cpu::engine::Engine;
use crate::backend::cpu::simd::{Kernel, Lanes, Level, Real};
use crate::backend::cpu::team::Scratch;
use crate::backend::kernels::SmallEntries;
use crate::backend::sweep::{Dense, Entries, Form, Matrix, SKIP, Sweep};
use crate::program::{Contraction, PairAxis};
use crate::tensor::C64;

/// The most vectors in one product. It is fixed, so that rounding does not depend on the threads.
const LARGEST_GROUP: usize = 192;

/// Whether some matrices are so large, and so many vectors meet each, that reading them once saves time.
pub(super) fn suits(sweep: &Sweep<'_>) -> bool {
    const FEWEST_VECTORS: usize = 8;
    const SMALLEST_AREA: f64 = 2048.0;
    let is_large = |matrix: &Matrix| matrix.size.is_better_dense() && matrix.size.area() >= SMALLEST_AREA;
    let of_first_vector = &sweep.symbols[..sweep.steps()];
    sweep.states.len() >= FEWEST_VECTORS
        && of_first_vector.iter().take(64).filter_map(|&symbol| sweep.matrices.get(symbol as usize)).any(is_large)
}

/// Returns whether entries may have been lost.
pub(super) fn sweep(sweep: Sweep<'_>, small_entries: SmallEntries, level: Level) -> bool {
    let steps = sweep.steps();
    let Sweep { matrices, symbols, states, mut history } = sweep;
    let (width, count) = (states.width, states.len());
    let padded = width.next_multiple_of(LINE);
    let mut scratch = Scratch::default();
    let (mut current, mut next) = scratch.entries::<f64>(2 * count * padded).split_at_mut(count * padded);
    for (vector, stored) in current.chunks_mut(padded).zip(states.entries.chunks(width)) {
        vector[..width].copy_from_slice(stored);
    }
    let member = |(place, &exponent): (usize, &i64)| Member { symbol: SKIP, place, exponent };
    let mut members: Vec<Member> = states.exponents.iter().enumerate().map(member).collect();
    let is_like_first =
        |state: usize| states.exponents[state] == states.exponents[0] && states.mantissas(state) == states.mantissas(0);
    // Of each state, among the members and their vectors.
    let mut places: Vec<usize> = (0..count).map(|state| if is_like_first(state) { 0 } else { state }).collect();
    let workspaces: Vec<Mutex<Workspace>> =
        (0..rayon::current_num_threads()).map(|_| Workspace::new(level).into()).collect();
    let mut lost_entries = false;
    for step in 0..steps {
        if let Some(history) = &mut history {
            for (at, &place) in (step..).step_by(steps).zip(&places) {
                history.entries[at * width..][..width].copy_from_slice(&current[place * padded..][..width]);
                history.exponents[at] = members[place].exponent;
            }
        }
        members = next_members(&members, &mut places, |state| symbols[state * steps + step]);
        let (mut groups, mut results) = (Vec::new(), &mut *next);
        for alike in members.chunk_by_mut(|a, b| a.symbol == b.symbol) {
            for members in alike.chunks_mut(alike.len().div_ceil(alike.len().div_ceil(LARGEST_GROUP))) {
                groups.push((results.split_off_mut(..members.len() * padded).unwrap_or_default(), members));
            }
        }
        let run = |(results, members): (&mut [f64], &mut [Member])| {
            let matrix = matrices.get(members[0].symbol as usize);
            let own = &workspaces[rayon::current_thread_index().unwrap_or(0)];
            let workspace = &mut own.lock().unwrap_or_else(PoisonError::into_inner);
            f64::dispatch(level, Group { matrix, members, vectors: current, results, workspace, small_entries })
        };
        lost_entries |= groups.into_par_iter().with_max_len(1).map(run).reduce(|| false, |a, b| a | b);
        std::mem::swap(&mut current, &mut next);
    }
    for (state, place) in places.into_iter().enumerate() {
        states.entries[state * width..][..width].copy_from_slice(&current[place * padded..][..width]);
        states.exponents[state] = members[place].exponent;
    }
    lost_entries
}

/// The distinct products that the states need next, in the order of their symbols. `places` come to point at those.
fn next_members(members: &[Member], places: &mut [usize], symbol_of: impl Fn(usize) -> u32) -> Vec<Member> {
    let needed =
        |state: usize, place: usize| Member { symbol: symbol_of(state), place, exponent: members[place].exponent };
    let mut next: Vec<Member> = places.iter().enumerate().map(|(state, &place)| needed(state, place)).collect();
    next.sort_unstable();
    next.dedup();
    for (state, place) in places.iter_mut().enumerate() {
        let own = needed(state, *place);
        *place = next.partition_point(|member| *member < own);
    }
    next
}

/// What one thread works with.
struct Workspace {
    scratch: Scratch,
    engine: Engine,
}

impl Workspace {
    fn new(level: Level) -> Self {
        let mut engine = Engine::new(level);
        engine.team.is_alone = true;
        Self { scratch: Scratch::default(), engine }
    }
}

/// One vector. They are stored in the order of the latest step's groups.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Member {
    symbol: u32,
    /// Where it stood after the step before.
    place: usize,
    exponent: i64,
}

/// The vectors that meet one matrix, or that skip the step.
struct Group<'a> {
    matrix: Option<&'a Matrix>,
    members: &'a mut [Member],
    vectors: &'a [f64],
    results: &'a mut [f64],
    workspace: &'a mut Workspace,
    small_entries: SmallEntries,
}

impl Kernel<f64> for Group<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, lanes: L) -> bool {
        let Self { matrix, members, vectors, results, workspace: Workspace { scratch, engine }, small_entries } = self;
        let padded = results.len() / members.len();
        let mut scales = Vec::with_capacity(members.len());
        for (member, result) in members.iter().zip(results.chunks_mut(padded)) {
            result.copy_from_slice(&vectors[member.place * padded..][..padded]);
            scales.push(Scale::of(lanes, result, member.exponent));
        }
        let Some(matrix) = matrix else { return false };
        let length = matrix.real_shape()[0].next_multiple_of(LINE);
        let (products, spare) =
            scratch.entries::<f64>(members.len() * length + 2 * padded).split_at_mut(members.len() * length);
        for _ in 0..matrix.repeats {
            match &matrix.form {
                Form::Real(Entries::Dense(dense)) if matrix.series.is_empty() => real_times(dense, results, products),
                Form::Complex(Entries::Dense(dense)) if matrix.series.is_empty() => {
                    complex_times(engine, dense, cast_slice(results), cast_slice_mut(products));
                }
                _ => {
                    for (source, product) in results.chunks(padded).zip(products.chunks_mut(length)) {
                        apply(lanes, matrix, source, product, spare);
                    }
                }
            }
            for ((scale, result), product) in
                scales.iter_mut().zip(results.chunks_mut(padded)).zip(products.chunks(length))
            {
                result[..length].copy_from_slice(product);
                result[length..].fill(0.0);
                scale.follow(matrix);
                scale.settle(lanes, matrix, result, small_entries);
            }
        }
        members.iter_mut().zip(&scales).for_each(|(member, scale)| member.exponent = scale.exponent);
        scales.iter().any(|scale| scale.lost_entries)
    }
}

/// Each product is as long as a padded column of the matrix.
fn real_times(matrix: &Dense<f64>, sources: &[f64], products: &mut [f64]) {
    let count = products.len() / matrix.stride;
    let sources = MatRef::from_column_major_slice(sources, sources.len() / count, count).subrows(0, matrix.columns);
    let products = MatMut::from_column_major_slice_mut(products, matrix.stride, count);
    let matrix = MatRef::from_column_major_slice(matrix.padded(), matrix.stride, matrix.columns);
    matmul(products, Accum::Replace, matrix, sources, 1.0, Par::Seq);
}

fn complex_times(engine: &mut Engine, matrix: &Dense<C64>, sources: &[C64], products: &mut [C64]) {
    let count = products.len() / matrix.stride;
    let shape = Contraction {
        kept: vec![
            PairAxis { length: count, left: sources.len() / count, right: 0 },
            PairAxis { length: matrix.stride, left: 0, right: 1 },
        ],
        summed: vec![PairAxis { length: matrix.columns, left: 1, right: matrix.stride }],
        hermitian: false,
    };
    let [sources, matrix] = [sources, matrix.padded()].map(|entries| Operand { entries, conjugate: false });
    engine.run(&shape, Some(sources), matrix, products);
}
