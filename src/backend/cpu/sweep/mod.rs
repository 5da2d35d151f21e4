//! Many matrix-vector steps on many vectors.
//!
//! Sweeps compute in f64 in either precision. Their steps wait on one another, so f32 would gain little, and would
//! lose digits over millions of steps.

mod blend;
mod grouped;
mod one_by_one;
mod per_entry;
mod product;
mod settle;
mod sparse;

pub(super) use self::blend::blend;
use super::simd::Level;
use crate::backend::kernels::{SmallEntries, Underflow};
use crate::backend::sweep::Sweep;

pub(crate) fn sweep(sweep: Sweep<'_>, small_entries: SmallEntries) -> Underflow {
    sweep_at_level(sweep, small_entries, Level::best())
}

pub(super) fn sweep_at_level(mut sweep: Sweep<'_>, small_entries: SmallEntries, level: Level) -> Underflow {
    if let Some(history) = &mut sweep.history {
        history.resize(sweep.symbols.len());
    }
    let lost_entries = if sweep.symbols.is_empty() {
        false
    } else if sweep.states.exponent_per_entry {
        per_entry::sweep(sweep)
    } else if grouped::suits(&sweep) {
        grouped::sweep(sweep, small_entries, level)
    } else {
        one_by_one::sweep(sweep, small_entries, level)
    };
    if lost_entries { Underflow::Possible } else { Underflow::None }
}
