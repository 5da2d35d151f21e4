//! The vectors of a sweep on the device, and their way there and back.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, pod_read_unaligned};

use super::grid::Grid;
use super::tables::Table;
use crate::backend::Precision;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::pool::Page;
use crate::backend::gpu::scales::Scale;
use crate::backend::gpu::stream::Span;
use crate::backend::gpu::words::Words;
use crate::backend::kernels::Underflow;
use crate::backend::sweep::States;
use crate::error::Result;
use crate::tensor::{C64, binary_exponent, times_power_of_two};

/// Those of a series. Plain steps use two of them.
pub(super) const WORK_VECTORS: usize = 3;

/// `Tally` in `tallies.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    exponent: i64,
    levels: [u32; 3],
    may_have_underflowed: u32,
}

pub(super) struct Vectors {
    pub count: usize,
    pub width: usize,
    /// `[WORK_VECTORS, count, width]`.
    pub entries: Page,
    pub tallies: Page,
    /// Which work vector is the state, and which level is its own. Both only count up.
    pub current: usize,
    pub turn: usize,
}

impl Vectors {
    /// Within a share of the memory, and the work and the workgroups of one dispatch.
    pub fn most_at_once(context: &Context, table: &Table, width: usize) -> usize {
        let bytes = (WORK_VECTORS * width * Words::size(context.precision)).max(size_of::<Tally>());
        (context.stream.share_bytes() as usize / bytes)
            .min(context.tuning.dispatch_work / table.step_work(width))
            .min(Grid::of(context, width).most_vectors(context))
    }

    pub fn upload(context: &mut Context, states: &States, which: Range<usize>) -> Result<Self> {
        let (count, width) = (which.len(), states.width);
        let (mut words, mut tallies) = (Words::new(context.precision), Vec::with_capacity(count));
        for vector in which {
            let mantissas = states.mantissas(vector);
            let largest = mantissas.iter().fold(0.0, |largest, entry| entry.abs().max(largest));
            let shift = binary_exponent(largest);
            for entry in mantissas.iter().map(|&entry| times_power_of_two(C64::from(entry), -shift).re) {
                if context.precision == Precision::F32 && entry != 0.0 && entry.abs() < f32::MIN_POSITIVE.into() {
                    context.underflow = Underflow::Possible;
                }
                words.push_real(entry);
            }
            let levels = [if largest > 0.0 { Scale::LEVEL_OF_ONE } else { 0 }, 0, 0];
            tallies.push(Tally { exponent: states.exponents[vector].saturating_add(shift), levels, ..Tally::zeroed() });
        }
        let entries = context.page_with(WORK_VECTORS * words.bytes.len(), &words.bytes)?;
        Ok(Self { count, width, entries, tallies: context.page_of(&tallies)?, current: 0, turn: 0 })
    }

    /// Where a work vector starts, counted on from the state.
    pub fn start_of(&self, after_state: usize) -> u32 {
        ((self.current + after_state) % WORK_VECTORS * self.count * self.width) as u32
    }

    /// Which of a tally's levels is that of the state.
    pub fn level_index(&self) -> u32 {
        (self.turn % 3) as u32
    }

    fn tally_span(&self) -> Span<'_> {
        Span { buffer: &self.tallies.buffer, start: 0, bytes: (self.count * size_of::<Tally>()) as u64 }
    }
}

/// In one round trip: puts `vectors` into `states` from `first` on, notes whether they or any `others` may have
/// underflowed, and returns the bytes of each of `more`.
pub(super) fn read_back<'a>(
    context: &mut Context,
    vectors: &'a Vectors,
    states: &mut States,
    first: usize,
    others: impl IntoIterator<Item = &'a Vectors>,
    more: &[Span<'a>],
) -> Result<Vec<Vec<u8>>> {
    let (precision, width) = (context.precision, vectors.width);
    let word = Words::size(precision) as u64;
    let start = u64::from(vectors.start_of(0)) * word;
    let mut spans = more.to_vec();
    spans.push(Span { buffer: &vectors.entries.buffer, start, bytes: (vectors.count * width) as u64 * word });
    spans.push(vectors.tally_span());
    spans.extend(others.into_iter().map(Vectors::tally_span));
    let mut bytes = vec![Vec::new(); spans.len()];
    context.stream.read(&spans, |span, part| bytes[span].extend_from_slice(part))?;

    let own = bytes.split_off(more.len());
    let tallies =
        || own[1..].iter().flat_map(|bytes| bytes.chunks(size_of::<Tally>()).map(pod_read_unaligned::<Tally>));
    if tallies().any(|tally| tally.may_have_underflowed != 0) {
        context.underflow = Underflow::Possible;
    }
    let (entries, mut results): (Vec<f64>, _) = (Words::reals(precision, &own[0]).collect(), states.empty_like());
    entries.chunks(width).zip(tallies()).for_each(|(entries, tally)| results.push(entries, tally.exponent));
    states.entries[first * width..][..entries.len()].copy_from_slice(&results.entries);
    states.exponents[first..][..vectors.count].copy_from_slice(&results.exponents);
    Ok(bytes)
}
