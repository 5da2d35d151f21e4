//! The limits on a program, which keep a short file from taking unbounded time or memory.

use crate::error::{Error, ErrorKind, Result};

/// Blocks and parentheses within each other, and blocks and gate calls within each other.
pub(super) const MOST_NESTING: usize = 100;
pub(super) const MOST_INCLUDE_DEPTH: usize = 16;
/// Qubits, bits, and the width of an integer.
pub(super) const MOST_WIDTH: usize = 1_000_000;
/// Steps of the model, and also nodes of its classical logic.
pub(super) const MOST_STEPS: usize = 1_000_000;
/// Entries of all the distinct tensors together, which is 512 MiB.
pub(super) const MOST_ENTRIES: usize = 1 << 25;
/// Statements run, expressions evaluated and bits computed.
pub(super) const MOST_WORK: usize = 20_000_000;

pub(super) fn ensure_within(amount: usize, limit: usize, what: &str) -> Result<()> {
    if amount <= limit {
        return Ok(());
    }
    Err(Error::new(ErrorKind::TooLarge, format!("the program passes the limit of {limit} {what}")))
}

#[derive(Default)]
pub(super) struct Budget {
    spent: usize,
}

impl Budget {
    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.spent = self.spent.saturating_add(work);
        self.foresee(0)
    }

    /// Refuses now what is certain to be refused later.
    pub fn foresee(&self, work: usize) -> Result<()> {
        ensure_within(self.spent.saturating_add(work), MOST_WORK, "operations when unrolled")
    }
}
