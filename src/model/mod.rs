//! What a user describes: wires, steps, classical variables and factors, checked for validity.

mod actions;
mod alphabets;
mod assemble;
mod builder;
mod builtin;
mod channels;
mod checked;
mod density;
mod formula;
mod gates;
mod lookup;
mod matrix;
mod probe;
mod records;
mod spectral;
mod step;
mod summary;
#[cfg(test)]
mod tests;

pub(crate) use actions::check_channel;
pub use builder::ModelBuilder;
pub(crate) use builtin::{builtin, builtin_names};
pub use checked::Model;
pub(crate) use checked::{Action, Constraint, Instruction, Name, NameId, Operation, Selector, Variable, Wire, WireId};
pub(crate) use gates::Gate;
pub(crate) use lookup::split_write;
pub(crate) use matrix::Matrix;
pub use records::Records;
pub(crate) use records::{Line, Outcomes, RecordRow, RecordSource, RecordTable, UNKNOWN};
pub(crate) use spectral::propagator;
pub use step::{Factor, Step};
pub(crate) use step::{MOST_NESTED_REPEATS, place};
pub use summary::{NameSummary, StepCount, Summary, WireSummary};
