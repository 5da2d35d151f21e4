//! From a graph to a program: the contraction order, slices and memory layout.
//!
//! From the bottom up: [`builder`] keeps a graph of operations and sorts it into routines; [`term`] names their axes;
//! [`piece`] keeps a conjugate pair factored while that pays; [`close`] picks an order for a box; [`loops`] crosses
//! loops; [`descent`] walks a contraction backwards; and [`goals`] puts them together for one goal.

mod builder;
mod close;
mod descent;
mod flows;
mod frontier;
mod goals;
mod label;
mod loops;
pub(crate) mod order;
mod phase_space;
mod piece;
mod planner;
mod powers;
mod program;
mod settings;
mod shapes;
mod slicing;
mod structure;
mod summary;
mod term;

pub(crate) use goals::{Goal, Planned, plan};
pub(crate) use program::{
    Advance, Compute, Evaluate, Follow, Op, Operand, Output, Passes, Pick, Position, Program, Routine, Step, Stepping,
    Task, ValueId, Visit, Walk,
};
pub use settings::Picture;
pub(crate) use settings::Settings;
pub(crate) use shapes::{Axis, Contraction, LARGEST_SWEEP, PairAxis, Reduction, Series};
pub use summary::{Plan, PlannedContraction};
