//! Records that fit a name.

use super::outcomes::{Outcomes, RecordRow};

/// One record in each row. Each value is within its write's alphabet, or negative.
#[derive(Clone, Debug)]
pub(crate) struct RecordTable {
    pub rows: usize,
    /// The number of writes to the name.
    pub length: usize,
    pub(super) values: Outcomes,
    pub(super) may_have_gaps: bool,
}

impl RecordTable {
    /// From row-major values.
    pub fn new(rows: usize, length: usize, values: Vec<i32>) -> Self {
        debug_assert_eq!(values.len(), rows * length);
        let values = Outcomes::from(values);
        Self { rows, length, may_have_gaps: values.extent().has_gaps, values }
    }

    /// All rows, one after another.
    pub fn values(&self) -> RecordRow<'_> {
        self.values.all()
    }

    /// A table of one row serves every row.
    pub fn row(&self, row: usize) -> RecordRow<'_> {
        let start = row.min(self.rows - 1) * self.length;
        self.values().slice(start..start + self.length)
    }

    /// If not, every value is known.
    pub fn may_have_gaps(&self) -> bool {
        self.may_have_gaps
    }

    /// Whether every known value is 1, and there is one.
    pub fn has_only_ones(&self) -> bool {
        let mut known = (0..self.values().len()).filter_map(|at| self.values().value(at)).peekable();
        known.peek().is_some() && known.all(|value| value == 1)
    }

    /// The value of one write in each record, to be filled in. None may be made unknown.
    pub fn column_mut(&mut self, write: usize) -> impl Iterator<Item = &mut i32> {
        self.values.make_mut().iter_mut().skip(write).step_by(self.length)
    }
}
