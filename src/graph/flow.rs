//! Steps whose matrices stay sparse. An evolution among them has no propagator: it is a polynomial in its generator,
//! applied to the state.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};
use crate::operator::Dynamics;
use crate::tensor::{C64, Polynomial, Rectangle, Tensor};

/// Without jumps, Hamiltonians up to this size are exponentiated, and become plain tables.
pub(super) const LARGEST_EXPONENTIATED: usize = 256;

#[derive(Debug)]
pub(crate) enum SparseStep {
    Evolution(Box<Flow>),
    Terms(TermFlow),
    /// ρ → Σ AρAᴴ. Each A is a stack of square blocks: one for each value of what selects, and for each outcome.
    Kraus(Vec<Tensor>),
}

impl SparseStep {
    /// From sparse `[…, K, M, M]` operators.
    pub(super) fn kraus(operators: &Tensor) -> Result<Self> {
        let ([rows, size], count) = (operators.matrix_shape(), operators.shape()[operators.shape().len() - 3]);
        let operator = |which: usize| {
            let own_rows = (0..rows / count).map(move |row| (row, (row / size * count + which) * size + row % size));
            let entries = own_rows
                .flat_map(|(row, of_all)| operators.row(of_all).map(move |(column, value)| (row, column, value)));
            Tensor::from_entries([rows / count, size], entries)
        };
        Ok(Self::Kraus((0..count).map(operator).collect::<Result<_>>()?))
    }

    pub fn is_pure(&self) -> bool {
        match self {
            Self::Evolution(flow) => flow.jumps.is_empty(),
            Self::Terms(flow) => flow.dynamics.is_pure(),
            Self::Kraus(operators) => operators.len() == 1,
        }
    }

    /// How many times one substep multiplies the state.
    pub(super) fn products(&self) -> usize {
        const TYPICAL_PRODUCTS: usize = 100;
        match self {
            Self::Evolution(flow) => flow.polynomial.coefficients.len(),
            Self::Terms(_) => TYPICAL_PRODUCTS,
            Self::Kraus(_) => 1,
        }
    }
}

/// An evolution whose operators are still sums of terms.
#[derive(Debug)]
pub(crate) struct TermFlow {
    pub dynamics: Arc<Dynamics>,
    pub start: Moment,
    /// The clock when it starts in the last pass of all loops.
    pub latest_start: f64,
    /// If it depends on time: the model's accuracy, and the time over which that is shared out.
    pub accuracy: f64,
    pub driven_time: f64,
    /// How errors name the step.
    pub place: String,
}

/// A reading of the clock: `offset + Σ period · pass`, over the loops around it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Moment {
    pub offset: f64,
    /// For each loop, the register that counts its passes, and the time of one.
    pub periods: Vec<(usize, f64)>,
}

/// The generator is `x ↦ −iKx` without jumps, and `X ↦ −i(KX − XKᴴ) + Σ LXLᴴ` with them. Its matrices are sparse
/// stacks of square blocks, one for each value of the variables that select.
#[derive(Debug)]
pub(crate) struct Flow {
    /// K.
    pub drift: Tensor,
    pub jumps: Vec<Tensor>,
    /// It holds the generator's numerical range.
    pub range: Rectangle,
    /// Of one substep.
    pub polynomial: Polynomial,
    pub substeps: usize,
    /// As the model gave them.
    pub hamiltonian: Tensor,
    pub time: f64,
}

impl Flow {
    pub fn new(hamiltonian: &Tensor, jumps: &[Tensor], time: f64) -> Result<Self> {
        let mut drift = hamiltonian.to_sparse()?;
        let (shape, (lowest, highest)) = (drift.matrix_shape(), drift.eigenvalue_bounds());
        let jumps = jumps.iter().map(|jump| for_every_block(&jump.to_sparse()?, shape)).collect::<Result<Vec<_>>>()?;
        let mut range = Rectangle::of_hamiltonian(lowest, highest);
        if !jumps.is_empty() {
            let adjoints =
                jumps.iter().map(|jump| jump.blocks_transposed(|entry| entry.conj())).collect::<Result<Vec<_>>>()?;
            let products = |lefts: &[Tensor], rights: &[Tensor]| {
                let terms: Vec<_> =
                    lefts.iter().zip(rights).map(|(left, right)| (C64::ONE, left, Some(right))).collect();
                Tensor::sum_of_block_products(shape, &terms)
            };
            let (loss, gain) = (products(&adjoints, &jumps)?, products(&jumps, &adjoints)?);
            let plus = |a: &Tensor, weight: C64, b: &Tensor| {
                Tensor::sum_of_block_products(shape, &[(C64::ONE, a, None), (weight, b, None)])
            };
            let top = |matrix: &Tensor| matrix.eigenvalue_bounds().1.max(0.0);
            // By Cauchy–Schwarz the jump term has norm at most √(‖ΣLᴴL‖·‖ΣLLᴴ‖), and with the decay it makes a norm
            // grow no faster than half the top of Σ(LLᴴ − LᴴL).
            let jumping = (top(&loss) * top(&gain)).sqrt();
            let (left, right) = (-top(&loss) - jumping, 0.5 * top(&plus(&gain, -C64::ONE, &loss)?));
            range = Rectangle {
                centre: f64::midpoint(left, right).into(),
                half_width: 0.5 * (right - left),
                half_height: highest - lowest + jumping,
            };
            drift = plus(&drift, C64::new(0.0, -0.5), &loss)?;
        }
        let (polynomial, substeps) = Self::series(range, time)?;
        Ok(Self { drift, jumps, range, polynomial, substeps, hamiltonian: hamiltonian.clone(), time })
    }

    /// Of constant dynamics, on density matrices. For a limit, it lasts some tens of the fastest turns.
    pub fn of_dynamics(dynamics: &Dynamics) -> Result<Self> {
        const TURNS: f64 = 100.0;

        let mut matrices = dynamics.matrices()?;
        if !dynamics.has_jumps() {
            matrices.push(Tensor::from_entries(matrices[0].matrix_shape(), std::iter::empty())?);
        }
        let (hamiltonian, jumps) = (&matrices[0], &matrices[1..]);
        let rate = hamiltonian.norm_bound() + jumps.iter().map(|jump| jump.norm_bound().powi(2)).sum::<f64>();
        let time = if dynamics.is_limit() { TURNS / if rate > 0.0 { rate } else { 1.0 } } else { dynamics.time };
        Self::new(hamiltonian, jumps, time)
    }

    /// The polynomial of one substep, and how many of them make up `time`.
    pub fn series(range: Rectangle, time: f64) -> Result<(Polynomial, usize)> {
        const MOST_TURNS: f64 = 1e17;
        let turns = (range.centre.norm() + range.half_width + range.half_height) * time.abs();
        if turns.is_nan() || turns > MOST_TURNS {
            let cause = "an `evolve` step's rates times its time are past what f64 can resolve";
            return Err(Error::new(ErrorKind::TooLarge, cause));
        }
        Ok(Polynomial::exponential(range, time))
    }
}

/// Repeats a matrix that no variable selects.
fn for_every_block(matrix: &Tensor, shape: [usize; 2]) -> Result<Tensor> {
    if matrix.shape() == shape {
        return Ok(matrix.clone());
    }
    let copy = |first: usize| matrix.stored().map(move |(row, column, value)| (first + row, column, value));
    Tensor::from_entries(shape, (0..shape[0]).step_by(shape[1]).flat_map(copy))
}
