//! Evidence with its names resolved: the values that a program's registers are loaded from.

use std::collections::BTreeMap;
use std::ops::{BitAnd, BitOr};
use std::sync::Arc;

use super::{KnownWrites, Seen};
use crate::model::{NameId, RealTable, RecordRow, RecordTable, Variable};

#[derive(Clone, Default)]
pub(crate) struct Observed {
    pub names: BTreeMap<NameId, Values>,
    /// Only a tape takes these two.
    pub reals: BTreeMap<NameId, RealTable>,
    /// `[writes, values]`.
    pub weights: BTreeMap<NameId, Arc<[f64]>>,
    /// How often each record was seen, unless each was once.
    pub counts: Option<Arc<[f64]>>,
    /// Of records that may not mean what they were meant to.
    pub notes: Vec<String>,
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
        self.names.values().map(rows).chain(self.reals.values().map(|table| table.rows)).max().unwrap_or(1)
    }

    pub fn needs_a_tape(&self) -> bool {
        !self.reals.is_empty() || !self.weights.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && !self.needs_a_tape()
    }

    pub fn count_of(&self, row: usize) -> f64 {
        self.counts.as_ref().map_or(1.0, |counts| counts[row.min(counts.len() - 1)])
    }

    /// log₁₀ of the probability of the whole batch, from that of each record.
    pub fn log10_of_all(&self, each: impl IntoIterator<Item = f64>) -> f64 {
        let counted = each.into_iter().enumerate().map(|(row, log10)| (self.count_of(row), log10));
        counted.filter(|&(count, _)| count > 0.0).map(|(count, log10)| count * log10).sum()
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
            Values::Record(table) => table.row(row).value(variable.write),
        }
    }

    /// All writes of a recorded name, negative where unknown.
    pub fn record(&self, row: usize, name: NameId) -> Option<RecordRow<'_>> {
        match self.names.get(&name)? {
            Values::Few(_) => None,
            Values::Record(table) => Some(table.row(row)),
        }
    }

    /// The last write to a name that the first record knows.
    pub fn last_known(&self, name: NameId) -> Option<usize> {
        match self.names.get(&name)? {
            Values::Few(values) => values.keys().next_back().copied(),
            Values::Record(table) => (0..table.length).rfind(|&write| table.row(0).value(write).is_some()),
        }
    }

    /// One record of the batch.
    pub fn only(&self, row: usize) -> Self {
        let only_row = |(&name, values): (&NameId, &Values)| match values {
            Values::Record(table) if table.rows > 1 => {
                (name, Values::Record(RecordTable::new(1, table.length, table.row(row).to_vec())))
            }
            _ => (name, values.clone()),
        };
        let only_reals = |(&name, table): (&NameId, &RealTable)| {
            (name, RealTable::new(table.length, table.row(row).values().collect()))
        };
        let reals = self.reals.iter().map(only_reals).collect();
        Self {
            names: self.names.iter().map(only_row).collect(),
            reals,
            weights: self.weights.clone(),
            ..Self::default()
        }
    }

    pub fn patterns(&self) -> BTreeMap<NameId, KnownWrites> {
        let pattern = |values: &Values| match values {
            Values::Few(values) => KnownWrites::Few(values.keys().copied().collect()),
            Values::Record(table) => KnownWrites::Record(seen_in(table).into()),
        };
        self.names.iter().map(|(&name, values)| (name, pattern(values))).collect()
    }
}

fn seen_in(table: &RecordTable) -> Vec<Seen> {
    match table.values() {
        _ if !table.may_have_gaps() => vec![Seen::Always; table.length],
        RecordRow::Narrow(values) => seen_in_columns(values, table.length),
        RecordRow::Broad(values) => seen_in_columns(values, table.length),
    }
}

/// The sign bit marks a gap, so joining the bits of a column tells whether any row has one there, and whether all do.
fn seen_in_columns<T>(values: &[T], length: usize) -> Vec<Seen>
where
    T: Copy + BitOr<Output = T> + BitAnd<Output = T> + Into<i32>,
{
    let mut in_any = values[..length].to_vec();
    let mut in_all = in_any.clone();
    for row in values[length..].chunks_exact(length) {
        for ((any, all), &value) in in_any.iter_mut().zip(&mut in_all).zip(row) {
            *any = *any | value;
            *all = *all & value;
        }
    }
    let seen = |(any, all): (T, T)| match () {
        () if all.into() < 0 => Seen::Never,
        () if any.into() < 0 => Seen::Sometimes,
        () => Seen::Always,
    };
    in_any.into_iter().zip(in_all).map(seen).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_write_is_seen_always_sometimes_or_never() {
        for large in [2, 300] {
            let table = RecordTable::new(3, 4, vec![0, -1, 1, -1, large, 1, 0, -5, 1, 0, -1, -1]);
            assert_eq!(matches!(table.row(0), RecordRow::Narrow(_)), large == 2);
            assert_eq!(seen_in(&table), [Seen::Always, Seen::Sometimes, Seen::Sometimes, Seen::Never]);
            assert_eq!(seen_in(&RecordTable::new(2, 2, vec![0, 1, large, 0])), [Seen::Always; 2]);
        }
    }
}
