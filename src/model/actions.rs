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
    pub tolerance: f64,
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

    /// A step's tensor, checked and in normal form.
    fn checked(&mut self, role: Role, tensor: &Tensor, axes: &Axes) -> Result<Tensor> {
        let tensor = axes.split_blocks(role, tensor)?.unscaled();
        axes.check_shape(role, tensor.shape())?;
        let key = Usage {
            storage: tensor.storage_id(),
            keyword: role.keyword(),
            selected_axes: axes.select.len(),
            shape: tensor.shape().to_vec(),
        };
        if let Some((_, normal)) = self.known.get(&key) {
            return Ok(normal.clone());
        }
        let normal = self.normal_form(role, &tensor, axes)?;
        self.known.insert(key, (tensor, normal.clone()));
        Ok(normal)
    }

    /// What a step other than an evolution does, and how many outcomes it has.
    pub fn action(&mut self, role: Role, tensor: &Tensor, axes: &Axes) -> Result<(Action, usize)> {
        let normal = self.checked(role, tensor, axes)?;
        let outcomes = normal.shape()[axes.select.len()];
        let action = match role {
            Role::Prepare => Action::Prepare(normal),
            Role::Basis => Action::Measure { basis: Some(normal) },
            Role::Draw => Action::Draw(normal),
            _ => Action::Kraus { operators: normal, trace_preserving: !matches!(role, Role::Operator) },
        };
        Ok((action, outcomes))
    }

    /// An evolution whose operators are matrices.
    pub fn evolution(&mut self, hamiltonian: &Tensor, jumps: &[Tensor], time: f64, axes: &Axes) -> Result<Action> {
        let hamiltonian = self.checked(Role::Evolve, hamiltonian, axes)?;
        if !(time * hamiltonian.magnitudes().largest * 2.0 * axes.dimension as f64).is_finite() {
            return Err(invalid(format!("the time {time:e} gives phases that are not finite")));
        }
        let check = |jump: &Tensor| {
            let jump = axes.split_blocks(Role::Operator, jump)?.unscaled();
            if jump.shape() != [axes.dimension; 2] {
                axes.check_shape(Role::Operator, jump.shape())?;
            }
            ensure_finite(&jump).map(|()| jump)
        };
        let jumps =
            (1..).zip(jumps).map(|(number, jump)| check(jump).map_err(|error| error.at(format!("jump {number}"))));
        Ok(Action::Evolve { hamiltonian, time, jumps: jumps.collect::<Result<_>>()? })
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

/// Checks Kraus operators that no step holds yet.
pub(crate) fn check_channel(operators: &Tensor, dimension: usize, tolerance: Option<f64>) -> Result<()> {
    let axes = Axes { select_names: &[], select: &[], dimension };
    Validator::new(tolerance.unwrap_or(DEFAULT_TOLERANCE)).action(Role::Channel, operators, &axes).map(drop)
}
