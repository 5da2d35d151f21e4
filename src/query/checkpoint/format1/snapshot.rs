//! The state of a run, and its results.

use serde::Deserialize;

use super::tensors::{Complex, Stored, Wide, complexes};
use super::variables::Variable;
use crate::backend;
use crate::tensor::{self, stored};

/// `counters` has one count for each loop that was running, outermost first:
///
/// | task | counters |
/// |---|---|
/// | `Sum` | the record among this rank's; 0 in the prologue, or 1 + the slice among this rank's; the step |
/// | `Batch` | the group of records that agree outside the loop, in the order of those values; the batch of 2048 in it |
/// | `Follow`, `Trajectory` | 0 in the prologue, and then its step; or 1 in the loop |
///
/// A step that is a stepped `Advance` adds its pass and the step within that. Other loops keep theirs in `midway`.
#[derive(Deserialize)]
pub(super) struct Snapshot {
    counters: Vec<usize>,
    midway: Option<Midway>,
    values: Vec<(usize, Saved)>,
    registers: Vec<Cell>,
    row: usize,
    sums: Vec<Accumulator>,
    report: Report,
    time_done: f64,
}

impl From<Snapshot> for backend::Snapshot {
    fn from(old: Snapshot) -> Self {
        Self {
            counters: old.counters,
            midway: old.midway.map(Into::into),
            values: old.values.into_iter().map(|(number, item)| (number, item.into())).collect(),
            registers: old.registers.into_iter().map(Into::into).collect(),
            record: old.row,
            sums: old.sums.into_iter().map(Into::into).collect(),
            outputs: old.report.into(),
            time_done: old.time_done,
        }
    }
}

/// The passes that a loop has done, and its state after them.
#[derive(Deserialize)]
enum Midway {
    Sweep(usize, Rows),
    Stepped(usize, Exported),
}

impl From<Midway> for backend::Midway {
    fn from(old: Midway) -> Self {
        match old {
            Midway::Sweep(passes_done, states) => Self::Sweep(passes_done, states.into()),
            Midway::Stepped(passes_done, state) => Self::Stepped(passes_done, state.into()),
        }
    }
}

#[derive(Deserialize)]
struct Rows {
    entries: Vec<Complex>,
    exponents: Vec<i64>,
}

impl From<Rows> for backend::States {
    fn from(old: Rows) -> Self {
        let entries = old.entries.into_flattened();
        Self {
            width: entries.len() / old.exponents.len().max(1),
            entries,
            exponents: old.exponents,
            exponent_per_entry: false,
        }
    }
}

#[derive(Deserialize)]
enum Saved {
    Constant(usize),
    Computed(Exported),
}

impl From<Saved> for backend::Saved {
    fn from(old: Saved) -> Self {
        match old {
            Saved::Constant(constant) => Self::Constant(constant),
            Saved::Computed(buffer) => Self::Computed(buffer.into()),
        }
    }
}

#[derive(Deserialize)]
enum Exported {
    Scaled(Stored),
    Wide(Vec<Wide>),
}

impl From<Exported> for backend::Exported {
    fn from(old: Exported) -> Self {
        match old {
            Exported::Scaled(tensor) => Self::Scaled(tensor.into()),
            Exported::Wide(entries) => Self::Wide(entries.into_iter().map(Into::into).collect()),
        }
    }
}

#[derive(Deserialize)]
struct Cell {
    variable: Option<Variable>,
    value: Option<usize>,
}

impl From<Cell> for backend::Cell {
    fn from(old: Cell) -> Self {
        Self { variable: old.variable.map(Into::into), value: old.value }
    }
}

#[derive(Deserialize)]
enum Accumulator {
    Empty,
    Whole(Stored),
    Sum { entries: Vec<Complex>, exponent: i64 },
}

impl From<Accumulator> for backend::Accumulator {
    fn from(old: Accumulator) -> Self {
        match old {
            Accumulator::Empty => Self::Empty,
            Accumulator::Whole(tensor) => Self::Whole(tensor.into()),
            Accumulator::Sum { entries, exponent } => Self::Sum { entries: complexes(entries), exponent },
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Report {
    array: Option<Stored>,
    totals: Vec<Wide>,
    expectations: Vec<f64>,
    marginals: Vec<(usize, Series<f64>)>,
    draws: Vec<(usize, Series<u32>)>,
    log10_probabilities: Vec<f64>,
    irregularity: f64,
    underflowed: bool,
}

/// All but the totals was of a single record. A followed loop had its norms as the totals.
impl From<Report> for backend::Outputs {
    fn from(old: Report) -> Self {
        let mut totals: Vec<tensor::Wide> = old.totals.into_iter().map(Into::into).collect();
        let mut norms = Vec::new();
        if !old.expectations.is_empty() {
            norms = totals;
            totals = norms.last().copied().into_iter().collect();
        }
        let report = backend::Report {
            array: old.array.map(stored::Stored::from).filter(|array| array.0.entries().len() > 1),
            norms,
            expectations: old.expectations,
            imaginary_parts: Vec::new(),
            marginals: old.marginals.into_iter().map(|(number, item)| (number, item.into())).collect(),
            draws: old.draws.into_iter().map(|(number, item)| (number, item.into())).collect(),
            log10_probabilities: old.log10_probabilities,
            irregularity: old.irregularity,
        };
        let reports = (totals.len() <= 1).then_some((0, report)).into_iter().collect();
        Self { totals, reports, underflowed: old.underflowed, solved_on_the_host: false }
    }
}

#[derive(Deserialize)]
struct Series<T> {
    first: Variable,
    stride: usize,
    width: usize,
    values: Vec<T>,
}

impl<T> From<Series<T>> for backend::PerWrite<T> {
    fn from(old: Series<T>) -> Self {
        Self { first: old.first.into(), stride: old.stride, width: old.width, values: old.values }
    }
}
