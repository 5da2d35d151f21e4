//! From a graph to a program: the contraction order, slices and memory layout.
//!
//! From the bottom up: [`builder`] keeps a graph of operations and sorts it into routines; [`term`] names their axes;
//! [`piece`] keeps a conjugate pair factored while that pays; [`close`] picks an order for a box; [`loops`] crosses
//! loops; [`descent`] walks a contraction backwards; and [`dense`] puts them together for one [`goal`]. A [`chain`] is
//! the other kind of program, and [`choice`] takes whichever is quickest.

mod builder;
mod chain;
mod choice;
mod close;
mod contraction;
mod crossing;
mod dense;
mod descent;
mod dynamics;
mod flows;
mod follow;
mod forward;
mod frontier;
mod goal;
mod label;
mod loops;
mod observables;
pub(crate) mod order;
mod phase_space;
mod piece;
mod planner;
mod powers;
mod results;
mod settings;
mod slicing;
mod structure;
mod summary;
mod tape;
mod term;
mod traces;

pub(crate) use choice::{plan, plan_only_a_chain, time_of};
pub use contraction::PlannedContraction;
pub(crate) use goal::{Goal, Planned, Sampler};
pub use settings::Picture;
pub(crate) use settings::{Settings, SweepLimits};
pub use summary::Plan;
pub(crate) use tape::{Looks, TapeQuestion, plan_tape};
pub(crate) use traces::{Stack, Traces};
