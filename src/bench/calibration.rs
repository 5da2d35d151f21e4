//! Draws conclusions from the benchmark, and remembers them.

use std::path::{Path, PathBuf};

use super::cases::{MATRIX_PRODUCT, MATRIX_TIMES_VECTOR, VECTOR_TIMES_MATRIX};
use super::{Problem, Row, Runner, Settings, Work, is_rounding};
use crate::backend::{Adapter, Calibration, Dense, Gpu, Precision, Tuning, TuningFile, Variant};
use crate::error::{Error, ErrorKind, Result};

/// Ranks the variants by the rows of [`run`](super::run), and times ever larger products with the best of them, to find
/// where the GPU overtakes the CPU. Fails if any result disagrees with the reference.
pub fn calibrate(gpu: &Gpu, precision: Precision, settings: &Settings, rows: &[Row]) -> Result<Calibration> {
    if let Some(wrong) = rows.iter().find(|row| !row.agrees) {
        return Err(disagreement(wrong.operation, &wrong.runner, precision));
    }
    let tiles = best_tiles(rows);
    let tuning = gpu.tuning(precision).with_tiles(&tiles).eager();
    let least_worthwhile_product = overtaking_side(|side| {
        let problem = Problem::new(Work::Dense(Dense::Product { batches: 1, rows: side, columns: side, terms: side }))?;
        let time = settings.time_per_row / 2;
        let on_gpu = problem.measure(&mut gpu.tuned_kernels(precision, u64::MAX, tuning)?, time)?;
        if !is_rounding(on_gpu.error, precision) {
            return Err(disagreement(MATRIX_PRODUCT, &Runner::Gpu, precision));
        }
        let seconds = [on_gpu.seconds, problem.measure_on_cpu(precision, time)?.seconds];
        let is_last = side >= settings.size && seconds[0].max(seconds[1]) >= time.as_secs_f64();
        Ok(Race { gpu_wins: seconds[0] < seconds[1], is_last })
    })?;
    Ok(Calibration { tiles, least_worthwhile_product: least_worthwhile_product.map(|side| (side as u64).pow(3)) })
}

fn disagreement(operation: &str, runner: &Runner, precision: Precision) -> Error {
    Error::new(ErrorKind::Device, format!("{operation} in {precision} ({runner}) disagrees with the reference"))
        .advise("update the GPU's driver, or use the cpu backend")
}

/// Tiles of several rows by their speed on a matrix, and then the others by their speed on a vector.
pub(super) fn best_tiles(rows: &[Row]) -> Vec<String> {
    let seconds = |operation: &str, variant: Variant| {
        let runner = Runner::Variant(variant.to_string());
        rows.iter().find(|row| row.operation == operation && row.runner == runner).map(|row| row.seconds)
    };
    let rank = |variant: Variant| {
        let one_row = variant.tile().0 == 1;
        let operations: &[&str] = match variant {
            // It is chosen only for sums along contiguous entries.
            _ if variant.shares_sums() => &[MATRIX_TIMES_VECTOR],
            _ if one_row => &[MATRIX_TIMES_VECTOR, VECTOR_TIMES_MATRIX],
            _ => &[MATRIX_PRODUCT],
        };
        let ratio = |operation: &&str| Some(seconds(operation, variant)? / seconds(operation, Variant::DIRECT)?);
        let best = operations.iter().filter_map(ratio).min_by(f64::total_cmp)?;
        (best < 1.0).then_some((one_row, best, variant))
    };
    let mut ranked: Vec<_> = Tuning::VARIANTS.into_iter().filter_map(rank).collect();
    ranked.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    ranked.into_iter().map(|(.., variant)| variant.to_string()).collect()
}

pub(super) struct Race {
    pub gpu_wins: bool,
    /// A larger one would take too long.
    pub is_last: bool,
}

/// The side from which the GPU wins: twice in a row, since once may be noise, or else in the last race.
pub(super) fn overtaking_side(mut race: impl FnMut(usize) -> Result<Race>) -> Result<Option<usize>> {
    let mut winning_since = None;
    for side in [32, 64, 128, 256, 512, 1024, 2048] {
        let Race { gpu_wins, is_last } = race(side)?;
        if gpu_wins && winning_since.is_some() {
            break;
        }
        winning_since = gpu_wins.then_some(side);
        if is_last {
            break;
        }
    }
    Ok(winning_since)
}

/// Saves calibrations for [`Gpu::new`] and [`Gpu::open`] to find, and returns the file: `QFG_TUNING` if that is set,
/// and else `qfg/tuning.json` in the user's configuration folder. Other entries in it are kept.
///
/// A file from a newer version is left as it is, with an error of kind [`ErrorKind::Unsupported`].
pub fn remember(adapter: &Adapter, calibrations: &[(Precision, Calibration)]) -> Result<PathBuf> {
    let path = TuningFile::path().ok_or_else(|| {
        Error::new(ErrorKind::Unsupported, "there is no configuration folder to save the tuning in")
            .advise("set QFG_TUNING to a file's path")
    })?;
    remember_in(&path, adapter, calibrations).map(|()| path)
}

pub(super) fn remember_in(path: &Path, adapter: &Adapter, calibrations: &[(Precision, Calibration)]) -> Result<()> {
    let mut file = TuningFile::read(path);
    calibrations.iter().for_each(|(precision, calibration)| file.set(adapter, *precision, calibration));
    file.save(path)
}
