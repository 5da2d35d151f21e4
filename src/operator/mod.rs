//! Operators as sums of local terms, whose coefficients may depend on time.
//!
//! A [`Sum`] is constant, and an [`Operator`] is several of them, each with an [`Envelope`]. Neither needs a matrix on all
//! its wires: [`halves`] writes a sum as products of small matrices, and [`charge`] and [`spectrum`] read it term by term.
//! The Hamiltonian and jump operators of a step are its [`Dynamics`], which kernels apply as a [`Generator`].
//! For gradients, any of these can be [`Sloped`].

mod ball;
mod charge;
mod dynamics;
mod envelope;
mod generator;
mod halves;
mod local;
mod sloped_dynamics;
mod slopes;
mod spectrum;
mod sum;
#[cfg(test)]
mod tests;
mod varying;

pub(crate) use dynamics::{Dynamics, LARGEST_AS_A_MATRIX, Lindbladian};
pub(crate) use envelope::{Envelope, Function, Samples};
pub(crate) use generator::{Charges, Generator, Product};
pub(crate) use local::{Local, Mode, Term, dimension_of, matrix_on, union_of};
pub(crate) use sloped_dynamics::{Ladder, SlopedBlock, SlopedDynamics};
pub(crate) use slopes::{Direction, Dual, Entry, JUST_ABOVE_ZERO, Sampled, Sloped, directions_of};
pub(crate) use sum::{MOST_TERMS, Sum, gather};
pub(crate) use varying::{HermitianCheck, Operator};
