//! The cells of a text as strings of bits, which only the number of writes can tell from numbers.

use std::ops::Range;

use super::table::RecordTable;
use crate::error::{Error, ErrorKind, Result};

#[derive(Debug, Default)]
pub(crate) struct BitStrings {
    pub rows: usize,
    /// `None` for one that has anything else.
    pub columns: Vec<Option<BitColumn>>,
}

#[derive(Debug, Default)]
pub(crate) struct BitColumn {
    /// Of its first string.
    pub length: usize,
    /// Row after row.
    pub bits: Vec<i32>,
    /// Whether some string starts with a 0 that a number would not have.
    pub has_leading_zero: bool,
    /// Present if some string has another length.
    pub unequal: Option<Error>,
}

impl BitStrings {
    /// `None` unless all these columns have strings of bits.
    pub fn picked(&self, columns: Range<usize>) -> Option<Vec<&BitColumn>> {
        let picked: Vec<&BitColumn> = self.columns.get(columns)?.iter().map(Option::as_ref).collect::<Option<_>>()?;
        picked.iter().any(|column| column.length > 1).then_some(picked)
    }

    /// The strings of a row make one record. If there is just one row, each may be a record.
    pub(super) fn fit(&self, columns: &[&BitColumn], name: &str, writes: usize) -> Result<RecordTable> {
        if let Some(unequal) = columns.iter().find_map(|column| column.unequal.clone()) {
            return Err(unequal);
        }
        let total: usize = columns.iter().map(|column| column.length).sum();
        if total != writes && (self.rows > 1 || columns.iter().any(|column| column.length != writes)) {
            let found = if self.rows > 1 { total } else { columns[0].length };
            let cause = format!("a string has {found} bits, but `{name}` is written {writes} times");
            return Err(Error::new(ErrorKind::Shape, cause));
        }
        let cells =
            (0..self.rows).flat_map(|row| columns.iter().map(move |own| &own.bits[row * own.length..][..own.length]));
        Ok(RecordTable::new(self.rows * total / writes, writes, cells.flatten().copied().collect()))
    }
}
