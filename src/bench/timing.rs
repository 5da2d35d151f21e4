//! How a row is timed, and how its error is measured.

use std::time::{Duration, Instant};

use crate::error::Result;
use crate::tensor::C64;

#[derive(Clone, Copy)]
pub(super) struct Measurement {
    pub seconds: f64,
    pub error: f64,
}

/// The least time of one run, over rounds in which `run_times` does a number of runs and waits for them. Short
/// rounds are lengthened, so that the wait does not count.
pub(super) fn best_seconds(time: Duration, mut run_times: impl FnMut(u32) -> Result<()>) -> Result<f64> {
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

/// The largest difference relative to the largest wanted entry, or NaN if any entry is.
pub(super) fn relative_error(got: impl IntoIterator<Item = C64>, want: &[C64]) -> f64 {
    let largest = want.iter().map(|entry| entry.norm()).fold(0.0, f64::max);
    let differences = got.into_iter().zip(want).map(|(got, want)| (got - want).norm().abs());
    differences.max_by(f64::total_cmp).map_or(f64::NAN, |difference| difference / largest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_or_missing_number_shows_in_the_error() {
        let want = [C64::new(4.0, 0.0), C64::ONE];
        assert_eq!(relative_error([want[0], C64::ZERO], &want), 0.25);
        assert!(relative_error([C64::new(f64::NAN, 0.0), C64::ONE], &want).is_nan());
        assert!(relative_error([], &want).is_nan());
    }
}
