//! A progress bar on a terminal, once work has gone on long enough to need one.

use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use qfg::Engine;

const QUIET_FOR: Duration = Duration::from_millis(700);
const STEPS: u64 = 1000;

/// Clears its bar when dropped.
pub struct Progress {
    bar: ProgressBar,
    runs_done: Arc<AtomicU64>,
    start: Instant,
}

impl Progress {
    /// For this many runs of a query.
    pub fn new(runs: usize) -> Self {
        let style =
            ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left").expect("the template is valid");
        let bar = ProgressBar::with_draw_target(Some(STEPS * runs as u64), ProgressDrawTarget::hidden());
        Self { bar: bar.with_style(style), runs_done: Arc::default(), start: Instant::now() }
    }

    pub fn attach(&self, engine: Engine) -> Engine {
        if !std::io::stderr().is_terminal() {
            return engine;
        }
        let (bar, runs_done, start) = (self.bar.clone(), Arc::clone(&self.runs_done), self.start);
        engine.on_progress(move |fraction| show(&bar, start, runs_done.load(Relaxed) as f64 + fraction))
    }

    pub fn end_run(&self) {
        show(&self.bar, self.start, (1 + self.runs_done.fetch_add(1, Relaxed)) as f64);
    }
}

fn show(bar: &ProgressBar, start: Instant, runs: f64) {
    if bar.is_hidden() && start.elapsed() > QUIET_FOR {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.set_position((runs * STEPS as f64) as u64);
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
