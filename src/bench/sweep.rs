//! Sweeps of seeded records.

use std::time::Duration;

use fastrand::Rng;

use super::measurement::{Measurement, relative_error};
use crate::backend::{Kernels, Matrix, Reference, States, Sweep, best_seconds};
use crate::error::Result;
use crate::tensor::{C64, Tensor, times_power_of_two};

const SYMBOLS: usize = 4;

pub(super) struct Problem {
    dimension: usize,
    steps: usize,
    matrices: Vec<Matrix>,
    symbols: Vec<u32>,
    /// The reference's last state of the first row, and its exponent.
    want: (Vec<C64>, i64),
}

impl Problem {
    pub fn new(dimension: usize, rows: usize, steps: usize) -> Result<Self> {
        let mut rng = Rng::with_seed(0);
        // Entries in one quadrant keep rounding errors from growing.
        let mut matrix = |_| {
            let entries: Vec<C64> =
                (0..dimension * dimension).map(|_| C64::new(rng.f32().into(), (0.25 * rng.f32()).into())).collect();
            Matrix::of_square_in_reals(&Tensor::from_parts([dimension; 2], entries))
        };
        let matrices = (0..SYMBOLS).map(&mut matrix).collect();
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
        let mut ones = States::new(2 * self.dimension, false);
        ones.push(&[1.0, 0.0].repeat(self.dimension), 0);
        let mut states = ones.repeated(symbols.len() / self.steps);
        kernels.sweep(Sweep { matrices: &self.matrices, symbols, states: &mut states, history: None })?;
        Ok((bytemuck::cast_slice(states.mantissas(0)).to_vec(), states.exponents[0]))
    }
}
