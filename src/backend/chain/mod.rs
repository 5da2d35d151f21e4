//! Runs a [`Chain`](crate::program::Chain) as sweeps.
//!
//! [`symbols`] reads what each step has seen. A [`dictionary`] makes the matrices of symbols and of words of them as
//! they are needed. A [`carrier`] takes vectors through stretches of passes, and [`probes`] meets them with what comes
//! later, to report the [`marginals`] of unknown values or to make [`draws`] of them. A GPU gets those as a [`script`].

mod carrier;
mod dictionary;
mod draws;
mod letters;
mod marginals;
mod probes;
mod readout;
mod script;
mod symbols;
mod trials;

pub(super) use carrier::{Carrier, Host};
pub(super) use dictionary::{Dictionary, Direction};
pub(super) use draws::draw_forward;
pub(super) use letters::letters_of;
pub(super) use probes::{Probing, walk};
pub(super) use readout::{effect_of, read_out};
