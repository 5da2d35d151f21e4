//! What a user describes: wires, steps, classical variables and factors, checked for validity.

mod actions;
mod alphabets;
mod assemble;
mod axes;
mod builder;
mod builtin;
mod channels;
mod checked;
mod dense_slices;
mod density;
mod evolution;
mod expression;
mod gates;
mod lookup;
mod matrix;
mod naming;
mod parameters;
mod placing;
mod probe;
mod recipe;
pub(crate) mod records;
mod signals;
mod sloped_steps;
mod sparse_root;
mod sparse_slices;
mod spectral;
mod step;
mod summary;
#[cfg(test)]
mod tests;
mod timing;
mod validity;

pub(crate) use actions::check_channel;
pub use builder::ModelBuilder;
pub(crate) use channels::standard_channel;
pub use checked::Model;
pub(crate) use checked::{
    Action, Constraint, Detail, Instruction, Name, NameId, Operation, Selector, Variable, Wire, WireId,
};
pub use expression::Expression;
pub(crate) use expression::{Clock, Definitions, Evaluator, Parameter, Source};
pub(crate) use gates::{Gate, Vendor};
pub(crate) use lookup::split_write;
pub(crate) use matrix::Matrix;
pub(crate) use recipe::Recipe;
pub use records::{Counts, RecordValues, Records};
pub(crate) use records::{Line, Outcomes, RealRow, RealTable, RecordRow, RecordSource, RecordTable, UNKNOWN};
pub(crate) use spectral::propagator;
pub(crate) use step::place;
pub use step::{Factor, Step};
pub use summary::{NameSummary, StepCount, Summary, WireSummary};
