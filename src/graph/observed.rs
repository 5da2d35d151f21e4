//! Evidence with its names resolved: the values that a program's registers are loaded from.

use std::collections::BTreeMap;

use super::{Pattern, Seen};
use crate::model::{NameId, RecordTable, Variable};

#[derive(Clone, Default)]
pub(crate) struct Observed {
    pub names: BTreeMap<NameId, Values>,
}

#[derive(Clone)]
pub(crate) enum Values {
    /// By write; the same in every row.
    Few(BTreeMap<usize, usize>),
    /// A table of one row serves every row.
    Record(RecordTable),
}

impl Observed {
    /// The number of records in the batch.
    pub fn rows(&self) -> usize {
        let rows = |values: &Values| match values {
            Values::Few(_) => 1,
            Values::Record(table) => table.rows,
        };
        self.names.values().map(rows).max().unwrap_or(1)
    }

    /// At most how many values one record knows.
    pub fn known_count(&self) -> usize {
        let count = |values: &Values| match values {
            Values::Few(values) => values.len(),
            Values::Record(table) => table.length,
        };
        self.names.values().map(count).sum()
    }

    pub fn value(&self, row: usize, variable: Variable) -> Option<usize> {
        match self.names.get(&variable.name)? {
            Values::Few(values) => values.get(&variable.write).copied(),
            Values::Record(table) => usize::try_from(row_of(table, row)[variable.write]).ok(),
        }
    }

    /// All writes of a recorded name, negative where unknown.
    pub fn record(&self, row: usize, name: NameId) -> Option<&[i32]> {
        match self.names.get(&name)? {
            Values::Few(_) => None,
            Values::Record(table) => Some(row_of(table, row)),
        }
    }

    pub fn patterns(&self) -> BTreeMap<NameId, Pattern> {
        let pattern = |values: &Values| match values {
            Values::Few(values) => Pattern::Few(values.keys().copied().collect()),
            Values::Record(table) => {
                let seen = |value: &i32| if *value < 0 { Seen::Never } else { Seen::Always };
                let mut pattern: Vec<Seen> = row_of(table, 0).iter().map(seen).collect();
                for row in 1..table.rows {
                    pattern.iter_mut().zip(row_of(table, row)).for_each(|(all, value)| *all = all.join(seen(value)));
                }
                Pattern::Record(pattern.into())
            }
        };
        self.names.iter().map(|(&name, values)| (name, pattern(values))).collect()
    }
}

fn row_of(table: &RecordTable, row: usize) -> &[i32] {
    &table.values[row.min(table.rows - 1) * table.length..][..table.length]
}
