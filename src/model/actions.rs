//! The validity conditions on a step's tensor, and its normal form.

use rustc_hash::FxHashMap;

use super::builder::{DEFAULT_TOLERANCE, invalid};
use super::step::Role;
use super::{Action, density, probe, spectral};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor, unravel};

/// What the rest of a step says about the axes of its tensor.
pub(super) struct Axes<'a> {
    pub select_names: &'a [String],
    pub select: &'a [usize],
    /// M, the product of the dimensions of the wires.
    pub dimension: usize,
}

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
        let inner = axes.inner_shape(role, tensor.shape())?;
        let tensor = tensor.unscaled();
        let key = Usage {
            storage: tensor.storage_id(),
            keyword: role.keyword(),
            selected_axes: axes.select.len(),
            shape: tensor.shape().to_vec(),
        };
        let normal = match self.known.get(&key) {
            Some((_, normal)) => normal.clone(),
            None => {
                ensure_finite(&tensor)?;
                let normal = match role {
                    Role::Evolve { .. } if tensor.is_sparse() => self.sparse_hamiltonian(&tensor)?,
                    _ => Slices { tensor: &tensor.to_dense()?, axes, inner, tolerance: self.tolerance }
                        .normal_form(role)?,
                };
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

    fn sparse_hamiltonian(&self, matrix: &Tensor) -> Result<Tensor> {
        let not_hermitian =
            |row| invalid(format!("the Hamiltonian is not Hermitian: row {row} is not the conjugate of column {row}"));
        matrix.non_hermitian_row(self.tolerance).map_or_else(|| Ok(matrix.clone()), |row| Err(not_hermitian(row)))
    }
}

impl Action {
    /// Adds jump operators to an evolution.
    pub(super) fn with_jumps(self, jumps: &[Tensor], axes: &Axes) -> Result<Self> {
        let check = |jump: &Tensor| {
            if jump.shape() != [axes.dimension; 2] {
                axes.inner_shape(Role::Operator, jump.shape())?;
            }
            ensure_finite(&jump.unscaled()).map(|()| jump.unscaled())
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

pub(super) fn ensure_finite(tensor: &Tensor) -> Result<()> {
    if tensor.magnitudes().largest.is_finite() {
        return Ok(());
    }
    let at = tensor.entries().iter().position(|entry| !entry.is_finite()).unwrap_or(0);
    let what = if tensor.entries()[at].is_nan() { "NaN" } else { "infinite" };
    let stored = tensor.sparse_entries().and_then(|mut stored| stored.nth(at));
    let place = stored.map_or_else(|| unravel(at, tensor.shape()), |(row, column, _)| vec![row, column]);
    Err(invalid(format!("entry {place:?} of the tensor is {what}")))
}

impl Axes<'_> {
    /// The axes after the selected ones, if the shape suits the role.
    fn inner_shape<'s>(&self, role: Role, shape: &'s [usize]) -> Result<&'s [usize]> {
        // In these forms, M is the dimension of the wires, 1 is 1, and any other letter is any length.
        let forms: &[&str] = match role {
            Role::Prepare => &["M", "MM", "M1"],
            Role::Unitary | Role::Operator | Role::Evolve { .. } | Role::Basis => &["MM"],
            Role::Channel => &["KMM"],
            Role::Instrument => &["YMM", "YKMM"],
            Role::Povm => &["YMM"],
            Role::Draw => &["Y"],
        };
        let axis_fits = |(letter, &length): (char, &usize)| match letter {
            'M' => length == self.dimension,
            '1' => length == 1,
            _ => length > 0,
        };
        let fits = |inner: &&[usize]| {
            forms.iter().any(|form| form.len() == inner.len() && form.chars().zip(*inner).all(axis_fits))
        };
        shape.strip_prefix(self.select).filter(fits).ok_or_else(|| self.wrong_shape(shape, forms))
    }

    fn wrong_shape(&self, shape: &[usize], forms: &[&str]) -> Error {
        let spell = |form: &&str| {
            let inner = form.chars().map(|axis| if axis == 'M' { self.dimension.to_string() } else { axis.into() });
            format!("[{}]", self.select.iter().map(usize::to_string).chain(inner).collect::<Vec<_>>().join(", "))
        };
        let expected = forms.iter().take(2).map(spell).collect::<Vec<_>>().join(" or ");
        let selected =
            self.select_names.iter().zip(self.select).map(|(name, size)| format!("`{name}` has {size} values"));
        let wires = forms[0].contains('M').then(|| format!("the wires have dimension {}", self.dimension));
        let reasons = selected.chain(wires).collect::<Vec<_>>().join(", ");
        let reasons = if reasons.is_empty() { reasons } else { format!(" ({reasons})") };
        Error::new(ErrorKind::Shape, format!("the tensor has shape {shape:?}, but needs {expected}{reasons}"))
    }
}

/// A finite tensor of the right shape, as one slice for each value of the selected variables.
struct Slices<'a> {
    tensor: &'a Tensor,
    axes: &'a Axes<'a>,
    inner: &'a [usize],
    tolerance: f64,
}

impl Slices<'_> {
    fn normal_form(&self, role: Role) -> Result<Tensor> {
        const COMPLETE: &str = "the operators do not preserve the trace: Σ AᴴA";
        let size = self.axes.dimension;
        let reshaped = |inner: &[usize]| self.tensor.reshaped([self.axes.select, inner].concat());
        let isometry = |what, inner: &[usize]| {
            self.each(|rows| self.within(probe::isometry_defect(rows, size), what, "the identity"))?;
            Ok(reshaped(inner))
        };
        match (role, self.inner) {
            (Role::Prepare, [_] | [_, 1]) => self.check_norms().map(|()| reshaped(&[size, 1])),
            (Role::Prepare, _) => self.density_factors(),
            (Role::Unitary, _) => isometry("the matrix is not unitary: UᴴU", &[1, 1, size, size]),
            (Role::Basis, _) => isometry("the basis is not unitary: BᴴB", self.inner),
            (Role::Operator, _) => Ok(reshaped(&[1, 1, size, size])),
            (Role::Channel, inner) => isometry(COMPLETE, &[1, inner[0], size, size]),
            (Role::Instrument, &[outcomes, _, _]) => isometry(COMPLETE, &[outcomes, 1, size, size]),
            (Role::Instrument, inner) => isometry(COMPLETE, inner),
            (Role::Evolve { .. }, _) => {
                let scale = self.tensor.magnitudes().largest;
                self.each(|matrix| self.hermitian(matrix, scale, "the Hamiltonian")).map(|_| self.tensor.clone())
            }
            (Role::Povm, inner) => {
                ensure_fits("the roots of the effects", 2.0 * size_of_val(self.tensor.entries()) as f64)?;
                let roots = self.each(|effects| self.roots(effects))?.concat();
                Ok(Tensor::from_parts([self.axes.select, &[inner[0], 1, size, size]].concat(), roots))
            }
            (Role::Draw, _) => self.distributions(),
        }
    }

    /// Runs `check` on every slice, and names the slice that fails.
    fn each<T>(&self, check: impl Fn(&[C64]) -> Result<T>) -> Result<Vec<T>> {
        let slices = self.tensor.entries().chunks_exact(self.inner.iter().product());
        slices.enumerate().map(|(index, slice)| check(slice).map_err(|error| self.locate(error, index))).collect()
    }

    fn locate(&self, error: Error, slice: usize) -> Error {
        let values = self.axes.select_names.iter().zip(unravel(slice, self.axes.select));
        let values: Vec<String> = values.map(|(name, value)| format!("{name}={value}")).collect();
        if values.is_empty() { error } else { error.at(format!("for {}", values.join(", "))) }
    }

    fn within(&self, defect: f64, what: &str, ideal: &str) -> Result<()> {
        /// Below this, a defect is more likely rounding than a mistake.
        const NEAR_MISS: f64 = 1e-2;
        if defect <= self.tolerance {
            return Ok(());
        }
        let error = invalid(format!("{what} differs from {ideal} by about {defect:.1e}"));
        let advice = format!("give more digits, or raise `tolerance` from {:e}", self.tolerance);
        Err(if defect < NEAR_MISS { error.advise(advice) } else { error })
    }

    fn hermitian(&self, matrix: &[C64], scale: f64, what: &str) -> Result<()> {
        let (defect, [row, column]) = probe::hermitian_defect(matrix, self.axes.dimension);
        if defect <= self.tolerance * scale {
            return Ok(());
        }
        Err(invalid(format!(
            "{what} is not Hermitian: entry [{row}, {column}] differs from the conjugate of [{column}, {row}] by \
             {defect:.1e}"
        )))
    }

    /// One factor for each density matrix, padded with zero columns to the largest rank.
    fn density_factors(&self) -> Result<Tensor> {
        let size = self.axes.dimension;
        let factors = self.each(|matrix| {
            self.hermitian(matrix, 1.0, "the density matrix")?;
            let trace: f64 = matrix.iter().step_by(size + 1).map(|entry| entry.re).sum();
            self.within((trace - 1.0).abs(), "the trace of the density matrix", "1")?;
            density::factor(matrix, size, self.tolerance)
        })?;
        let rank = factors.iter().map(Vec::len).max().unwrap_or(1);
        let mut entries = Vec::with_capacity(factors.len() * size * rank);
        for (columns, row) in factors.iter().flat_map(|columns| (0..size).map(move |row| (columns, row))) {
            entries.extend((0..rank).map(|index| columns.get(index).map_or(C64::ZERO, |column| column[row])));
        }
        Ok(Tensor::from_parts([self.axes.select, &[size, rank]].concat(), entries))
    }

    fn roots(&self, effects: &[C64]) -> Result<Vec<C64>> {
        let size = self.axes.dimension;
        let mut missing = Tensor::identity(size).entries().to_vec();
        for effect in effects.chunks_exact(size * size) {
            missing.iter_mut().zip(effect).for_each(|(missing, entry)| *missing -= entry);
        }
        self.within(probe::largest(missing), "the sum of the effects", "the identity")?;
        let mut roots = Vec::with_capacity(effects.len());
        for (outcome, effect) in effects.chunks_exact(size * size).enumerate() {
            let what = format!("effect {outcome}");
            self.hermitian(effect, 1.0, &what)?;
            roots.extend(spectral::square_root(effect, size, self.tolerance, &what)?);
        }
        Ok(roots)
    }

    /// The distributions, with any rounding below zero or off the real line removed.
    fn distributions(&self) -> Result<Tensor> {
        self.each(|slice| {
            if let Some(at) = slice.iter().position(|p| p.re < -self.tolerance || p.im.abs() > self.tolerance) {
                let value = if slice[at].im == 0.0 { slice[at].re.to_string() } else { slice[at].to_string() };
                return Err(invalid(format!("entry {at} is {value}, which is not a probability")));
            }
            self.within((slice.iter().map(|p| p.re).sum::<f64>() - 1.0).abs(), "the sum of the probabilities", "1")
        })?;
        if self.tensor.entries().iter().all(|p| p.re >= 0.0 && p.im == 0.0) {
            return Ok(self.tensor.clone());
        }
        Tensor::real(self.tensor.shape(), self.tensor.entries().iter().map(|p| p.re.max(0.0)))
    }

    fn check_norms(&self) -> Result<()> {
        let defect = |state: &[C64]| (state.iter().map(C64::norm_sqr).sum::<f64>() - 1.0).abs();
        self.each(|state| self.within(defect(state), "the state is not normalised: its squared norm", "1")).map(drop)
    }
}
