//! Chooses the kernel for a shape.

use super::dot::Dot;
use super::gemm::{FEW_ROWS, Gemm};
use super::loops::{LARGE, Loop, OUT, SMALL, STRIP, contiguous_run, ordered, positions};
use super::pointwise::Pointwise;
use super::problem::{Division, Problem};

/// Everything about an operation that depends on its shape alone.
#[derive(Debug)]
pub(super) struct Method {
    /// The large operand is the left one.
    pub swapped: bool,
    /// Copies the small operand into the order in which `kernel` reads it.
    pub rearrangement: Option<Pointwise>,
    pub kernel: Choice,
}

#[derive(Debug)]
pub(super) enum Choice {
    Gemm(Box<Gemm>),
    Dot(Box<Dot>),
    Pointwise(Box<Pointwise>),
}

impl Choice {
    pub fn division(&self) -> Division {
        match self {
            Self::Gemm(plan) => plan.division,
            Self::Dot(plan) => plan.division,
            Self::Pointwise(plan) => plan.division,
        }
    }
}

impl Method {
    pub fn new(mut problem: Problem, hermitian: bool) -> Self {
        let swapped = !hermitian && should_swap(&problem);
        if swapped {
            problem.swap_operands();
        }
        let mut rearrangement = None;
        let kernel = if suits_dot(&problem) {
            rearrangement = rearrange_small(&mut problem);
            Choice::Dot(Box::new(Dot::new(&problem)))
        } else if suits_gemm(&problem) {
            Choice::Gemm(Box::new(Gemm::new(&problem, hermitian)))
        } else {
            Choice::Pointwise(Box::new(Pointwise::new(&problem)))
        };
        Self { swapped, rearrangement, kernel }
    }
}

/// Vectors run along the larger operand, unless the result is contiguous along the other, which can fill them, and
/// scattering the result would cost more than packing the larger operand.
fn should_swap(problem: &Problem) -> bool {
    let (rows, columns) = (problem.kept_only_in(SMALL), problem.kept_only_in(LARGE));
    let (fewer, more) = (positions(&rows).min(positions(&columns)), positions(&rows).max(positions(&columns)));
    let runs = [&rows, &columns].map(|loops| contiguous_run(loops, OUT));
    let result_matters = fewer >= 128 || more / 8 <= fewer || positions(&problem.summed) <= 2 * fewer;
    if fewer >= STRIP * problem.width && result_matters && runs[0] != runs[1] {
        return runs[0] > runs[1];
    }
    problem.entries(SMALL) > problem.entries(LARGE)
}

fn suits_dot(problem: &Problem) -> bool {
    let (strip, sum_length) = (STRIP * problem.width, positions(&problem.summed));
    let run = contiguous_run(&problem.summed, LARGE);
    let (rows, columns) = (positions(&problem.kept_only_in(SMALL)), positions(&problem.kept_only_in(LARGE)));
    let along_memory = run >= 4 * strip || (run >= strip && run.is_multiple_of(strip));
    let narrow = rows <= FEW_ROWS || 2 * columns <= strip;
    (along_memory && narrow) || (2 * positions(&problem.kept) <= strip && sum_length >= strip)
}

fn suits_gemm(problem: &Problem) -> bool {
    let (strip, depth) = (STRIP * problem.width, positions(&problem.summed));
    let (rows, columns) = (positions(&problem.kept_only_in(SMALL)), positions(&problem.kept_only_in(LARGE)));
    if rows == 1 {
        let has_factors = problem.summed.iter().any(|each| each.strides[SMALL] > 0);
        return has_factors && depth >= 8 && contiguous_run(&problem.kept_only_in(LARGE), LARGE) >= strip;
    }
    // A batch axis that is innermost leaves cache lines partly used, which only much arithmetic makes up for.
    let batch_is_innermost = [LARGE, OUT].iter().any(|&tensor| contiguous_run(&problem.batch(), tensor) >= 4);
    let least_reuse = if batch_is_innermost { 32 } else { 2 };
    let fills_lanes = 2 * columns >= strip || (columns >= 4 && rows.saturating_mul(depth) >= 256);
    fills_lanes
        && rows.saturating_mul(depth) >= least_reuse
        && rows.saturating_mul(columns).saturating_mul(depth) >= 256
}

/// Plans a copy of the small operand that is contiguous along the sum, if it is not and is read often enough to gain,
/// and points the problem at that copy.
fn rearrange_small(problem: &mut Problem) -> Option<Pointwise> {
    const LARGEST_COPY: usize = 1 << 17;
    let mut summed = ordered(&problem.summed, LARGE);
    let (entries, is_contiguous) = (problem.entries(SMALL), summed.first()?.strides[SMALL] <= 1);
    if is_contiguous || entries > LARGEST_COPY || problem.products() / entries < 4 {
        return None;
    }
    let (mut copy, mut span) = (Vec::new(), 1);
    for each in summed.iter_mut().chain(&mut problem.kept).filter(|each| each.strides[SMALL] > 0) {
        copy.push(Loop { length: each.length, strides: [each.strides[SMALL], 0, span] });
        each.strides[SMALL] = span;
        span *= each.length;
    }
    problem.summed = summed;
    Some(Pointwise::new(&Problem { kept: copy, summed: Vec::new(), ..*problem }))
}
