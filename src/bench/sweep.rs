//! Sweeps of seeded records.

use std::time::Duration;

use fastrand::Rng;

use super::timing::{Measurement, best_seconds, relative_error};
use crate::backend::{Kernels, Reference, Sweep};
use crate::error::Result;
use crate::tensor::{C64, times_power_of_two};

const SYMBOLS: usize = 4;

pub(super) struct Problem {
    dimension: usize,
    steps: usize,
    matrices: Vec<C64>,
    symbols: Vec<u32>,
    /// The reference's last state of the first row, and its exponent.
    want: (Vec<C64>, i64),
}

impl Problem {
    pub fn new(dimension: usize, rows: usize, steps: usize) -> Result<Self> {
        let mut rng = Rng::with_seed(0);
        // Entries in one quadrant keep rounding errors from growing.
        let matrices = (0..SYMBOLS * dimension * dimension)
            .map(|_| C64::new(rng.f32().into(), (0.25 * rng.f32()).into()))
            .collect();
        let symbols = (0..rows * steps).map(|_| rng.u32(..SYMBOLS as u32)).collect();
        let mut problem = Self { dimension, steps, matrices, symbols, want: (vec![], 0) };
        problem.want = problem.run(&mut Reference, &problem.symbols[..steps])?;
        Ok(problem)
    }

    pub fn measure(&self, kernels: &mut impl Kernels, time: Duration) -> Result<Measurement> {
        let (state, exponent) = self.run(kernels, &self.symbols)?;
        let got = state.into_iter().map(|entry| times_power_of_two(entry, exponent - self.want.1));
        let seconds =
            best_seconds(time, |runs| (0..runs).try_for_each(|_| self.run(kernels, &self.symbols).map(drop)))?;
        Ok(Measurement { seconds, error: relative_error(got, &self.want.0) })
    }

    /// The last state of the first row, and its exponent.
    fn run(&self, kernels: &mut impl Kernels, symbols: &[u32]) -> Result<(Vec<C64>, i64)> {
        let rows = symbols.len() / self.steps;
        let (mut states, mut exponents) = (vec![C64::ONE; rows * self.dimension], vec![0; rows]);
        kernels.sweep(Sweep {
            dimension: self.dimension,
            matrices: &self.matrices,
            matrix_exponents: &[0; SYMBOLS],
            symbols,
            states: &mut states,
            exponents: &mut exponents,
            history: None,
        })?;
        states.truncate(self.dimension);
        Ok((states, exponents[0]))
    }
}
