//! From a step's tensor to its action: checked, and in normal form.

use rustc_hash::FxHashMap;

use super::axes::Axes;
use super::checked::Action;
use super::dense_slices::DenseSlices;
use super::sparse_slices::SparseSlices;
use super::step::Role;
use super::validity::{DEFAULT_TOLERANCE, ensure_finite, invalid};
use crate::error::Result;
use crate::tensor::Tensor;

/// Checks tensors, each once however many steps use it.
pub(super) struct Validator {
    tolerance: f64,
    /// Each tensor seen, which keeps its storage's identity taken, and its normal form.
    known: FxHashMap<Usage, (Tensor, Tensor)>,
}

/// All that a check depends on.
#[derive(PartialEq, Eq, Hash)]
struct Usage {
    storage: usize,
    keyword: &'static str,
    selected_axes: usize,
    shape: Vec<usize>,
}

impl Validator {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, known: FxHashMap::default() }
    }

    /// What the step does, and how many outcomes it has.
    pub fn action(&mut self, role: Role, tensor: &Tensor, axes: &Axes) -> Result<(Action, usize)> {
        let tensor = axes.split_blocks(role, tensor)?.unscaled();
        axes.check_shape(role, tensor.shape())?;
        let key = Usage {
            storage: tensor.storage_id(),
            keyword: role.keyword(),
            selected_axes: axes.select.len(),
            shape: tensor.shape().to_vec(),
        };
        let normal = match self.known.get(&key) {
            Some((_, normal)) => normal.clone(),
            None => {
                let normal = self.normal_form(role, &tensor, axes)?;
                self.known.insert(key, (tensor, normal.clone()));
                normal
            }
        };
        let outcomes = normal.shape()[axes.select.len()];
        let action = match role {
            Role::Prepare => Action::Prepare(normal),
            Role::Basis => Action::Measure { basis: Some(normal) },
            Role::Draw => Action::Draw(normal),
            Role::Evolve { time } if (time * normal.magnitudes().largest * 2.0 * outcomes as f64).is_finite() => {
                Action::Evolve { hamiltonian: normal, time, jumps: Vec::new() }
            }
            Role::Evolve { time } => {
                return Err(invalid(format!("the time {time:e} gives phases that are not finite")));
            }
            _ => Action::Kraus { operators: normal, trace_preserving: !matches!(role, Role::Operator) },
        };
        Ok((action, outcomes))
    }

    fn normal_form(&self, role: Role, tensor: &Tensor, axes: &Axes) -> Result<Tensor> {
        let inner = &tensor.shape()[axes.select.len()..];
        let tolerance = self.tolerance;
        ensure_finite(tensor)?;
        if tensor.is_sparse()
            && let Some(normal) = (SparseSlices { tensor, axes, inner, tolerance }).normal_form(role)?
        {
            return Ok(normal);
        }
        DenseSlices { tensor: &tensor.to_dense()?, axes, inner, tolerance }.normal_form(role)
    }
}

impl Action {
    /// Adds jump operators to an evolution.
    pub(super) fn with_jumps(self, jumps: &[Tensor], axes: &Axes) -> Result<Self> {
        let check = |jump: &Tensor| {
            let jump = axes.split_blocks(Role::Operator, jump)?.unscaled();
            if jump.shape() != [axes.dimension; 2] {
                axes.check_shape(Role::Operator, jump.shape())?;
            }
            ensure_finite(&jump).map(|()| jump)
        };
        match self {
            _ if jumps.is_empty() => Ok(self),
            Self::Evolve { time, .. } if time < 0.0 => Err(invalid("with `jumps` the time cannot be negative")),
            Self::Evolve { hamiltonian, time, .. } => {
                let checked = jumps
                    .iter()
                    .enumerate()
                    .map(|(index, jump)| check(jump).map_err(|error| error.at(format!("jump {}", index + 1))));
                Ok(Self::Evolve { hamiltonian, time, jumps: checked.collect::<Result<_>>()? })
            }
            _ => Err(invalid("only `evolve` takes `jumps`")),
        }
    }
}

/// Checks Kraus operators that no step holds yet.
pub(crate) fn check_channel(operators: &Tensor, dimension: usize, tolerance: Option<f64>) -> Result<()> {
    let axes = Axes { select_names: &[], select: &[], dimension };
    Validator::new(tolerance.unwrap_or(DEFAULT_TOLERANCE)).action(Role::Channel, operators, &axes).map(drop)
}
