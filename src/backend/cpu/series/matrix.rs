//! Sparse matrices in the forms that the kernels read, made once.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::backend::cpu::float::{Extremes, Float, narrowed, power_of_two, widened};
use crate::backend::cpu::pool::{Block, Pool};
use crate::error::Result;
use crate::program::Series;
use crate::tensor::{C64, Pattern, Tensor};

/// Fewer entries than this are converted on one thread.
const CHUNK: usize = 1 << 16;

/// The matrices seen so far, in one precision: by storage, divisor, and whether they act from the right too.
#[derive(Default)]
pub(in crate::backend::cpu) struct Matrices(FxHashMap<(usize, u64, bool), Arc<Matrix>>);

/// The G of a [`Series`], divided by its radius.
pub(in crate::backend::cpu) struct Generator {
    pub(super) size: usize,
    pub(super) blocks: usize,
    pub(super) drift: Arc<Matrix>,
    pub(super) jumps: Vec<Arc<Matrix>>,
}

pub(super) struct Matrix {
    /// Lends its pattern, and keeps its storage's identity from being reused.
    tensor: Tensor,
    storage: Storage,
    /// What the stored values are still to be multiplied by.
    pub factor: f64,
    extremes: Extremes,
    pub bands: Option<Bands>,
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

/// The conjugate of a matrix by diagonals, along which a product is contiguous.
pub(super) struct Bands {
    pub of_block: Vec<Vec<Band>>,
    pub values: Block,
}

/// A diagonal of a block, from its first stored entry to its last.
pub(super) struct Band {
    pub row: usize,
    pub column: usize,
    pub values: Range<usize>,
}

impl Matrices {
    pub fn generator<T: Float>(
        &mut self,
        series: &Series,
        drift: &Tensor,
        jumps: &[Tensor],
        pool: &mut Pool,
    ) -> Result<Generator> {
        let (radius, two_sided) = (series.polynomial.radius, !jumps.is_empty());
        let mut matrix = |tensor: &Tensor, divisor: f64| {
            Ok(Arc::clone(match self.0.entry((tensor.storage_id(), divisor.to_bits(), two_sided)) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(Arc::new(Matrix::new::<T>(tensor, divisor, two_sided, pool)?)),
            }))
        };
        Ok(Generator {
            size: series.size,
            blocks: series.blocks,
            drift: matrix(drift, radius)?,
            jumps: jumps.iter().map(|jump| matrix(jump, radius.sqrt())).collect::<Result<_>>()?,
        })
    }
}

impl Generator {
    pub fn extremes(&self) -> Extremes {
        self.jumps.iter().fold(self.drift.extremes, |extremes, jump| extremes.merged(jump.extremes))
    }

    /// The multiply-adds for each entry of a state, rounded up.
    pub(super) fn multiply_adds(&self) -> usize {
        let stored: usize = self.jumps.iter().chain([&self.drift]).map(|matrix| matrix.tensor.entries().len()).sum();
        (if self.jumps.is_empty() { stored } else { 2 * stored }).div_ceil(self.blocks * self.size)
    }
}

impl Matrix {
    fn new<T: Float>(tensor: &Tensor, divisor: f64, two_sided: bool, pool: &mut Pool) -> Result<Self> {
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
            bands: if two_sided { Bands::new::<T>(tensor, divided_by, pool)? } else { None },
        })
    }

    pub fn pattern(&self) -> &Pattern {
        self.tensor.pattern().expect("the matrices of a series are sparse")
    }

    pub fn values<T: Float>(&self) -> Values<'_, T> {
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

impl Bands {
    /// None where gathering the stored entries would be faster.
    fn new<T: Float>(tensor: &Tensor, divisor: f64, pool: &mut Pool) -> Result<Option<Self>> {
        /// What a stored entry costs to gather, and a band to begin and end, in entries of a band.
        const GATHER_COST: usize = 3;
        const BAND_COST: usize = 16;
        let [rows, size] = tensor.matrix_shape();
        let diagonal = |row: usize, column: usize| (row / size, size + column - row % size);
        let mut bands = BTreeMap::new();
        for (row, column, _) in tensor.stored() {
            let band = bands.entry(diagonal(row, column)).or_insert(Band { row: row % size, column, values: 0..0 });
            band.values.end = row % size + 1 - band.row;
        }
        let mut length = 0;
        for band in bands.values_mut() {
            band.values = length..length + band.values.end;
            length = band.values.end;
        }
        if length + BAND_COST * bands.len() > GATHER_COST * (tensor.entries().len() + rows) {
            return Ok(None);
        }
        let mut block = pool.allocate::<Complex<T>>(length)?;
        let values = block.entries_mut::<Complex<T>>();
        values.fill(narrowed(C64::ZERO));
        for (row, column, value) in tensor.stored() {
            let band = &bands[&diagonal(row, column)];
            let sum = &mut values[band.values.start + row % size - band.row];
            *sum = narrowed(widened(*sum) + value.conj() / divisor);
        }
        let mut of_block: Vec<Vec<Band>> = (0..rows / size).map(|_| Vec::new()).collect();
        bands.into_iter().for_each(|((block, _), band)| of_block[block].push(band));
        Ok(Some(Self { of_block, values: block }))
    }
}
