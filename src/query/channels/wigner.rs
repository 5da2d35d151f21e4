//! A state as a real function on phase space (appendix B).

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::fock::FockState;
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::memory::ensure_fits;
use crate::query::Query;
use crate::query::naming::owned;
use crate::query::request::Ask;
use crate::query::selection::resolve_wires;
use crate::query::solver::Solver;
use crate::tensor::{C64, Tensor};

/// A Wigner function on a grid.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WignerFunction {
    /// The position of each row.
    pub q: Vec<f64>,
    /// The momentum of each column.
    pub p: Vec<f64>,
    /// In row-major order.
    pub values: Vec<f64>,
}

impl Query<WignerFunction> {
    /// The discrete Wigner function of the final state of these wires, or with none of all, given the evidence. Their
    /// dimension M must be odd: μ(q, p) = (1/M) Σₛ exp(4πi·ps/M) ρ(q−s, q+s), with indices modulo M.
    pub fn wigner(on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(Wigner { on: owned(on), grid: None })
    }

    /// The Wigner function of one oscillator in the Fock basis, at each position in `q` and momentum in `p`, with
    /// ħ = 1 and α = (q + ip)/√2. It is the transpose of QuTiP's `wigner(rho, q, p)`. `on` names one wire, or none if
    /// the model has only one.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query};
    ///
    /// let photon = Model::from_toml(r#"wires = { mode = 3 }
    /// steps = [{ prepare = [0, 1, 0], on = ["mode"] }]"#)?;
    /// let origin = Query::wigner_in_fock_basis(["mode"], [0.0], [0.0]);
    /// let wigner = Engine::new().run(&photon, &origin, &Evidence::new())?.value;
    /// assert!((wigner.values[0] + std::f64::consts::FRAC_1_PI).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn wigner_in_fock_basis(
        on: impl IntoIterator<Item = impl Into<String>>,
        q: impl Into<Vec<f64>>,
        p: impl Into<Vec<f64>>,
    ) -> Self {
        Self::new(Wigner { on: owned(on), grid: Some([q.into(), p.into()]) })
    }
}

#[derive(Debug)]
struct Wigner {
    on: Vec<String>,
    /// Positions and momenta, for the Fock basis.
    grid: Option<[Vec<f64>; 2]>,
}

impl Wigner {
    /// The query for the state, if that has a Wigner function of this kind.
    fn state(&self, solver: &Solver<'_>) -> Result<Query<Tensor>> {
        let (wires, size) = resolve_wires(solver.model, &self.on)?;
        let refusal = |cause: String| Error::new(ErrorKind::InvalidQuery, cause);
        match &self.grid {
            None if size.is_multiple_of(2) => {
                let cause = format!("the discrete Wigner function needs an odd dimension, and these wires have {size}");
                return Err(refusal(cause)
                    .advise("an oscillator in the Fock basis has a continuous one")
                    .remedy(Remedy::FockBasis));
            }
            None => {}
            Some(_) if wires.len() != 1 => {
                let cause = format!("the Fock basis is that of one wire, not of {}", wires.len());
                return Err(refusal(cause).advise("name the oscillator alone").remedy(Remedy::FewerWires));
            }
            Some([q, p]) if !q.iter().chain(p).all(|value| value.is_finite()) => {
                return Err(refusal("the grid has a NaN or infinite coordinate".into()));
            }
            Some([q, p]) => ensure_fits("this grid", 16.0 * q.len() as f64 * p.len() as f64)?,
        }
        Ok(Query::state(&self.on))
    }
}

impl Ask for Wigner {
    type Output = WignerFunction;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        self.state(solver)?.0.plan(solver)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(WignerFunction, f64)> {
        let (state, log10_evidence) = self.state(solver)?.0.answer(solver)?;
        let function = match self.grid.clone() {
            None => discrete(&state),
            Some([q, p]) => {
                let state = FockState::new(&state);
                let value = |at: usize| state.wigner(q[at / p.len()], p[at % p.len()]);
                WignerFunction { values: (0..q.len() * p.len()).into_par_iter().map(value).collect(), q, p }
            }
        };
        Ok((function, log10_evidence))
    }
}

fn discrete(state: &Tensor) -> WignerFunction {
    let (size, entries) = (state.shape()[0], state.entries());
    let roots: Vec<C64> = (0..size).map(|power| C64::cis(TAU * power as f64 / size as f64)).collect();
    let row = |q: usize| {
        // The terms for s and −s are each other's conjugates.
        let chord: Vec<C64> = (0..=size / 2).map(|s| entries[(q + size - s) % size * size + (q + s) % size]).collect();
        let roots = &roots;
        (0..size).map(move |p| {
            let waves: f64 = (1..chord.len()).map(|s| (roots[2 * p * s % size] * chord[s]).re).sum();
            (chord[0].re + 2.0 * waves) / size as f64
        })
    };
    let axis: Vec<f64> = (0..size).map(|value| value as f64).collect();
    WignerFunction { q: axis.clone(), p: axis, values: (0..size).into_par_iter().flat_map_iter(row).collect() }
}
