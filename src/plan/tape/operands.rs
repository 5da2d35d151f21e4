//! The tensors that a tape multiplies by, made from those of a model together with their slopes.

use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::{Action, Constraint, Detail, Model, Operation};
use crate::operator::{Local, Operator, Sloped, SlopedBlock, SlopedDynamics, Sum, Term};
use crate::program::tape::Operand;
use crate::tensor::{C64, Tensor, unravel, volume};

impl Operand {
    pub(super) fn constant(tensor: Tensor) -> Self {
        Self { tensor, slopes: Vec::new() }
    }

    /// `tensor` is that of the operation's action.
    pub(super) fn of(operation: &Operation, tensor: &Tensor) -> Result<Self> {
        let slopes =
            if let Some(Detail::Slopes(slopes)) = operation.detail.as_deref() { slopes.clone() } else { Vec::new() };
        Ok(Self { tensor: tensor.unscaled().to_dense()?, slopes })
    }

    /// Of each of its square matrices.
    pub(super) fn adjoint(&self, size: usize) -> Self {
        let adjoint = |tensor: &Tensor| {
            let entry =
                |at: usize| tensor.entries()[at - at % (size * size) + at % size * size + at / size % size].conj();
            Tensor::from_parts(tensor.shape(), (0..tensor.entries().len()).map(entry).collect::<Vec<_>>())
        };
        Self {
            tensor: adjoint(&self.tensor),
            slopes: self.slopes.iter().map(|(entry, slope)| (*entry, adjoint(slope))).collect(),
        }
    }

    /// `[slices, area, area]`: Σₖ A[k, e] · conj(A[k, e′]) for each slice. `strides` are those of k and of e.
    pub(super) fn paired(&self, [count, area]: [usize; 2], strides: [usize; 2]) -> Result<Self> {
        let length = self.tensor.entries().len() / count * area;
        ensure_fits("a step on a density matrix", 16.0 * length as f64 * (1 + self.slopes.len()) as f64)?;
        let sum_of = |pairs: &[[&Tensor; 2]]| {
            let mut sums = vec![C64::ZERO; length];
            for [left, right] in pairs {
                let slices = left.entries().chunks(count * area).zip(right.entries().chunks(count * area));
                for ((left, right), sums) in slices.zip(sums.chunks_mut(area * area)) {
                    for (k, e) in (0..count).flat_map(|k| (0..area).map(move |e| (k * strides[0], e))) {
                        let (factor, row) = (left[k + e * strides[1]], &mut sums[e * area..][..area]);
                        if factor != C64::ZERO {
                            row.iter_mut()
                                .zip(right[k..].iter().step_by(strides[1]))
                                .for_each(|(sum, other)| *sum += factor * other.conj());
                        }
                    }
                }
            }
            Tensor::from_parts([length], sums)
        };
        Ok(Self {
            tensor: sum_of(&[[&self.tensor; 2]]),
            slopes: self
                .slopes
                .iter()
                .map(|(entry, slope)| (*entry, sum_of(&[[slope, &self.tensor], [&self.tensor, slope]])))
                .collect(),
        })
    }

    /// Whether it is one vector for each slice, and has no slopes of a density matrix.
    pub(super) fn is_of_pure_states(&self) -> bool {
        self.tensor.matrix_shape()[1] == 1
            && self.slopes.iter().all(|slope| slope.1.entries().len() == self.tensor.entries().len())
    }

    /// From the factors `[…, M, R]` of a prepared state.
    pub(super) fn density_matrices(&self, size: usize) -> Result<Self> {
        let (shape, strides) = ([self.tensor.matrix_shape()[1], size], [1, self.tensor.matrix_shape()[1]]);
        if self.is_of_pure_states() {
            return self.paired(shape, strides);
        }
        Ok(Self { slopes: self.slopes.clone(), ..Self::constant(self.tensor.clone()).paired(shape, strides)? })
    }

    pub(super) fn of_factor(factor: &Constraint, model: &Model) -> Result<Self> {
        let shape: Vec<usize> = factor.variables().iter().map(|&variable| model.alphabet(variable)).collect();
        let holds: fn(&[usize], usize) -> bool = match factor {
            Constraint::Table { table, slopes, .. }
                if table.entries().iter().all(|entry| entry.im == 0.0 && entry.re >= 0.0) =>
            {
                return Ok(Self { tensor: table.clone(), slopes: slopes.clone() });
            }
            Constraint::Table { .. } => {
                let cause = "gradients, smoothing, real values and weights need factors that are real and not negative";
                return Err(Error::new(ErrorKind::Unsupported, cause));
            }
            Constraint::Equal(_) => |values, _| values.iter().all(|&value| value == values[0]),
            Constraint::Parity(_) => |values, size| values.iter().sum::<usize>() % size == 0,
        };
        ensure_fits("a factor's table", 16.0 * volume(&shape))?;
        let entries = (0..shape.iter().product()).map(|at| f64::from(holds(&unravel(at, &shape), shape[0])));
        Tensor::real(shape.clone(), entries).map(Self::constant)
    }
}

/// Of an evolution.
pub(super) fn dynamics_of(operation: &Operation, model: &Model) -> Result<Arc<SlopedDynamics>> {
    let (hamiltonian, time, jumps) = match (operation.detail.as_deref(), &operation.action) {
        (Some(Detail::Evolution(dynamics, _)), _) => return Ok(Arc::clone(dynamics)),
        (_, Action::Dynamics(dynamics)) => return Ok(Arc::new((&**dynamics).into())),
        (_, Action::Evolve { hamiltonian, time, jumps }) => (hamiltonian.to_sparse()?, *time, jumps),
        _ => unreachable!("only an evolution has dynamics"),
    };
    let (modes, [rows, size]): (Vec<_>, _) =
        (operation.wires.iter().map(|&wire| model.mode(wire)).collect(), hamiltonian.matrix_shape());
    let operator = |stack: &Tensor, first: usize| -> Result<Sloped<Operator>> {
        let first = first % stack.shape()[0];
        let entries = (0..size).flat_map(|row| stack.row(first + row).map(move |(column, value)| (row, column, value)));
        Ok(Operator::from(Sum::from(Term::from(Local::new(
            &Tensor::from_entries([size, size], entries)?,
            modes.clone(),
        )?)))
        .into())
    };
    let jumps = jumps.iter().map(Tensor::to_sparse).collect::<Result<Vec<_>>>()?;
    let block = |first: usize| {
        let jumps = jumps.iter().map(|jump| operator(jump, first)).collect::<Result<_>>()?;
        Ok(SlopedBlock { hamiltonian: operator(&hamiltonian, first)?, jumps, currents: Vec::new() })
    };
    let blocks = (0..rows).step_by(size).map(block).collect::<Result<_>>()?;
    Ok(Arc::new(SlopedDynamics { modes, blocks, time: time.into(), tolerance: 1.0, moving_corners: Vec::new() }))
}
