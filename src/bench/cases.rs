//! The operations of the benchmark, and what each costs.

use std::fmt;

use crate::backend::{Dense, Precision, Variant};

pub(super) struct Case {
    pub name: &'static str,
    pub work: Work,
    /// Which variants are made for work like this.
    pub compares: fn(Variant) -> bool,
}

#[derive(Clone, Copy)]
pub(super) enum Work {
    Dense(Dense),
    /// The product of a matrix and its adjoint.
    Hermitian(Dense),
    Sweep {
        dimension: usize,
        rows: usize,
        steps: usize,
    },
}

pub(super) fn all(size: usize) -> Vec<Case> {
    /// As long as the naive shader can sum on lavapipe.
    const LONG_SUM: usize = 1 << 15;
    let product = |batches, rows, columns, terms| Work::Dense(Dense::Product { batches, rows, columns, terms });
    let square = Dense::Product { batches: 1, rows: size, columns: size, terms: size };
    let (side, area) = (4 * size, size * size);
    let case = |name, work, compares| Case { name, work, compares };
    let none: fn(Variant) -> bool = |_| false;
    let one_row: fn(Variant) -> bool = |variant| variant.tile().0 == 1;
    vec![
        case("matrix product", Work::Dense(square), |variant| variant != Variant::TreeSums),
        case("Hermitian product", Work::Hermitian(square), none),
        case("matrix times vector", product(1, side, 1, side), one_row),
        case("vector times matrix", product(1, 1, side, side), one_row),
        case("gate on a state", product(1, 4, 2 * area, 4), none),
        case("tiny batched products", product(area / 4, 4, 4, 4), none),
        case("long sums", product((8 * area).div_ceil(LONG_SUM), 1, 1, LONG_SUM), |variant| variant.tile() == (1, 1)),
        case("row sums", Work::Dense(Dense::RowSums { rows: side, terms: side }), none),
        case("transposition", Work::Dense(Dense::Transposition { rows: side, columns: side / 2 }), none),
        case("sweep of one record", Work::Sweep { dimension: 16, rows: 1, steps: 32 * size }, none),
        case("sweep of many records", Work::Sweep { dimension: 4, rows: 2 * size, steps: 256 }, none),
    ]
}

impl Work {
    pub fn flops(self) -> usize {
        match self {
            Self::Dense(operation) | Self::Hermitian(operation) => match operation {
                Dense::Product { batches, rows, columns, terms } => 8 * batches * rows * columns * terms,
                Dense::Transposition { .. } => 0,
                Dense::RowSums { rows, terms } => 2 * rows * terms,
            },
            Self::Sweep { dimension, rows, steps } => 8 * dimension * dimension * rows * steps,
        }
    }

    /// The least that must be read and written.
    pub fn bytes(self, precision: Precision) -> usize {
        let entry = precision.entry_bytes();
        match self {
            Self::Dense(operation) | Self::Hermitian(operation) => match operation {
                Dense::Product { batches, rows, columns, terms } => {
                    entry * batches * ((rows + columns) * terms + rows * columns)
                }
                Dense::Transposition { rows, columns } => entry * 2 * rows * columns,
                Dense::RowSums { rows, terms } => entry * rows * (terms + 1),
            },
            Self::Sweep { dimension, rows, steps } => rows * (steps * size_of::<u32>() + 2 * dimension * entry),
        }
    }
}

impl fmt::Display for Work {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Dense(operation) | Self::Hermitian(operation) => match operation {
                Dense::Product { batches: 1, rows, columns, terms } => write!(out, "{rows}×{terms}×{columns}"),
                Dense::Product { batches, rows, columns, terms } => {
                    write!(out, "{batches} of {rows}×{terms}×{columns}")
                }
                Dense::Transposition { rows, columns } | Dense::RowSums { rows, terms: columns } => {
                    write!(out, "{rows}×{columns}")
                }
            },
            Self::Sweep { dimension, rows, steps } => write!(out, "{rows} of {steps} steps in dimension {dimension}"),
        }
    }
}
