//! SIGINT and SIGTERM as a request to save and stop.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// A flag that either signal sets. A second SIGINT ends the process at once; SIGTERM does not, since schedulers and
/// launchers may both pass it on.
pub fn stop_flag() -> std::io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    flag::register_conditional_default(SIGINT, Arc::clone(&stop))?;
    for signal in [SIGINT, SIGTERM] {
        flag::register_usize(signal, Arc::clone(&CAUGHT), signal as usize)?;
        flag::register(signal, Arc::clone(&stop))?;
    }
    Ok(stop)
}

/// The shell's status for a process that the caught signal ended.
pub fn exit_status() -> u8 {
    128 + CAUGHT.load(Ordering::Relaxed) as u8
}
