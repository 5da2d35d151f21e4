//! Tensors as the CPU backend holds them, and their way in and out.

use std::marker::PhantomData;
use std::sync::Arc;

use num_complex::Complex;
use rayon::prelude::*;

use super::float::{Extremes, Float, Normalizer};
use super::pool::{Block, Pool, refused};
use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// Fewer entries than this are converted on one thread.
const CHUNK: usize = 1 << 16;

/// Entries whose largest is within [`Float::WINDOW`], times a power of two.
#[derive(Clone)]
pub(crate) struct Buffer<T>(Arc<Contents>, PhantomData<T>);

struct Contents {
    storage: Storage,
    exponent: i64,
    extremes: Extremes,
}

enum Storage {
    /// The caller's own entries, which may be a mapped file.
    Borrowed(Tensor),
    Owned(Block),
}

impl<T: Float> Buffer<T> {
    fn new(storage: Storage, exponent: i64, extremes: Extremes) -> Self {
        Self(Arc::new(Contents { storage, exponent, extremes }), PhantomData)
    }

    pub(super) fn uploaded(tensor: &Tensor, pool: &mut Pool) -> Result<Self> {
        let (source, extremes) = (tensor.entries(), Extremes::from(tensor.magnitudes()));
        if T::borrowed(source).is_some() && extremes.in_window::<T>() {
            return Ok(Self::new(Storage::Borrowed(tensor.clone()), tensor.exponent(), extremes));
        }
        let normalizer = Normalizer::new(extremes);
        let mut block = pool.allocate::<Complex<T>>(source.len())?;
        convert::<f64, T>(source, block.entries_mut(), normalizer);
        let exponent = tensor.exponent().saturating_add(normalizer.shift);
        Ok(Self::new(Storage::Owned(block), exponent, normalizer.extremes(extremes)))
    }

    /// Takes a kernel's result, and rescales it if it has left the window.
    pub(super) fn computed(mut block: Block, exponent: i64, extremes: Extremes) -> Self {
        if extremes.in_window::<T>() {
            return Self::new(Storage::Owned(block), exponent, extremes);
        }
        let normalizer = Normalizer::new(extremes);
        let rescale = |chunk: &mut [Complex<T>]| chunk.iter_mut().for_each(|entry| *entry = normalizer.entry(*entry));
        match block.entries_mut() {
            entries if entries.len() <= CHUNK => rescale(entries),
            entries => entries.par_chunks_mut(CHUNK).for_each(rescale),
        }
        Self::new(Storage::Owned(block), exponent.saturating_add(normalizer.shift), normalizer.extremes(extremes))
    }

    /// A one-axis tensor whose largest entry is near 1.
    pub(super) fn to_tensor(&self) -> Result<Tensor> {
        let (source, normalizer) = (self.entries(), Normalizer::new(self.extremes()));
        let mut entries: Vec<C64> =
            bytemuck::try_zeroed_vec(source.len()).map_err(|()| refused(source.len() * size_of::<C64>()))?;
        convert(source, &mut entries, normalizer);
        let exponent =
            if self.extremes().largest == 0.0 { 0 } else { self.exponent().saturating_add(normalizer.shift) };
        Ok(Tensor::from_parts([source.len()], entries).with_exponent(exponent))
    }

    pub(super) fn entries(&self) -> &[Complex<T>] {
        match &self.0.storage {
            Storage::Borrowed(tensor) => T::borrowed(tensor.entries()).expect("only f64 buffers borrow"),
            Storage::Owned(block) => block.entries(),
        }
    }

    pub(super) fn exponent(&self) -> i64 {
        self.0.exponent
    }

    pub(super) fn extremes(&self) -> Extremes {
        self.0.extremes
    }

    /// Whether some entry has been rounded to a subnormal number or to zero.
    pub(super) fn lost_an_entry(&self) -> bool {
        self.extremes().smallest < T::SMALLEST_NORMAL
    }
}

fn convert<From: Float, To: Float>(source: &[Complex<From>], target: &mut [Complex<To>], normalizer: Normalizer) {
    let convert = |(source, target): (&[Complex<From>], &mut [Complex<To>])| {
        target.iter_mut().zip(source).for_each(|(target, &entry)| *target = normalizer.entry(entry));
    };
    if source.len() <= CHUNK {
        convert((source, target));
    } else {
        source.par_chunks(CHUNK).zip(target.par_chunks_mut(CHUNK)).for_each(convert);
    }
}
