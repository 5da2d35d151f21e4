//! What a backend runs. It depends on the structure of a question, never on the values of its evidence.
//!
//! A program is either [`routines`] of dense contractions over the [`shapes`] of the kernels, or a [`chain`].
//! Checkpoints hold these types by the names of their fields.

mod chain;
pub(crate) mod currents;
mod evolution;
mod routines;
mod shapes;
mod sloped_flow;
pub(crate) mod tape;

pub(crate) use chain::{
    Chain, ChainResult, Coordinates, Digit, LARGEST_IN_ONE_DISPATCH, Link, MatrixSize, Readout, ReadoutTerm, Role,
    Segment, Stage,
};
pub(crate) use evolution::{Drive, Evolution, Limit, Method};
pub(crate) use routines::{
    Advance, Compute, Evaluate, Follow, Op, Operand, Output, Passes, Pick, Position, Program, Routine, Step, Stepping,
    Task, ValueId, Visit, Walk,
};
pub(crate) use shapes::{Axis, Contraction, PairAxis, Reduction, Series};
pub(crate) use sloped_flow::{Setting, SlopedFlow};
