//! Runs a sweep in blocks of rows and steps, with the states on the device from the first block to the last.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, pod_read_unaligned};

use super::context::Context;
use super::pool::{Page, Writer};
use super::shaders::Kernel;
use super::stream::{Dispatch, Span, bindings};
use super::transfer::{decode, encode};
use crate::backend::Precision;
use crate::backend::kernels::{Sweep, Underflow};
use crate::error::Result;
use crate::tensor::{C64, Magnitudes, binary_exponent, times_power_of_two};

/// As in `sweep.wgsl`.
const INDEX_BITS: u32 = 20;

/// Half of the loop iterations after which lavapipe silently stops an invocation's loops.
const MOST_ITERATIONS: usize = 1 << 15;

/// `Tally` in `sweep.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    exponent: i64,
    may_have_underflowed: u32,
    padding: u32,
}

/// What all blocks of a sweep share.
struct Layout {
    /// The steps of a whole row.
    steps: usize,
    block_rows: usize,
    block_steps: usize,
    threads: usize,
    /// All the matrices, unless they are too many: then each block brings one for each of its steps.
    matrices: Option<Page>,
    /// For each matrix, how many powers of two below 1 its smallest entry is.
    depths: Vec<u32>,
}

/// Some rows on the device.
struct Rows {
    range: Range<usize>,
    /// The states, then room for one block's history.
    states: Page,
    tallies: Page,
}

impl Context {
    pub(super) fn run_sweep(&mut self, mut sweep: Sweep<'_>) -> Result<()> {
        if sweep.symbols.is_empty() {
            return Ok(());
        }
        let layout = self.lay_out(&sweep)?;
        for range in blocks(sweep.exponents.len(), layout.block_rows) {
            let rows = self.write_rows(&sweep, &layout, range)?;
            for steps in blocks(layout.steps, layout.block_steps) {
                self.run_block(&sweep, &layout, &rows, steps.clone())?;
                self.read_history(&mut sweep, &layout, &rows, steps)?;
            }
            self.read_rows(&mut sweep, &layout, &rows)?;
        }
        Ok(())
    }

    fn lay_out(&mut self, sweep: &Sweep<'_>) -> Result<Layout> {
        /// Under a budget smaller than this, blocks would be too small to make progress.
        const FEWEST_BYTES: u64 = 64 << 10;
        let (size, rows) = (sweep.dimension, sweep.exponents.len());
        let steps = sweep.symbols.len() / rows;
        let threads = size.next_power_of_two().max(self.tuning.sweep_threads);
        // Each of the four buffers gets a share of the spare memory.
        let share = (self.stream.spare_bytes() / 4).max(FEWEST_BYTES).min(self.stream.device.page_bytes());
        let all_fit = self.bytes(sweep.matrices.len()) <= share && sweep.matrix_exponents.len() <= 1 << INDEX_BITS;
        let matrices = all_fit.then(|| self.write_matrices(sweep, 0..sweep.matrix_exponents.len())).transpose()?;

        // A cell is one step of one row.
        let share = share.min(self.stream.staging_bytes()) as usize;
        let entries = share / self.precision.entry_bytes();
        let mut cells = (share / size_of::<u32>()).min(self.tuning.submission_work / (8 * size * (size + 4)));
        if sweep.history.is_some() {
            cells = cells.min(entries / (2 * size));
        }
        if !all_fit {
            cells = cells.min(entries / (size * size)).min(1 << INDEX_BITS);
        }
        // Rows run side by side, so they come first, as long as a dispatch still gets several steps.
        let most_groups = self.stream.device.limits.max_compute_workgroups_per_dimension as usize;
        let most_rows = (cells / steps.min(32)).min(entries / (2 * size)).min(most_groups * (threads / size));
        let block_rows = rows.min(most_rows).max(1);
        let block_steps = steps.min(cells / block_rows).min(MOST_ITERATIONS / (size + 2)).max(1);

        let depth = |matrix| (-binary_exponent(Magnitudes::of(matrix).smallest)).max(0) as u32;
        let depths = sweep.matrices.chunks(size * size).map(depth).collect();
        Ok(Layout { steps, block_rows, block_steps, threads, matrices, depths })
    }

    fn write_page(&mut self, bytes: u64, data: &[u8]) -> Result<Page> {
        let page = self.stream.page(bytes, Writer::Host)?;
        self.stream.write(&page.buffer, 0, data)?;
        Ok(page)
    }

    fn write_matrices(&mut self, sweep: &Sweep<'_>, symbols: impl Iterator<Item = usize>) -> Result<Page> {
        let size = sweep.dimension;
        let transposed =
            |symbol| (0..size * size).map(move |at| sweep.matrices[(symbol * size + at % size) * size + at / size]);
        let data = encode(self.precision, symbols.flat_map(transposed));
        self.write_page(data.len() as u64, &data)
    }

    fn write_rows(&mut self, sweep: &Sweep<'_>, layout: &Layout, range: Range<usize>) -> Result<Rows> {
        let states = &sweep.states[range.start * sweep.dimension..range.end * sweep.dimension];
        let copies = 1 + if sweep.history.is_some() { layout.block_steps } else { 0 };
        let vanishes = |entry: &C64| *entry != C64::ZERO && entry.l1_norm() < f64::from(f32::MIN_POSITIVE);
        if self.precision == Precision::F32 && states.iter().any(vanishes) {
            self.underflow = Underflow::Possible;
        }
        let states =
            self.write_page(self.bytes(copies * states.len()), &encode(self.precision, states.iter().copied()))?;
        let tallies = vec![0; range.len() * size_of::<Tally>()];
        Ok(Rows { range, states, tallies: self.write_page(tallies.len() as u64, &tallies)? })
    }

    fn run_block(&mut self, sweep: &Sweep<'_>, layout: &Layout, rows: &Rows, steps: Range<usize>) -> Result<()> {
        let (size, count) = (sweep.dimension, rows.range.len());
        let symbols = rows.range.clone().flat_map(|row| &sweep.symbols[row * layout.steps..][steps.clone()]);
        let own_matrices;
        let matrices = match &layout.matrices {
            Some(all) => all,
            None => {
                own_matrices = self.write_matrices(sweep, symbols.clone().map(|&symbol| symbol as usize))?;
                &own_matrices
            }
        };
        let word = |(cell, &symbol): (u32, &u32)| {
            layout.depths[symbol as usize] << INDEX_BITS | if layout.matrices.is_some() { symbol } else { cell }
        };
        let words: Vec<u32> = (0..).zip(symbols).map(word).collect();
        let symbols = self.write_page(size_of_val(&words[..]) as u64, bytemuck::cast_slice(&words))?;
        let history = if sweep.history.is_some() { count * size } else { 0 };
        self.stream.dispatch(Dispatch {
            pipeline: self.stream.device.pipeline(Kernel::Sweep { threads: layout.threads }, self.precision)?,
            parameters: bytemuck::bytes_of(&[size, count, steps.len(), history].map(|word| word as u32)),
            resources: bindings([matrices, &symbols, &rows.states, &rows.tallies].map(|page| &page.buffer)),
            workgroups: count.div_ceil(layout.threads / size),
            // Steps run one after another, so a block takes a submission of its own however few its rows.
            work: self.tuning.submission_work,
        })
    }

    fn read_history(&mut self, sweep: &mut Sweep<'_>, layout: &Layout, rows: &Rows, steps: Range<usize>) -> Result<()> {
        let Some(history) = &mut sweep.history else { return Ok(()) };
        let size = sweep.dimension;
        let start = self.bytes(rows.range.len() * size);
        let span = Span { buffer: &rows.states.buffer, start, bytes: start * steps.len() as u64 };
        let own_rows = history.chunks_mut(layout.steps * size).skip(rows.range.start);
        let mut places = own_rows.flat_map(|row| &mut row[steps.start * size..steps.end * size]);
        self.stream.read(&[span], |_, bytes| {
            decode(self.precision, bytes).zip(&mut places).for_each(|(entry, place)| *place = entry);
        })
    }

    fn read_rows(&mut self, sweep: &mut Sweep<'_>, layout: &Layout, rows: &Rows) -> Result<()> {
        let size = sweep.dimension;
        let spans = [
            Span { buffer: &rows.states.buffer, start: 0, bytes: self.bytes(rows.range.len() * size) },
            Span { buffer: &rows.tallies.buffer, start: 0, bytes: rows.tallies.buffer.size() },
        ];
        let (mut states, mut tallies) = (vec![], Vec::<Tally>::new());
        self.stream.read(&spans, |span, bytes| match span {
            0 => states.extend(decode(self.precision, bytes)),
            _ => tallies.extend(bytes.chunks_exact(size_of::<Tally>()).map(pod_read_unaligned::<Tally>)),
        })?;
        for ((row, state), tally) in rows.range.clone().zip(states.chunks(size)).zip(tallies) {
            let shift = binary_exponent(Magnitudes::of(state).largest);
            for (place, &entry) in sweep.states[row * size..].iter_mut().zip(state) {
                *place = times_power_of_two(entry, -shift);
            }
            let symbols = &sweep.symbols[row * layout.steps..][..layout.steps];
            let gained = symbols.iter().map(|&symbol| sweep.matrix_exponents[symbol as usize]);
            sweep.exponents[row] =
                gained.chain([tally.exponent, shift]).fold(sweep.exponents[row], i64::saturating_add);
            if tally.may_have_underflowed != 0 {
                self.underflow = Underflow::Possible;
            }
        }
        Ok(())
    }
}

fn blocks(length: usize, block: usize) -> impl Iterator<Item = Range<usize>> {
    (0..length).step_by(block).map(move |start| start..length.min(start + block))
}
