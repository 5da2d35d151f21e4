//! Series in the sparse generator of a chain of spins.

use std::time::Duration;

use fastrand::Rng;

use super::measurement::{Measurement, relative_error};
use crate::backend::{Kernels, Reference, best_seconds};
use crate::error::Result;
use crate::program::Series;
use crate::tensor::{C64, Polynomial, Tensor};

pub(super) const TERMS: usize = 4;

pub(super) struct Problem {
    series: Series,
    drift: Tensor,
    jumps: Vec<Tensor>,
    state: Tensor,
    want: Tensor,
}

impl Problem {
    /// The drift flips each spin. If the chain is `open`, a jump lowers the first.
    pub fn new(spins: usize, open: bool) -> Result<Self> {
        let (size, mut rng) = (1 << spins, Rng::with_seed(0));
        let mut random = |length| (0..length).map(|_| C64::new(rng.f64() - 0.5, rng.f64() - 0.5)).collect::<Vec<_>>();
        let flips = (0..size).flat_map(|row| (0..spins).map(move |spin| (row, row ^ 1 << spin, C64::ONE)));
        let lowering = (0..size / 2).map(|row| (row, row + size / 2, C64::ONE));
        let polynomial = Polynomial {
            radius: spins as f64,
            shift: C64::from(0.1),
            curvature: -0.9,
            coefficients: random(TERMS + 1),
        };
        let length = if open { size * size } else { size };
        let state = Tensor::from_parts([length], random(length));
        let mut problem = Self {
            series: Series { size, blocks: 1, polynomial },
            drift: Tensor::from_entries([size, size], flips)?,
            jumps: open.then(|| Tensor::from_entries([size, size], lowering)).into_iter().collect::<Result<_>>()?,
            want: state.clone(),
            state,
        };
        problem.want = problem.answer(&mut Reference)?;
        Ok(problem)
    }

    pub fn measure(&self, kernels: &mut impl Kernels, time: Duration) -> Result<Measurement> {
        let error = relative_error(self.answer(kernels)?.entries().iter().copied(), self.want.entries());
        let state = kernels.upload(&self.state)?;
        let seconds = best_seconds(time, |runs| {
            (0..runs).try_for_each(|_| kernels.series(&self.series, &self.drift, &self.jumps, &state).map(drop))?;
            kernels.finish().map(drop)
        })?;
        Ok(Measurement { seconds, error })
    }

    fn answer(&self, kernels: &mut impl Kernels) -> Result<Tensor> {
        let state = kernels.upload(&self.state)?;
        let sum = kernels.series(&self.series, &self.drift, &self.jumps, &state)?;
        Ok(kernels.download(&[sum])?[0].unscaled())
    }
}
