//! Runs work on a thread of its own, so that Python goes on, shows progress and hears Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::errors::{OrRaise, with_kind};

const PATIENCE: Duration = Duration::from_millis(50);
/// The main thread of the command line has this much.
const STACK_BYTES: usize = 8 << 20;

static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();

/// What a job and the thread that waits for it tell each other.
#[derive(Default)]
pub struct Signals {
    pub stop: Arc<AtomicBool>,
    /// A job that saves itself is waited for after it has been told to stop.
    pub saves: bool,
    /// The bits of the share that is done.
    done: AtomicU64,
    words: Mutex<String>,
}

impl Signals {
    pub fn new(saves: bool) -> Arc<Self> {
        Arc::new(Self { saves, ..Self::default() })
    }

    pub fn set_done(&self, share: f64) {
        self.done.store(share.to_bits(), Relaxed);
    }

    pub fn say(&self, words: String) {
        *locked(&self.words) = words;
    }
}

/// A job that has panicked leaves nothing half done that a later one could not bear.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn note_this_process() {
    FIRST_PROCESS.get_or_init(std::process::id);
}

/// A fork copies rayon's global pool but not its threads, so a child needs a pool of its own.
pub fn is_forked() -> bool {
    FIRST_PROCESS.get() != Some(&std::process::id())
}

fn pool_of_this_child() -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);

    let mut known = locked(&POOL);
    if let Some((_, pool)) = known.filter(|known| known.0 == std::process::id()) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new().stack_size(STACK_BYTES).build().map_err(std::io::Error::other)?;
    Ok(known.insert((std::process::id(), Box::leak(Box::new(pool)))).1)
}

fn raised<T>(done: std::thread::Result<qfg::Result<T>>) -> PyResult<T> {
    let bug = |panic: Box<dyn std::any::Any + Send>| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        with_kind(format!("this is a bug in qfg: {}", cause.unwrap_or("it panicked")), "Bug")
    };
    done.map_err(bug)?.or_raise()
}

/// For work that is known to be short, which a new thread would slow down.
pub fn run_here<T: Send>(py: Python<'_>, work: impl FnOnce() -> qfg::Result<T> + Send) -> PyResult<T> {
    raised(py.detach(|| catch_unwind(AssertUnwindSafe(work))))
}

/// Now and then `watch` is called with the share that is done, and with what the job has said. After Ctrl-C the job
/// is left to stop by itself.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    signals: &Signals,
    watch: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce() -> qfg::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    // Nobody may be listening any more.
    let job = move || drop(sender.send(catch_unwind(AssertUnwindSafe(work))));
    if is_forked() {
        pool_of_this_child()?.spawn(job);
    } else {
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn(job)?;
    }
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(PATIENCE)) {
            Ok(done) => return raised(done),
            Err(RecvTimeoutError::Disconnected) => return raised(Err(Box::new("its thread has ended"))),
            Err(RecvTimeoutError::Timeout) => {}
        }
        let news = (f64::from_bits(signals.done.load(Relaxed)), locked(&signals.words).clone());
        if let Err(interrupt) =
            py.check_signals().and_then(|()| watch.map_or(Ok(()), |watch| watch.call1(news).map(drop)))
        {
            signals.stop.store(true, Relaxed);
            if signals.saves {
                py.detach(move || drop(receiver.recv()));
            }
            return Err(interrupt);
        }
    }
}

/// For work that cannot be told to stop, and has no progress.
pub fn run_plain<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> qfg::Result<T> + Send + 'static,
) -> PyResult<T> {
    run(py, &Signals::default(), None, work)
}
