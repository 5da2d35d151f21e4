//! Observed values for all the writes to a name, and how a table of them fits a model.

mod bit_strings;
mod counts;
mod fit;
mod given;
mod outcomes;
mod reals;
mod source;
mod table;

pub(crate) use bit_strings::{BitColumn, BitStrings};
pub use counts::Counts;
pub(crate) use given::padded;
pub use given::{RecordValues, Records};
pub(crate) use outcomes::{Outcomes, RecordRow, UNKNOWN, not_an_outcome, outcome};
pub(crate) use reals::{RealRow, RealTable, Reals};
pub(crate) use source::{Line, RecordSource, place};
pub(crate) use table::RecordTable;
