//! Checks each GPU kernel against the reference, and times it beside a naive shader and the CPU backend.
//! [`calibrate`] concludes what suits the adapter, and [`remember`] saves that.
//!
//! ```
//! use qfg::bench::{self, Settings};
//!
//! let mut settings = Settings::default();
//! settings.size = 16;
//! settings.time_per_row = std::time::Duration::ZERO;
//! let rows = bench::run(&qfg::Gpu::new()?, qfg::Precision::F32, &settings)?;
//! assert!(rows.iter().any(|row| row.operation == "matrix product" && row.runner == bench::Runner::Naive));
//! assert!(rows.iter().all(|row| row.agrees && row.seconds > 0.0));
//! # Ok::<(), qfg::Error>(())
//! ```

mod calibration;
mod cases;
mod dense;
mod measurement;
mod series;
mod sweep;
#[cfg(test)]
mod tests;

use std::fmt;
use std::time::Duration;

pub use self::calibration::{calibrate, remember};
use self::cases::{Case, Work};
use self::measurement::Measurement;
pub use crate::backend::Calibration;
use crate::backend::{Cpu, Gpu, Kernels, Precision};
use crate::error::{Error, ErrorKind, Result};

/// How large the benchmark is, and how long it takes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The side of the matrix product, from 16 to 2048. The other operations grow with it.
    pub size: usize,
    /// About how long each row is timed for. Every operation runs at least twice.
    pub time_per_row: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { size: 512, time_per_row: Duration::from_millis(120) }
    }
}

impl Settings {
    /// The same checks in a few seconds, with rougher figures.
    pub fn quick() -> Self {
        Self { size: 128, time_per_row: Duration::from_millis(10) }
    }
}

/// What computed a row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Runner {
    /// A shader that computes one entry an invocation from row-major arrays.
    Naive,
    /// The GPU backend, with the kernels that it chooses for this adapter.
    Gpu,
    /// The GPU backend, held to the variant of this name.
    Variant(String),
    /// The CPU backend, on all cores.
    Cpu,
}

impl fmt::Display for Runner {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Naive => "naive shader",
            Self::Gpu => "gpu",
            Self::Variant(name) => name,
            Self::Cpu => "cpu",
        })
    }
}

/// One operation on one runner.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// Such as `matrix product`.
    pub operation: &'static str,
    /// Its sizes, such as `512×512×512`.
    pub shape: String,
    /// What computed it.
    pub runner: Runner,
    /// The best time of one run, without compiling shaders. Only a sweep's includes transfers.
    pub seconds: f64,
    /// 10⁹ real operations a second, counting 8 for a complex multiply-add and both halves of a Hermitian result.
    pub gigaflops: f64,
    /// 10⁹ bytes a second, counting each operand and the result once.
    pub gigabytes_per_second: f64,
    /// The largest difference from the reference over a sample of entries, relative to the largest of them.
    pub error: f64,
    /// Whether rounding explains the error.
    pub agrees: bool,
}

/// Measures every operation. The rows of one operation are adjacent.
pub fn run(gpu: &Gpu, precision: Precision, settings: &Settings) -> Result<Vec<Row>> {
    if !(16..=2048).contains(&settings.size) {
        let cause = format!("the benchmark's size must be from 16 to 2048, not {}", settings.size);
        return Err(Error::new(ErrorKind::InvalidQuery, cause));
    }
    let mut rows = vec![];
    for case in cases::all(settings.size) {
        let measurements = measure_all(gpu, precision, &case, settings.time_per_row)?;
        rows.extend(measurements.into_iter().map(|(runner, measured)| row(&case, precision, runner, measured)));
    }
    Ok(rows)
}

fn measure_all(gpu: &Gpu, precision: Precision, case: &Case, time: Duration) -> Result<Vec<(Runner, Measurement)>> {
    let problem = Problem::new(case.work)?;
    let tuned = gpu.tuning(precision).eager();
    let on_gpu = |tuning| gpu.tuned_kernels(precision, u64::MAX, tuning);
    let mut measurements = vec![];
    if let Problem::Dense(dense) = &problem {
        match dense.measure_naive(&mut on_gpu(tuned)?, time) {
            Err(error) if error.kind() == ErrorKind::Unsupported => {}
            measured => measurements.push((Runner::Naive, measured?)),
        }
    }
    measurements.push((Runner::Gpu, problem.measure(&mut on_gpu(tuned)?, time)?));
    for variant in gpu.variants(precision).filter(|&variant| (case.compares)(variant)) {
        let measured = problem.measure(&mut on_gpu(tuned.with_only(variant))?, time)?;
        measurements.push((Runner::Variant(variant.to_string()), measured));
    }
    measurements.push((Runner::Cpu, problem.measure_on_cpu(precision, time)?));
    Ok(measurements)
}

/// A case with its seeded inputs and the reference's answer.
enum Problem {
    Dense(dense::Problem),
    Series(Box<series::Problem>),
    Sweep(sweep::Problem),
}

impl Problem {
    fn new(work: Work) -> Result<Self> {
        Ok(match work {
            Work::Dense(operation) => Self::Dense(dense::Problem::new(operation, false)?),
            Work::Hermitian(operation) => Self::Dense(dense::Problem::new(operation, true)?),
            Work::Series { spins, open } => Self::Series(Box::new(series::Problem::new(spins, open)?)),
            Work::Sweep { dimension, rows, steps } => Self::Sweep(sweep::Problem::new(dimension, rows, steps)?),
        })
    }

    fn measure(&self, kernels: &mut impl Kernels, time: Duration) -> Result<Measurement> {
        match self {
            Self::Dense(problem) => problem.measure(kernels, time),
            Self::Series(problem) => problem.measure(kernels, time),
            Self::Sweep(problem) => problem.measure(kernels, time),
        }
    }

    fn measure_on_cpu(&self, precision: Precision, time: Duration) -> Result<Measurement> {
        match precision {
            Precision::F64 => self.measure(&mut Cpu::<f64>::new(u64::MAX), time),
            Precision::F32 => self.measure(&mut Cpu::<f32>::new(u64::MAX), time),
        }
    }
}

fn is_rounding(error: f64, precision: Precision) -> bool {
    let tolerance = match precision {
        Precision::F64 => 1e-11,
        Precision::F32 => 2e-4,
    };
    error <= tolerance
}

fn row(case: &Case, precision: Precision, runner: Runner, Measurement { seconds, error }: Measurement) -> Row {
    Row {
        operation: case.name,
        shape: case.work.to_string(),
        runner,
        seconds,
        gigaflops: case.work.flops() as f64 / seconds / 1e9,
        gigabytes_per_second: case.work.bytes(precision) as f64 / seconds / 1e9,
        error,
        agrees: is_rounding(error, precision),
    }
}
