//! The mean of an evolution over all time, by LU factors on the host.
//!
//! For a small shift s, the map s(s − G)⁻¹ keeps what is stationary and shrinks all else. So it is applied until G leaves
//! no residual. That needs no guess at which quantities are conserved, and gives the limit that belongs to the start.

use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, Scale};

use super::MayGoOn;
use super::shells::Shells;
use super::superoperator::Superoperator;
use crate::error::{Error, ErrorKind, Result};

/// In units of the generator's norm. Each must be far below the slowest decay to be quick, and far above rounding.
const SHIFTS: [f64; 3] = [1e-6, 1e-9, 1e-12];
/// Up to this many unknowns, the propagator can be squared to any time.
pub(super) const LARGEST_SQUARED: usize = 512;

pub(super) struct Stationary {
    /// One for each column of the start.
    pub means: Mat<f64>,
    /// There is just one stationary state. Every state then tends to it.
    pub is_unique: bool,
}

fn unsolved(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::TooLarge, format!("the limit of this evolution was not found: {cause}"))
        .advise("give a finite time")
}

/// `shift − sign · G`.
fn as_matrix(generator: &Superoperator, shift: f64, sign: f64) -> Result<SparseColMat<usize, f64>> {
    let entries = generator.entries().map(|(row, column, value)| Triplet::new(row, column, -sign * value));
    let entries: Vec<_> = entries.chain((0..generator.size()).map(|at| Triplet::new(at, at, shift))).collect();
    SparseColMat::try_new_from_triplets(generator.size(), generator.size(), &entries).map_err(unsolved)
}

/// The largest norm of a column of `residuals`, in units of that of `start`.
fn relative(residuals: &Mat<f64>, start: &Mat<f64>) -> f64 {
    let ratios =
        residuals.col_iter().zip(start.col_iter()).map(|(residual, start)| (residual.norm_l2(), start.norm_l2()));
    ratios.filter(|norms| norms.1 > 0.0).map(|(residual, start)| residual / start).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// The generator's norm is about 1. If it `keeps_trace`, it acts on states, and else on effects.
pub(super) fn mean_over_time(
    (generator, shells): (&Superoperator, &Shells),
    start: &Mat<f64>,
    keeps_trace: bool,
    may_go_on: MayGoOn<'_>,
) -> Result<Stationary> {
    // Factors by shells are less accurate. A residual and a trace can vouch only for a state that is unique.
    if keeps_trace && shells.are_wide() {
        let by_shells = |shift| -> Result<Solver<'_>> {
            let factors = shells.factors(generator, shift);
            Ok(Box::new(move |columns| factors.solve_in_place(columns)))
        };
        if let Ok(found @ Stationary { is_unique: true, .. }) = mean_by(generator, &by_shells, start, true, may_go_on) {
            return Ok(found);
        }
    }
    mean_by(generator, &|shift| sparse_solver(generator, shift), start, keeps_trace, may_go_on)
}

/// Multiplies by the inverse of `shift − G`.
type Solver<'a> = Box<dyn Fn(&mut Mat<f64>) + 'a>;

fn sparse_solver<'a>(generator: &Superoperator, shift: f64) -> Result<Solver<'a>> {
    let factors = as_matrix(generator, shift, 1.0)?.sp_lu().map_err(unsolved)?;
    Ok(Box::new(move |columns| factors.solve_in_place(columns)))
}

fn mean_by<'a>(
    generator: &Superoperator,
    solver_for: &dyn Fn(f64) -> Result<Solver<'a>>,
    start: &Mat<f64>,
    keeps_trace: bool,
    may_go_on: MayGoOn<'_>,
) -> Result<Stationary> {
    // Two more columns, the identity and a random one, end alike only if the stationary state is unique.
    let (count, mut rng) = (start.ncols(), fastrand::Rng::with_seed(0));
    let start = Mat::from_fn(generator.size(), count + 2, |row, column| match column.checked_sub(count) {
        None => start[(row, column)],
        Some(0) => f64::from(generator.is_on_the_diagonal(row)),
        Some(_) => rng.f64() - 0.5,
    });
    let mut means = project(generator, solver_for, &start, may_go_on)?;
    let (of_identity, of_random) = (means.col(count).to_owned(), means.col(count + 1));
    let along = (of_identity.transpose() * of_random) / of_identity.squared_norm_l2();
    let is_unique = (of_random - &of_identity * Scale(along)).norm_l2() < 1e-5;
    // Rounding, divided by the shift, has moved the trace a little.
    let trace = |matrix: &Mat<f64>, column: usize| start.col(count).transpose() * matrix.col(column);
    for column in (0..count).filter(|_| keeps_trace) {
        let missing = (trace(&start, column) - trace(&means, column)) / trace(&means, count);
        let mut mean = means.col_mut(column);
        mean += &of_identity * Scale(if missing.is_finite() { missing } else { 0.0 });
    }
    Ok(Stationary { means: means.subcols(0, count).to_owned(), is_unique })
}

fn project<'a>(
    generator: &Superoperator,
    solver_for: &dyn Fn(f64) -> Result<Solver<'a>>,
    start: &Mat<f64>,
    may_go_on: MayGoOn<'_>,
) -> Result<Mat<f64>> {
    const NEAR_ROUNDING: f64 = 32.0 * f64::EPSILON;
    const ACCEPTED: f64 = 1e-12;
    /// With slower progress than this, new factors are quicker.
    const SLOWEST: f64 = 0.75;
    let (matrix, mut means) = (as_matrix(generator, 0.0, -1.0)?, start.clone());
    let mut residuals = &matrix * &means;
    for shift in SHIFTS {
        let solve = solver_for(shift)?;
        let mut before = f64::INFINITY;
        loop {
            may_go_on()?;
            let residual = relative(&residuals, start);
            if residual <= 0.1 * f64::EPSILON || residual > SLOWEST * before && residual <= NEAR_ROUNDING {
                return Ok(means);
            }
            if residual > SLOWEST * before || !residual.is_finite() {
                break;
            }
            // As a correction, so that the rounding of the factors does not stay in the result.
            solve(&mut residuals);
            means += &residuals;
            (residuals, before) = (&matrix * &means, residual);
        }
    }
    match relative(&residuals, start) {
        residual if residual <= ACCEPTED => Ok(means),
        residual => Err(unsolved(format!("its rates differ so widely that a residual of {residual:.1e} is left"))),
    }
}

/// The integral over all time of what the columns of `start` differ from their mean: the y with Gy = mean − start.
pub(super) fn integral_of_transient(
    generator: &Superoperator,
    start: &Mat<f64>,
    means: &Mat<f64>,
    may_go_on: MayGoOn<'_>,
) -> Result<Mat<f64>> {
    const ENOUGH: f64 = 1e-11;
    const ACCEPTED: f64 = 1e-7;

    let (matrix, transient) = (as_matrix(generator, 0.0, -1.0)?, start - means);
    let (mut integral, mut residuals) = (Mat::zeros(start.nrows(), start.ncols()), transient.clone());
    let size = |residuals: &Mat<f64>| residuals.norm_l2() / start.norm_l2().max(f64::MIN_POSITIVE);
    for shift in SHIFTS {
        let (solve, mut before) = (sparse_solver(generator, shift)?, f64::INFINITY);
        while size(&residuals) < 0.75 * before && size(&residuals) > ENOUGH {
            may_go_on()?;
            before = size(&residuals);
            solve(&mut residuals);
            integral += &residuals;
            residuals = &matrix * &integral + &transient;
        }
        if size(&residuals) <= ACCEPTED {
            return Ok(integral);
        }
    }
    Err(unsolved("its rates differ too widely for a gradient"))
}

/// Whether the columns of `start` stop changing, at any time that f64 can tell from infinity.
pub(super) fn settles(generator: &Superoperator, start: &Mat<f64>) -> bool {
    const FIRST_TIME: f64 = 0.125;
    const TERMS: u8 = 16;
    const DOUBLINGS: usize = 46;
    let (size, identity) = (generator.size(), Mat::<f64>::identity(generator.size(), generator.size()));
    let mut matrix = Mat::<f64>::zeros(size, size);
    generator.entries().for_each(|(row, column, value)| matrix[(row, column)] = value);
    let horner = |sum: Mat<f64>, order: u8| &identity + &matrix * sum * Scale(FIRST_TIME / f64::from(order));
    let first = (1..=TERMS).rev().fold(identity.clone(), horner);
    let propagators = std::iter::successors(Some(first), |propagator| Some(propagator * propagator));
    propagators.take(DOUBLINGS).any(|propagator| relative(&(&matrix * (propagator * start)), start) <= 1e-12)
}
