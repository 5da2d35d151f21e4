//! How much memory this process can count on.

use std::sync::OnceLock;

use sysinfo::System;

use crate::error::{Error, ErrorKind, Remedy, Result};

const ALWAYS_FITS: f64 = 1e6;

/// The memory that was available on first use, within any container limit.
pub(crate) fn available_bytes() -> u64 {
    /// For systems that do not say.
    const ASSUMED: u64 = 4 << 30;
    static AVAILABLE: OnceLock<u64> = OnceLock::new();
    *AVAILABLE.get_or_init(|| {
        let mut system = System::new();
        system.refresh_memory();
        let container = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
        Some(system.available_memory().min(container)).filter(|&bytes| bytes > 0).unwrap_or(ASSUMED)
    })
}

/// Refuses to make `what` unless its bytes fit in memory.
pub(crate) fn ensure_fits(what: &str, bytes: f64) -> Result<()> {
    if bytes <= ALWAYS_FITS || bytes <= available_bytes() as f64 {
        return Ok(());
    }
    let (needed, available) = (format_bytes(bytes), format_bytes(available_bytes() as f64));
    Err(Error::new(ErrorKind::TooLarge, format!("{what} needs {needed} of memory, and {available} is available")))
}

/// As [`ensure_fits`], for a tensor that counts against the budget too.
pub(crate) fn ensure_within(budget_bytes: f64, what: &str, bytes: f64) -> Result<()> {
    if bytes <= budget_bytes.max(ALWAYS_FITS) {
        return ensure_fits(what, bytes);
    }
    let (needed, budget) = (format_bytes(bytes), format_bytes(budget_bytes));
    let cause = format!("{what} needs {needed} of memory, and the budget is {budget}");
    Err(Error::new(ErrorKind::TooLarge, cause).remedy(Remedy::MoreMemory))
}

pub(crate) fn format_bytes(bytes: f64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = (bytes.max(1.0).log2() / 10.0) as usize;
    match UNITS.get(power) {
        Some(unit) if power == 0 => format!("{bytes:.0} {unit}"),
        Some(unit) => format!("{:.1} {unit}", bytes / 1024f64.powi(power as i32)),
        None => format!("2^{:.0} bytes", bytes.log2()),
    }
}
