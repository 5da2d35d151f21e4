//! What a user describes: wires, steps, classical variables and factors, checked for validity.

mod checked;

pub use checked::Model;
pub(crate) use checked::{Action, Constraint, Instruction, Name, NameId, Operation, Selector, Variable, Wire, WireId};
