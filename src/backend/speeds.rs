//! A short probe of how fast a GPU is beside this machine's CPU.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::kernels::{Kernels, View};
use super::sweep::{Matrix, States, Sweep};
use crate::error::Result;
use crate::program::{Contraction, PairAxis};
use crate::tensor::{C64, Tensor};

/// For each of the four measurements.
const TIME: Duration = Duration::from_millis(10);

/// Of one device in one precision.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Speeds {
    /// Complex ones, in a large matrix product.
    pub multiply_adds_per_second: f64,
    /// Read or written by a gate on a large state.
    pub entries_per_second: f64,
    /// Real multiply-adds, in a sweep of many vectors.
    pub sweep_terms_per_second: f64,
    pub seconds_per_operation: f64,
}

/// What a probe has found.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Comparison {
    pub gpu: Speeds,
    pub cpu: Speeds,
    /// It does not hold for another number.
    pub cpu_threads: usize,
}

impl Comparison {
    pub fn holds_here(&self) -> bool {
        let is_sound = |speeds: Speeds| {
            let Speeds { multiply_adds_per_second, entries_per_second, sweep_terms_per_second, .. } = speeds;
            [multiply_adds_per_second, entries_per_second, sweep_terms_per_second, speeds.seconds_per_operation]
                .iter()
                .all(|&number| number > 0.0 && number.is_finite())
        };
        self.cpu_threads == rayon::current_num_threads() && is_sound(self.gpu) && is_sound(self.cpu)
    }
}

impl Speeds {
    pub fn of(kernels: &mut impl Kernels) -> Result<Self> {
        const LARGEST_SIDE: usize = 1024;
        const STATE_LENGTH: usize = 1 << 21;
        // A fast device shows its speed only on a product that would keep a slow one for seconds.
        let mut side = 256;
        let mut seconds = product_seconds(kernels, side, side)?;
        while side < LARGEST_SIDE && seconds < TIME.as_secs_f64() / 2.0 {
            side *= 2;
            seconds = product_seconds(kernels, side, side)?;
        }
        Ok(Self {
            multiply_adds_per_second: side.pow(3) as f64 / seconds,
            entries_per_second: 2.0 * STATE_LENGTH as f64 / product_seconds(kernels, 2, STATE_LENGTH / 2)?,
            sweep_terms_per_second: sweep_terms_per_second(kernels)?,
            seconds_per_operation: product_seconds(kernels, 2, 2)?,
        })
    }
}

fn filled(length: usize) -> Tensor {
    Tensor::from_parts([length], vec![C64::new(0.6, 0.3); length])
}

/// Of a square matrix times one of this many columns.
fn product_seconds<K: Kernels>(kernels: &mut K, side: usize, columns: usize) -> Result<f64> {
    let axis = |length, left, right| PairAxis { length, left, right };
    let shape = Contraction {
        kept: vec![axis(side, side, 0), axis(columns, 0, 1)],
        summed: vec![axis(side, 1, columns)],
        hermitian: false,
    };
    let (left, right) = (kernels.upload(&filled(side * side))?, kernels.upload(&filled(side * columns))?);
    let view = |buffer| View { buffer, offset: 0, conjugate: false };
    warm_seconds(|runs| {
        (0..runs).try_for_each(|_| kernels.contract(&shape, view(&left), view(&right)).map(drop))?;
        kernels.finish().map(drop)
    })
}

fn sweep_terms_per_second(kernels: &mut impl Kernels) -> Result<f64> {
    const WIDTH: usize = 64;
    const VECTORS: usize = 512;
    const STEPS: usize = 16;
    let matrices = [0, 1].map(|_| Matrix::of_square_in_reals(&filled(WIDTH * WIDTH / 4)));
    let symbols: Vec<u32> = (0..VECTORS * STEPS).map(|cell| cell.count_ones() % 2).collect();
    let mut states = States::new(WIDTH, false);
    // They differ, or a backend could take them as one.
    (0..VECTORS).for_each(|vector| states.push(&[1.0, vector as f64], 0));
    let seconds = warm_seconds(|runs| {
        (0..runs).try_for_each(|_| {
            kernels.sweep(Sweep { matrices: &matrices, symbols: &symbols, states: &mut states, history: None })
        })
    })?;
    Ok((WIDTH * WIDTH * symbols.len()) as f64 / seconds)
}

/// The first run compiles shaders, and does not count.
fn warm_seconds(mut run_times: impl FnMut(u32) -> Result<()>) -> Result<f64> {
    run_times(1)?;
    best_seconds(TIME, run_times)
}

/// The least time of one run, over rounds in which `run_times` does a number of runs and waits for them. Short
/// rounds are lengthened, so that the wait does not count.
pub(crate) fn best_seconds(time: Duration, mut run_times: impl FnMut(u32) -> Result<()>) -> Result<f64> {
    let (start, mut runs, mut best) = (Instant::now(), 1, f64::INFINITY);
    loop {
        let round = Instant::now();
        run_times(runs)?;
        let taken = round.elapsed();
        best = best.min(taken.as_secs_f64() / f64::from(runs));
        if start.elapsed() >= time {
            return Ok(best);
        }
        if taken < time / 16 {
            runs = runs.saturating_mul(2);
        }
    }
}
