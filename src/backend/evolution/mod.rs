//! Evolutions that take as many steps as they turn out to need, written once for all backends.
//!
//! [`drive`] integrates one that depends on time, with the coefficients of [`tableau`]. [`limit`] goes on until a state
//! has settled, unless solving for the [`stationary`] state is quicker. A tape takes an evolution in [`pieces`], and comes
//! back through their [`adjoint`].

mod adjoint;
mod drive;
mod limit;
mod pieces;
mod shells;
mod stationary;
mod superoperator;
mod tableau;

pub(super) use adjoint::{carry_back, generator_between};
pub(super) use drive::integrate;
pub(super) use limit::{Limited, find_limit, integrate_transient};
pub(super) use pieces::{Carrying, Piece, Polynomials};

use crate::error::Result;

/// Fails if the run has been cancelled.
pub(super) type MayGoOn<'a> = &'a dyn Fn() -> Result<()>;
