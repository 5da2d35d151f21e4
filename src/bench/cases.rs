//! The operations of the benchmark, and what each costs.

use std::fmt;

use super::series::TERMS;
use crate::backend::{Dense, Precision, Variant};

pub(super) const MATRIX_PRODUCT: &str = "matrix product";
pub(super) const MATRIX_TIMES_VECTOR: &str = "matrix times vector";
pub(super) const VECTOR_TIMES_MATRIX: &str = "vector times matrix";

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
    /// On a state vector, or on a density matrix if the chain is open.
    Series {
        spins: usize,
        open: bool,
    },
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
        case(MATRIX_PRODUCT, Work::Dense(square), |variant| !variant.shares_sums()),
        case("Hermitian product", Work::Hermitian(square), none),
        case(MATRIX_TIMES_VECTOR, product(1, side, 1, side), one_row),
        case(VECTOR_TIMES_MATRIX, product(1, 1, side, side), one_row),
        case("gate on a state", product(1, 4, 2 * area, 4), none),
        case("tiny batched products", product(area / 4, 4, 4, 4), none),
        case("long sums", product((8 * area).div_ceil(LONG_SUM), 1, 1, LONG_SUM), |variant| variant.tile() == (1, 1)),
        case("row sums", Work::Dense(Dense::RowSums { rows: side, terms: side }), none),
        case("transposition", Work::Dense(Dense::Transposition { rows: side, columns: side / 2 }), none),
        case("sparse evolution", Work::Series { spins: area.ilog2() as usize - 2, open: false }, none),
        case("Lindblad evolution", Work::Series { spins: size.ilog2() as usize - 1, open: true }, none),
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
            // The stored values are real, and the three weights complex.
            Self::Series { spins, open: false } => (TERMS * (4 * spins + 24)) << spins,
            Self::Series { spins, open: true } => (TERMS * (4 * (2 * spins + 1) + 24)) << (2 * spins),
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
            Self::Series { spins, open } => {
                let (stored, length) = (spins << spins, 1 << if open { 2 * spins } else { spins });
                TERMS * (stored * (size_of::<u32>() + entry / 2) + 4 * length * entry)
            }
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
            Self::Series { spins, .. } => write!(out, "{TERMS} terms on {spins} spins"),
            Self::Sweep { dimension, rows, steps } => write!(out, "{rows} of {steps} steps in dimension {dimension}"),
        }
    }
}
