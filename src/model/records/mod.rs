//! Observed values for all the writes to a name, and how a table of them fits a model.

mod fit;
mod given;
mod outcomes;
mod source;
mod table;

pub use given::Records;
pub(crate) use outcomes::{Outcomes, RecordRow, UNKNOWN};
pub(crate) use source::{Line, RecordSource};
pub(crate) use table::RecordTable;
