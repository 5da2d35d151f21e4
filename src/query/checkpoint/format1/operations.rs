//! The operations of a program that call no routine, and their shapes.

use serde::Deserialize;

use super::tensors::Polynomial;
use super::variables::Known;
use crate::program;

#[derive(Deserialize)]
pub(super) enum Compute {
    Contract { shape: Contraction, left: Operand, right: Operand },
    Reduce { shape: Reduction, source: Operand },
    Indicator { known: Known, size: usize },
    Identity { size: usize },
}

impl From<Compute> for program::Compute {
    fn from(old: Compute) -> Self {
        match old {
            Compute::Contract { shape, left, right } => {
                Self::Contract { shape: shape.into(), left: left.into(), right: right.into() }
            }
            Compute::Reduce { shape, source } => Self::Reduce { shape: shape.into(), source: source.into() },
            Compute::Indicator { known, size } => Self::Indicator { known: known.into(), size },
            Compute::Identity { size } => Self::Identity { size },
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Operand {
    value: usize,
    position: Position,
    conjugate: bool,
}

impl From<Operand> for program::Operand {
    fn from(old: Operand) -> Self {
        Self { value: old.value, position: old.position.into(), conjugate: old.conjugate }
    }
}

#[derive(Deserialize)]
pub(super) struct Position {
    offset: usize,
    picks: Vec<Pick>,
}

impl From<Position> for program::Position {
    fn from(old: Position) -> Self {
        Self { offset: old.offset, picks: old.picks.into_iter().map(Into::into).collect() }
    }
}

#[derive(Deserialize)]
struct Pick {
    register: usize,
    divisor: usize,
    size: usize,
    stride: usize,
}

impl From<Pick> for program::Pick {
    fn from(old: Pick) -> Self {
        Self { register: old.register, divisor: old.divisor, size: old.size, stride: old.stride }
    }
}

#[derive(Deserialize)]
pub(super) struct Contraction {
    kept: Vec<PairAxis>,
    summed: Vec<PairAxis>,
    hermitian: bool,
}

impl From<Contraction> for program::Contraction {
    fn from(old: Contraction) -> Self {
        Self {
            kept: old.kept.into_iter().map(Into::into).collect(),
            summed: old.summed.into_iter().map(Into::into).collect(),
            hermitian: old.hermitian,
        }
    }
}

#[derive(Deserialize)]
struct PairAxis {
    length: usize,
    left: usize,
    right: usize,
}

impl From<PairAxis> for program::PairAxis {
    fn from(old: PairAxis) -> Self {
        Self { length: old.length, left: old.left, right: old.right }
    }
}

#[derive(Deserialize)]
pub(super) struct Reduction {
    kept: Vec<Axis>,
    summed: Vec<Axis>,
}

impl From<Reduction> for program::Reduction {
    fn from(old: Reduction) -> Self {
        Self {
            kept: old.kept.into_iter().map(Into::into).collect(),
            summed: old.summed.into_iter().map(Into::into).collect(),
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Axis {
    length: usize,
    stride: usize,
}

impl From<Axis> for program::Axis {
    fn from(old: Axis) -> Self {
        Self { length: old.length, stride: old.stride }
    }
}

#[derive(Deserialize)]
pub(super) struct Evaluate {
    series: Series,
    drift: usize,
    jumps: Vec<usize>,
    source: usize,
    length: f64,
    multiply_adds: f64,
}

impl From<Evaluate> for program::Evaluate {
    fn from(old: Evaluate) -> Self {
        Self {
            series: old.series.into(),
            drift: old.drift,
            jumps: old.jumps,
            source: old.source,
            length: old.length,
            multiply_adds: old.multiply_adds,
        }
    }
}

#[derive(Deserialize)]
struct Series {
    size: usize,
    blocks: usize,
    polynomial: Polynomial,
}

impl From<Series> for program::Series {
    fn from(old: Series) -> Self {
        Self { size: old.size, blocks: old.blocks, polynomial: old.polynomial.into() }
    }
}
