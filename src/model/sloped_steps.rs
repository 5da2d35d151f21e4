//! Steps whose tensors depend on parameters that are varied, in normal form with their slopes.
//!
//! The same model has been checked without slopes. So a product is taken factor by factor, none of which need be
//! normalised on its own.

use super::actions::Validator;
use super::axes::Axes;
use super::checked::{Action, Detail};
use super::evolution::propagation;
use super::expression::{Multiplier, Value};
use super::placing::{Act, modes_of};
use super::spectral::square_root_with_slopes;
use super::step::Role;
use crate::error::Result;
use crate::operator::{Mode, Sloped};
use crate::tensor::{C64, Tensor};

impl Multiplier {
    pub(super) fn has_slopes(&self) -> bool {
        let (Self::Plain(value) | Self::Exponential(value)) = self;
        !value.slopes.is_empty()
    }
}

/// In the order in which they act. `None` if they are better multiplied out.
pub(super) fn factor_by_factor(
    role: Role,
    multipliers: Vec<Multiplier>,
    on: &[Mode],
    tolerance: f64,
) -> Result<Option<Vec<Act>>> {
    let mut acts = Vec::new();
    for multiplier in multipliers.into_iter().rev() {
        match multiplier {
            Multiplier::Exponential(exponent) if role != Role::Prepare => {
                let hamiltonian = exponent.try_map(|value| value.into_operator(on)?.scaled(&C64::I.into()))?;
                for operator in [&hamiltonian.value].into_iter().chain(hamiltonian.slopes.iter().map(|slope| &slope.1))
                {
                    if !operator.constant().map_or(Ok(false), |sum| sum.is_hermitian(tolerance))? {
                        return Ok(None);
                    }
                }
                acts.push(propagation(hamiltonian, &mut Validator::new(tolerance))?);
            }
            Multiplier::Plain(value) if !value.value.modes().is_empty() => {
                let modes = value.value.modes();
                let tensor = value.try_map(|value| value.tensor_on(&modes))?;
                let role = if role == Role::Channel && tensor.value.shape().len() == 2 { Role::Operator } else { role };
                acts.push(act_of(role, tensor, &Axes::new(&[], &[], &modes)?, modes.clone())?);
            }
            _ => return Ok(None),
        }
    }
    Ok(Some(acts))
}

pub(super) fn as_a_whole(
    role: Role,
    value: Sloped<Value>,
    on: &[Mode],
    (names, sizes): (&[String], &[usize]),
) -> Result<Act> {
    let modes = modes_of(on, [&value.value]);
    let tensor = value.try_map(|value| value.tensor_on(&modes))?;
    act_of(role, tensor, &Axes::new(names, sizes, &modes)?, modes.clone())
}

fn act_of(role: Role, tensor: Sloped<Tensor>, axes: &Axes<'_>, modes: Vec<Mode>) -> Result<Act> {
    let tensor = tensor.try_map(|tensor| axes.split_blocks(role, &tensor)?.unscaled().to_dense())?;
    let (mut action, outcomes) = Validator::new(f64::INFINITY).action(role, &tensor.value, axes)?;
    let mut slopes: Vec<_> = tensor.by_entry().map(|(entry, slope)| (entry, slope.clone())).collect();
    if let (Role::Povm, Action::Kraus { operators, .. }) = (role, &mut action) {
        let (area, mut all) = (axes.dimension.pow(2), vec![Vec::new(); 1 + slopes.len()]);
        for (at, effect) in tensor.value.entries().chunks(area).enumerate() {
            let changes: Vec<&[C64]> = slopes.iter().map(|slope| &slope.1.entries()[at * area..][..area]).collect();
            let roots = square_root_with_slopes(effect, &changes, axes.dimension)?;
            all.iter_mut().zip(roots).for_each(|(all, root)| all.extend(root));
        }
        let tensors = [operators].into_iter().chain(slopes.iter_mut().map(|slope| &mut slope.1));
        tensors.zip(all).for_each(|(tensor, roots)| *tensor = Tensor::from_parts(tensor.shape(), roots));
    }
    Ok(Act { action, modes, outcomes, detail: Some(Detail::Slopes(slopes)) })
}
