//! Prices a planned job on the CPU and on a GPU.

use crate::backend::{Comparison, Speeds};
use crate::plan::{Planned, PlannedContraction};
use crate::program::Task;

/// What opening a GPU and compiling its shaders is taken to cost.
const SETTING_UP_SECONDS: f64 = 0.5;
/// A gain below this may be an error of the estimate.
const CLEAR_GAIN: f64 = 1.25;

/// The seconds of a whole job.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub on_cpu: f64,
    pub on_gpu: f64,
}

impl Estimate {
    /// A product of fewer multiply-adds than `least_worthwhile` is no faster on the GPU.
    pub fn of(planned: &Planned, runs: usize, comparison: &Comparison, least_worthwhile: f64) -> Self {
        let seconds = |speeds: &Speeds, product: &PlannedContraction| match &planned.program.task {
            Task::Chain(chain) => {
                let terms = product.multiply_adds() * chain.coordinates.reals_per_entry().pow(2) as f64;
                terms / speeds.sweep_terms_per_second
            }
            _ => (product.multiply_adds() / speeds.multiply_adds_per_second)
                .max(product.count * product.entries_moved() / speeds.entries_per_second),
        };
        let Comparison { gpu, cpu, .. } = comparison;
        let [mut on_cpu, mut on_gpu] = [cpu, gpu].map(|speeds| planned.dispatches * speeds.seconds_per_operation);
        for product in &planned.contractions {
            let [here, there] = [cpu, gpu].map(|speeds| seconds(speeds, product));
            on_cpu += here;
            on_gpu += if product.multiply_adds() < least_worthwhile * product.count { there.max(here) } else { there };
        }
        Self { on_cpu: on_cpu * runs as f64, on_gpu: SETTING_UP_SECONDS + on_gpu * runs as f64 }
    }

    pub fn favours_the_gpu(self) -> bool {
        self.on_cpu > CLEAR_GAIN * self.on_gpu
    }
}
