//! What gates expand to, and the modifiers that act on an expansion.

use std::rc::Rc;

use super::budget::{Budget, MOST_STEPS, ensure_within};
use super::source::unsupported;
use crate::error::Result;
use crate::model::Matrix;
use crate::operator::{Dual, Sloped};
use crate::tensor::C64;

/// The most qubits that one matrix may span.
pub(super) const MOST_DENSE_QUBITS: usize = 6;

/// A small matrix under any number of controls. A global phase has no targets.
#[derive(Clone)]
pub(super) struct Piece {
    /// Each qubit with the value that it must have.
    pub controls: Vec<(usize, bool)>,
    pub targets: Vec<usize>,
    pub matrix: Rc<Sloped<Matrix>>,
    pub label: Rc<str>,
}

impl Piece {
    pub fn new(matrix: impl Into<Sloped<Matrix>>, controls: &[usize], targets: &[usize], label: &Rc<str>) -> Self {
        let controls = controls.iter().map(|&qubit| (qubit, true)).collect();
        Self { controls, targets: targets.to_vec(), matrix: Rc::new(matrix.into()), label: label.clone() }
    }
}

pub(super) fn invert(pieces: &mut [Piece]) {
    pieces.reverse();
    pieces.iter_mut().for_each(|piece| piece.matrix = Rc::new(piece.matrix.adjoint()));
}

/// The principal power of pieces that act within `qubits`.
pub(super) fn power(
    mut pieces: Vec<Piece>,
    exponent: &Dual,
    qubits: &[usize],
    budget: &mut Budget,
) -> Result<Vec<Piece>> {
    /// Up to here, repeating a gate is cheaper than one dense matrix, and keeps its structure.
    const MOST_REPEATED: f64 = 16.0;
    let has_slopes = pieces.iter().any(|piece| !piece.matrix.slopes.is_empty());
    if !exponent.slopes.is_empty() || has_slopes && exponent.value.fract() != 0.0 {
        return Err(unsupported("a gradient through a `pow` that is not of a fixed whole number is"));
    }
    let exponent = exponent.value;
    let repeatable = exponent.fract() == 0.0 && (exponent.abs() <= MOST_REPEATED || qubits.len() > MOST_DENSE_QUBITS);
    if pieces.len() > 1 && repeatable || has_slopes {
        let total = pieces.len().saturating_mul(exponent.abs() as usize);
        ensure_within(total, MOST_STEPS, "steps")?;
        budget.spend(total.saturating_mul(1 + qubits.len() / 8))?;
        if exponent < 0.0 {
            invert(&mut pieces);
        }
        return Ok(pieces.iter().cycle().take(total).cloned().collect());
    }
    if let [first, _, ..] = &pieces[..] {
        pieces = vec![Piece::new(product(&pieces, qubits, budget)?, &[], qubits, &first.label)];
    }
    for piece in &mut pieces {
        budget.spend(piece.matrix.value.size.pow(3) / 2 + 64)?;
        piece.matrix = Rc::new(piece.matrix.value.power(exponent)?.into());
    }
    Ok(pieces)
}

/// The matrix of pieces that act within `qubits`.
pub(super) fn product(pieces: &[Piece], qubits: &[usize], budget: &mut Budget) -> Result<Matrix> {
    if qubits.len() > MOST_DENSE_QUBITS {
        return Err(unsupported(&format!("a fractional power of a gate on more than {MOST_DENSE_QUBITS} qubits is")));
    }
    let size = 1 << qubits.len();
    let mask = |qubit: usize| qubits.iter().rev().position(|&other| other == qubit).map_or(0, |at| 1usize << at);
    let mut total = Matrix::identity(size);
    for piece in pieces {
        budget.spend(size * size * piece.matrix.value.size / 16)?;
        // The rows that the piece mixes differ by these offsets, in the order of its own matrix.
        let spread =
            |offsets: Vec<usize>, &target: &usize| offsets.iter().flat_map(|&at| [at, at | mask(target)]).collect();
        let offsets: Vec<usize> = piece.targets.iter().fold(vec![0], spread);
        let active = |row: usize| piece.controls.iter().all(|&(qubit, value)| (row & mask(qubit) != 0) == value);
        let before = total.clone();
        for base in (0..size).filter(|&row| row & offsets[offsets.len() - 1] == 0 && active(row)) {
            for ((out, offset), column) in
                offsets.iter().enumerate().flat_map(|row| (0..size).map(move |column| (row, column)))
            {
                let terms = offsets
                    .iter()
                    .enumerate()
                    .map(|(inner, from)| piece.matrix.value.at(out, inner) * before.at(base | from, column));
                total.entries[(base | offset) * size + column] = terms.sum();
            }
        }
    }
    Ok(total)
}

/// The phase by which `matrix` differs from the unitary `reference`, if that is their only difference.
pub(super) fn phase_between(matrix: &Matrix, reference: &Matrix) -> Option<C64> {
    const ROUNDING: f64 = 1e-13;
    let pairs = || matrix.entries.iter().zip(&reference.entries);
    let overlap = pairs().map(|(own, other)| own * other.conj()).sum::<C64>();
    let phase = overlap / overlap.norm();
    pairs().all(|(own, other)| (own - other * phase).l1_norm() <= ROUNDING).then_some(phase)
}
