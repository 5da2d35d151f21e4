//! The validity conditions on a dense tensor, and its normal form.

use super::axes::Axes;
use super::step::Role;
use super::validity::{NOT_TRACE_PRESERVING, NOT_UNITARY, SUM_OF_EFFECTS, ensure_within, invalid, not_hermitian};
use super::{density, probe, spectral};
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor};

/// A finite tensor of the right shape, as one slice for each value of the selected variables.
pub(super) struct DenseSlices<'a> {
    pub tensor: &'a Tensor,
    pub axes: &'a Axes<'a>,
    /// The shape of a slice.
    pub inner: &'a [usize],
    pub tolerance: f64,
}

impl DenseSlices<'_> {
    pub fn normal_form(&self, role: Role) -> Result<Tensor> {
        let size = self.axes.dimension;
        let reshaped = |inner: &[usize]| self.tensor.reshaped([self.axes.select, inner].concat());
        let isometry = |what, inner: &[usize]| {
            self.each(|rows| self.within(probe::isometry_defect(rows, size), what, "the identity"))?;
            Ok(reshaped(inner))
        };
        match (role, self.inner) {
            (Role::Prepare, [_] | [_, 1]) => self.check_norms().map(|()| reshaped(&[size, 1])),
            (Role::Prepare, _) => self.density_factors(),
            (Role::Unitary, _) => isometry(NOT_UNITARY, &[1, 1, size, size]),
            (Role::Basis, _) => isometry("the basis is not unitary: BᴴB", self.inner),
            (Role::Operator, _) => Ok(reshaped(&[1, 1, size, size])),
            (Role::Channel, inner) => isometry(NOT_TRACE_PRESERVING, &[1, inner[0], size, size]),
            (Role::Instrument, &[outcomes, _, _]) => isometry(NOT_TRACE_PRESERVING, &[outcomes, 1, size, size]),
            (Role::Instrument, inner) => isometry(NOT_TRACE_PRESERVING, inner),
            (Role::Evolve, _) => {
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
        slices.enumerate().map(|(index, slice)| check(slice).map_err(|error| self.axes.locate(error, index))).collect()
    }

    fn within(&self, defect: f64, what: &str, ideal: &str) -> Result<()> {
        ensure_within(defect, self.tolerance, what, ideal)
    }

    fn hermitian(&self, matrix: &[C64], scale: f64, what: &str) -> Result<()> {
        let (defect, entry) = probe::hermitian_defect(matrix, self.axes.dimension);
        if defect <= self.tolerance * scale { Ok(()) } else { Err(not_hermitian(what, entry, defect)) }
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
        self.within(probe::largest(missing), SUM_OF_EFFECTS, "the identity")?;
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
