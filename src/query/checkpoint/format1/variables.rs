//! Variables, and what a program knows of them.

use serde::Deserialize;

use crate::{graph, model};

#[derive(Deserialize)]
pub(super) struct Variable {
    name: usize,
    write: usize,
}

impl From<Variable> for model::Variable {
    fn from(old: Variable) -> Self {
        Self { name: old.name, write: old.write }
    }
}

#[derive(Deserialize)]
pub(super) enum Known {
    Constant(usize),
    Digit { register: usize, divisor: usize },
}

impl From<Known> for graph::Known {
    fn from(old: Known) -> Self {
        match old {
            Known::Constant(value) => Self::Constant(value),
            Known::Digit { register, divisor } => Self::Digit { register, divisor },
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Site {
    register: usize,
    first: Variable,
    stride: usize,
    size: usize,
    seen: Seen,
    probed: bool,
}

impl From<Site> for graph::Site {
    fn from(old: Site) -> Self {
        Self {
            register: old.register,
            first: old.first.into(),
            stride: old.stride,
            size: old.size,
            seen: old.seen.into(),
            probed: old.probed,
        }
    }
}

#[derive(Deserialize)]
enum Seen {
    Never,
    Sometimes,
    Always,
}

impl From<Seen> for graph::Seen {
    fn from(old: Seen) -> Self {
        match old {
            Seen::Never => Self::Never,
            Seen::Sometimes => Self::Sometimes,
            Seen::Always => Self::Always,
        }
    }
}
