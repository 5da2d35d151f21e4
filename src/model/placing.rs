//! Puts the value of a step's expression on wires. A product becomes several steps, each on the wires of one factor.

use super::checked::{Action, Detail};
use super::expression::{Piece, Value};
use super::step::Role;
use super::validity::invalid;
use crate::error::Result;
use crate::operator::{Mode, Sum, Term};
use crate::tensor::{C64, Tensor};

/// One of the steps that a value makes.
pub(super) enum Placed {
    Tensor(Tensor, Vec<Mode>),
    /// exp(−iH), for this H on many wires.
    Propagator(Sum),
}

/// What one instruction of a step does.
pub(super) struct Act {
    pub action: Action,
    pub modes: Vec<Mode>,
    pub outcomes: usize,
    pub detail: Option<Detail>,
}

impl Act {
    pub fn new(action: Action, modes: Vec<Mode>, outcomes: usize) -> Self {
        Self { action, modes, outcomes, detail: None }
    }
}

/// `on`, and after them any other modes that the values name.
pub(super) fn modes_of<'a>(on: &[Mode], values: impl IntoIterator<Item = &'a Value>) -> Vec<Mode> {
    let mut modes = on.to_vec();
    for mode in values.into_iter().flat_map(Value::modes) {
        if !modes.contains(&mode) {
            modes.push(mode);
        }
    }
    modes
}

/// The whole value as one tensor.
pub(super) fn in_one_piece(value: &Value, on: &[Mode]) -> Result<Placed> {
    let modes = modes_of(on, [value]);
    Ok(Placed::Tensor(value.tensor_on(&modes)?, modes))
}

/// In the order in which they act.
pub(super) fn in_pieces(role: Role, value: Value, on: &[Mode], tolerance: f64) -> Result<Vec<Placed>> {
    let is_product = matches!(value, Value::Operator(_) | Value::Product(_)) && !value.depends_on_time();
    if !role.may_be_a_product() || !is_product || value.modes().is_empty() {
        return Ok(vec![in_one_piece(&value, on)?]);
    }
    let (mut placed, mut weight) = (Vec::new(), C64::ONE);
    for piece in value.into_pieces().into_iter().rev() {
        if let Piece::Placed(tensor, modes) = piece {
            placed.push(Placed::Tensor(tensor, modes));
            continue;
        }
        if let Piece::Exponential(exponent) = &piece {
            let hamiltonian = exponent.clone().scaled(C64::I);
            if role != Role::Prepare && hamiltonian.is_finite() && hamiltonian.is_hermitian(tolerance)? {
                placed.push(Placed::Propagator(hamiltonian));
                continue;
            }
        }
        let sum = piece.multiplied_out()?;
        if let [Term { weight: own, locals }] = &sum.terms[..] {
            weight *= own;
            placed.extend(locals.iter().map(|local| Placed::Tensor(local.matrix.clone(), local.modes.clone())));
        } else {
            placed.push(Placed::Tensor(sum.matrix_on(&sum.modes())?, sum.modes()));
        }
    }
    if role == Role::Prepare {
        ensure_each_wire_once(&placed, on)?;
    }
    share_out(role, weight, &mut placed);
    Ok(placed)
}

fn ensure_each_wire_once(placed: &[Placed], on: &[Mode]) -> Result<()> {
    let of_piece = |piece: &Placed| if let Placed::Tensor(_, modes) = piece { modes.clone() } else { Vec::new() };
    let mut modes: Vec<Mode> = placed.iter().flat_map(of_piece).collect();
    modes.sort_unstable();
    if modes.windows(2).any(|pair| pair[0] == pair[1]) || !on.iter().all(|mode| modes.contains(mode)) {
        let error = invalid("a product of states must have just one state for each wire");
        return Err(error.advise("prepare the state, and then apply the operator in a step of its own"));
    }
    Ok(())
}

/// Multiplies the product by `weight`. Only the whole must be normalised, so the last factor takes the norms of the
/// others too, and its check stands for all.
fn share_out(role: Role, mut weight: C64, placed: &mut Vec<Placed>) {
    let has_tensor = placed.iter().any(|piece| matches!(piece, Placed::Tensor(..)));
    if let Some(Placed::Propagator(sum)) = placed.first().filter(|_| !has_tensor && weight != C64::ONE) {
        let mode = sum.modes()[0];
        placed.push(Placed::Tensor(Tensor::identity(mode.dimension), vec![mode]));
    }
    let mut tensors: Vec<&mut Tensor> = placed
        .iter_mut()
        .filter_map(|piece| if let Placed::Tensor(tensor, _) = piece { Some(tensor) } else { None })
        .collect();
    let Some((last, others)) = tensors.split_last_mut() else { return };
    for tensor in others.iter_mut().filter(|_| role != Role::Operator) {
        let squares: f64 = tensor.entries().iter().map(C64::norm_sqr).sum();
        let norm = match role {
            Role::Prepare if tensor.is_sparse() => tensor.diagonals().iter().sum::<C64>().re,
            Role::Prepare => squares.sqrt(),
            _ => (squares / tensor.matrix_shape()[1] as f64).sqrt(),
        };
        if norm.is_normal() && norm != 1.0 {
            **tensor = tensor.mapped(|entry| entry / norm);
            weight *= if role == Role::Prepare && tensor.is_sparse() != last.is_sparse() {
                // A pure state's amplitudes count twice beside a density matrix.
                if tensor.is_sparse() { norm.sqrt() } else { norm * norm }
            } else {
                norm
            };
        }
    }
    if weight != C64::ONE {
        **last = last.mapped(|entry| entry * weight);
    }
}
