//! A sparse matrix in one precision, with real values where it has no others.

use num_complex::Complex;
use rayon::prelude::*;

use crate::backend::cpu::float::{Extremes, Float, narrowed, power_of_two};
use crate::backend::cpu::pool::{Block, Pool};
use crate::error::Result;
use crate::tensor::{C64, Pattern, Tensor};

/// Fewer entries than this are converted on one thread.
const CHUNK: usize = 1 << 16;

pub(in crate::backend::cpu) struct Matrix {
    /// Lends its pattern, and keeps its storage's identity from being reused.
    pub tensor: Tensor,
    storage: Storage,
    /// What the stored values are still to be multiplied by.
    pub factor: f64,
    pub extremes: Extremes,
}

enum Storage {
    Borrowed,
    Real(Block),
    Complex(Block),
}

pub(super) enum Values<'a, T> {
    Real(&'a [T]),
    Complex(&'a [Complex<T>]),
}

impl Matrix {
    /// `tensor / divisor`.
    pub fn new<T: Float>(tensor: &Tensor, divisor: f64, pool: &mut Pool) -> Result<Self> {
        let entries = tensor.entries();
        let safe_to_divide_later = (power_of_two(-64)..power_of_two(64)).contains(&divisor);
        let (storage, divided_by) = if entries.iter().all(|entry| entry.im == 0.0) {
            (Storage::Real(converted(entries, pool, |entry| T::rounded(entry.re / divisor))?), divisor)
        } else if T::borrowed(entries).is_some() && safe_to_divide_later {
            (Storage::Borrowed, 1.0)
        } else {
            (Storage::Complex(converted(entries, pool, |entry| narrowed::<T>(entry / divisor))?), divisor)
        };
        let Extremes { largest, smallest } = tensor.magnitudes().into();
        Ok(Self {
            tensor: tensor.clone(),
            storage,
            factor: divided_by / divisor,
            extremes: Extremes { largest: largest / divisor, smallest: smallest / divisor },
        })
    }

    #[inline]
    pub fn pattern(&self) -> &Pattern {
        self.tensor.pattern().expect("the matrices of a series are sparse")
    }

    #[inline]
    pub(super) fn values<T: Float>(&self) -> Values<'_, T> {
        match &self.storage {
            Storage::Borrowed => Values::Complex(T::borrowed(self.tensor.entries()).expect("only f64 borrows")),
            Storage::Real(block) => Values::Real(block.entries()),
            Storage::Complex(block) => Values::Complex(block.entries()),
        }
    }
}

fn converted<E: bytemuck::Pod + Send>(
    entries: &[C64],
    pool: &mut Pool,
    convert: impl Fn(C64) -> E + Sync,
) -> Result<Block> {
    let mut block = pool.allocate::<E>(entries.len())?;
    let fill = |(target, source): (&mut [E], &[C64])| {
        target.iter_mut().zip(source).for_each(|(target, &entry)| *target = convert(entry));
    };
    if entries.len() <= CHUNK {
        fill((block.entries_mut(), entries));
    } else {
        block.entries_mut().par_chunks_mut(CHUNK).zip(entries.par_chunks(CHUNK)).for_each(fill);
    }
    Ok(block)
}
