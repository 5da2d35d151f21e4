//! A progress bar on a terminal, once work has gone on long enough to need one.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use qfg::Engine;

const QUIET_FOR: Duration = Duration::from_millis(700);
const STEPS: u64 = 1000;

/// Clears its bar when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        let style =
            ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left").expect("the template is valid");
        Self(ProgressBar::with_draw_target(Some(STEPS), ProgressDrawTarget::hidden()).with_style(style))
    }

    pub fn attach(&self, engine: Engine) -> Engine {
        if !std::io::stderr().is_terminal() {
            return engine;
        }
        let (bar, start) = (self.0.clone(), Instant::now());
        engine.on_progress(move |fraction| {
            if bar.is_hidden() && start.elapsed() > QUIET_FOR {
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            bar.set_position((fraction * STEPS as f64) as u64);
        })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
