//! The evidence of some records, as a tape reads it. Every value is a real number, and NaN where it is unknown.

use std::collections::BTreeMap;

use crate::graph::{Observed, Values};
use crate::model::{NameId, RealRow, RecordRow, Variable};
use crate::program::tape::Reading;

/// The value of a variable for the record with this number in a batch.
pub(super) type Given<'a> = &'a (dyn Fn(usize, Variable) -> f64 + Sync);

#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub observed: &'a Observed,
    /// The row of the batch's first record.
    pub first: usize,
    pub records: usize,
    /// It takes the place of the recorded values.
    pub given: Option<Given<'a>>,
}

/// All writes to one name in one record.
#[derive(Clone, Copy)]
pub(super) enum Column<'a> {
    Unknown,
    Few(&'a BTreeMap<usize, usize>),
    Whole(RecordRow<'a>),
    Real(RealRow<'a>),
    Given(Given<'a>, usize, NameId),
}

impl Column<'_> {
    #[inline]
    pub fn at(self, write: usize) -> f64 {
        match self {
            Self::Unknown => f64::NAN,
            Self::Few(values) => values.get(&write).map_or(f64::NAN, |&value| value as f64),
            Self::Whole(values) => values.value(write).map_or(f64::NAN, |value| value as f64),
            Self::Real(values) => values.at(write),
            Self::Given(given, record, name) => given(record, Variable { name, write }),
        }
    }
}

impl<'a> Source<'a> {
    pub fn column(&self, record: usize, name: NameId) -> Column<'a> {
        match (self.given, self.observed.reals.get(&name), self.observed.names.get(&name)) {
            (Some(given), ..) => Column::Given(given, record, name),
            (_, Some(table), _) => Column::Real(table.row(self.first + record)),
            (.., Some(Values::Record(table))) => Column::Whole(table.row(self.first + record)),
            (.., Some(Values::Few(values))) => Column::Few(values),
            _ => Column::Unknown,
        }
    }

    /// One for each site.
    pub fn values(&self, record: usize, reading: &Reading, pass: usize) -> Vec<f64> {
        reading.sites.iter().map(|site| self.column(record, site.first.name).at(site.in_pass(pass).write)).collect()
    }

    /// The soft evidence on a variable with this many values.
    pub fn weights(&self, variable: Variable, size: usize) -> Option<&'a [f64]> {
        self.observed.weights.get(&variable.name).map(|weights| &weights[variable.write * size..][..size])
    }
}
