//! How much work goes into one submission, from how long the earlier ones took.

use std::time::Duration;

/// Far below the two seconds after which Windows resets a GPU, and far above what a submission itself costs.
const WANTED_TIME: Duration = Duration::from_millis(50);
/// Kernels differ in what a unit of work takes, so one quick submission proves little.
const MOST_GROWTH: f64 = 4.0;

/// Work is in the units of the tuning's `dispatch_work`.
pub(super) struct Pace {
    pub work: usize,
    least: usize,
}

impl Pace {
    /// It starts at the work of the largest dispatch, which any adapter takes in time.
    pub fn new(dispatch_work: usize) -> Self {
        Self { work: dispatch_work, least: dispatch_work / 16 }
    }

    /// A submission of this much work took `time` or, if it had ended before anyone looked, no longer than that.
    pub fn observe(&mut self, work: usize, time: Duration, was_waited_for: bool) {
        let in_time = work as f64 * (WANTED_TIME.as_secs_f64() / time.as_secs_f64()).min(MOST_GROWTH);
        if time <= WANTED_TIME {
            self.work = self.work.max(in_time as usize);
        } else if was_waited_for {
            self.work = self.work.min(in_time as usize).max(self.least);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times of full submissions on a device that does this much work a second.
    fn seconds(pace: &mut Pace, rate: f64, submissions: usize) -> Vec<f64> {
        let submit = |_| {
            let seconds = pace.work as f64 / rate;
            pace.observe(pace.work, Duration::from_secs_f64(seconds), true);
            seconds
        };
        (0..submissions).map(submit).collect()
    }

    #[test]
    fn submissions_grow_on_a_fast_device_and_shrink_at_once_when_work_gets_slower() {
        let mut pace = Pace::new(1 << 30);
        let fast = seconds(&mut pace, 2e12, 6);
        assert!(fast.iter().all(|&seconds| seconds < 0.051) && fast[5] > 0.049, "{fast:?}");
        let slow = seconds(&mut pace, 1e11, 2);
        assert!((slow[1] - 0.05).abs() < 1e-3, "{slow:?}");
    }

    #[test]
    fn a_late_host_or_a_tiny_submission_changes_nothing() {
        let mut pace = Pace::new(1 << 30);
        pace.observe(1 << 30, Duration::from_secs(3), false);
        pace.observe(100, Duration::from_millis(1), true);
        pace.observe(0, Duration::ZERO, false);
        assert_eq!(pace.work, 1 << 30);
    }
}
