//! Whether `auto` moves a job to a GPU, and why.
//!
//! The job is priced on both devices, by speeds that a short probe finds once for each adapter and precision.

mod estimate;
mod probe;
#[cfg(test)]
mod tests;

use self::estimate::Estimate;
use self::probe::comparison;
use super::engine::Engine;
use super::job::Job;
use crate::backend::{Adapter, Backend, Device, Gpu, Precision};
use crate::error::Result;
use crate::program::{Chain, Task};

/// A job shorter than this, in the planner's units, is over by the time that a GPU has been found and opened.
const WORTH_A_GPU: f64 = 2e10;
/// From this gain on, users hear of single precision.
const NOTABLE_GAIN: f64 = 3.0;

/// For a job whose program will run this many times.
pub(super) fn choose_backend(engine: &mut Engine, job: &mut Job, runs: usize) {
    if engine.backend != Backend::Auto || job.device.backend() == Backend::Gpu {
        return;
    }
    job.why_backend = match Offer::find(engine, job, runs) {
        Ok(offer) => offer.consider(engine, job, runs),
        Err(reason) => reason.into(),
    };
}

/// The GPU that a job could go to.
struct Offer(Adapter);

impl Offer {
    fn find(engine: &Engine, job: &Job, runs: usize) -> std::result::Result<Self, &'static str> {
        if job.admit(1, engine.force).is_err() {
            return Err("the job is too large to run");
        }
        if job.time_if_it_fits() * (runs as f64) < WORTH_A_GPU {
            return Err("the job is too short to repay opening a GPU");
        }
        if matches!(&job.program().task, Task::Chain(chain) if !fills_a_gpu(chain)) {
            return Err("the job's steps wait on one another, and each is too small to fill a GPU");
        }
        let best =
            engine.gpu.as_ref().map_or_else(|| Gpu::adapters().into_iter().next(), |gpu| Some(gpu.adapter().clone()));
        best.filter(|adapter| adapter.hardware).map(Self).ok_or("there is no hardware GPU")
    }

    /// Moves the job if that is faster, and returns the reason either way.
    fn consider(&self, engine: &mut Engine, job: &mut Job, runs: usize) -> String {
        let (name, precision) = (&self.0.name, engine.precision);
        let estimate = |engine: &mut Engine, precision| -> Result<Estimate> {
            Ok(Estimate::of(&job.planned, runs, &comparison(engine, &self.0, precision)?, 0.0))
        };
        let in_f32 = (precision == Precision::F64).then(|| estimate(engine, Precision::F32).ok()).flatten();
        let as_asked = (self.0.supports_f64 || precision == Precision::F32).then(|| estimate(engine, precision));
        // The CPU takes about twice as long in f64.
        let mut seconds = in_f32.map_or(0.0, |in_f32| 2.0 * in_f32.on_cpu);
        let reason = match as_asked {
            None => format!("{name} has no f64"),
            Some(Err(error)) => format!("{name} could not be timed: {error}"),
            Some(Ok(estimate)) => {
                let (reason, expected) = self.weigh(engine, job, runs, estimate);
                seconds = expected;
                reason
            }
        };
        let gain = in_f32.map_or(0.0, |in_f32| seconds / in_f32.on_gpu);
        job.advice =
            (gain >= NOTABLE_GAIN).then(|| format!("in f32 this would be about {gain:.0} times as fast, on {name}"));
        reason
    }

    /// Returns the reason, and the seconds that the job will take where it now is.
    fn weigh(&self, engine: &mut Engine, job: &mut Job, runs: usize, estimate: Estimate) -> (String, f64) {
        let (name, precision) = (&self.0.name, engine.precision);
        let figures = |Estimate { on_cpu, on_gpu }| {
            format!("by a probe, it takes about {on_gpu:.1} s on {name} and {on_cpu:.1} s on the CPU")
        };
        if !estimate.favours_the_gpu() {
            return (figures(estimate), estimate.on_cpu);
        }
        let opened = engine.opened_gpu().and_then(|gpu| Ok((comparison(engine, &self.0, precision)?, gpu)));
        let (comparison, gpu) = match opened {
            Ok(opened) => opened,
            Err(error) => return (error.to_string(), estimate.on_cpu),
        };
        let estimate = Estimate::of(&job.planned, runs, &comparison, gpu.least_worthwhile_product(precision));
        if !estimate.favours_the_gpu() {
            return (
                format!("in the benchmark, {name} did not beat the CPU on products of this size"),
                estimate.on_cpu,
            );
        }
        let device = Device::Gpu(gpu, precision);
        let of_device = (device.default_budget() / device.entry_bytes() as u64) as f64;
        let budget = if engine.memory.is_some() { job.settings.budget } else { job.settings.budget.min(of_device) };
        if job.program().peak > budget || !device.sweep_limits().allow(job.planned.sweep_needs) {
            return (format!("the job does not fit in the memory of {name}"), estimate.on_cpu);
        }
        job.move_to(device, budget);
        (figures(estimate), estimate.on_gpu)
    }
}

fn fills_a_gpu(chain: &Chain) -> bool {
    const INVOCATIONS: usize = 1 << 14;
    chain.segments.iter().any(|segment| segment.width * chain.at_once >= INVOCATIONS)
}
