//! Runs a sweep in blocks of vectors and steps, with the vectors on the device from the first block to the last.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, pod_read_unaligned};

use super::context::Context;
use super::pool::Page;
use super::scales::Scale;
use super::shaders::Kernel;
use super::stream::{Dispatch, Span, bindings};
use super::tables::{MOST_ITERATIONS, Table, Tables, too_large_for_a_sweep};
use super::words::Words;
use crate::backend::Precision;
use crate::backend::kernels::Underflow;
use crate::backend::sweep::{Matrix, RealPass, States, Sweep};
use crate::error::Result;
use crate::program::LARGEST_IN_ONE_DISPATCH;
use crate::tensor::{C64, binary_exponent, stretches, times_power_of_two};

/// As in `sweep.wgsl`.
const EXPONENT_BITS: u32 = 23;
/// The work vectors of a series. Plain steps use two of them.
const WORK_VECTORS: usize = 3;
const PLAIN_STEP: RealPass = RealPass { generated: 1.0, newer: 0.0, older: 0.0, start: 0.0 };

/// `Job` in `sweep.wgsl`, which explains the fields, up to its weights.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    width: u32,
    vectors: u32,
    entries_per_group: u32,
    steps: u32,
    first_step: u32,
    symbols_each: u32,
    history: u32,
    completes_step: u32,
    source: u32,
    result: u32,
    start: u32,
    turn: u32,
    first_matrix: u32,
    matrix_count: u32,
    padding: [u32; 2],
}

/// `Tally` in `sweep.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    exponent: i64,
    levels: [u32; 3],
    may_have_underflowed: u32,
}

/// How a sweep is cut up to stay within the device's limits.
struct Blocking {
    vectors: usize,
    /// Those whose symbols and history are on the device at once, and those of one dispatch.
    steps: usize,
    steps_per_dispatch: usize,
    threads: usize,
    entries_per_group: usize,
}

impl Blocking {
    fn of(context: &Context, sweep: &Sweep<'_>, table: &Table) -> Result<Self> {
        /// Under a budget smaller than this, blocks would be too small to make progress.
        const FEWEST_BYTES: u64 = 64 << 10;
        let (stream, width, word) = (&context.stream, sweep.states.width, Words::size(context.precision));
        let limits = &stream.device.limits;
        let most_threads = LARGEST_IN_ONE_DISPATCH.min(limits.max_compute_invocations_per_workgroup as usize);
        let threads = width.next_power_of_two().max(context.tuning.sweep_threads).min(most_threads);
        let entries_per_group = if width <= threads { threads / width * width } else { threads };
        let most_entries = entries_per_group.saturating_mul(limits.max_compute_workgroups_per_dimension as usize);
        let page_words = stream.device.page_bytes() as usize / word;
        if (WORK_VECTORS + 2) * width > page_words || width > most_entries {
            return Err(too_large_for_a_sweep("a vector"));
        }

        // Each of the buffers gets a share of the spare memory. A cell is one step of one vector.
        let share = (stream.spare_bytes() / 4).max(FEWEST_BYTES).min(stream.staging_bytes()) as usize;
        let work = 4 * (table.most_terms + 8 * width);
        let most_cells =
            if sweep.history.is_some() { share / word / 2 / (width + 1) } else { share / size_of::<u32>() };
        // Vectors run side by side, so they come first, as long as a block still gets several steps.
        let most_vectors =
            (share / word / 2 / (WORK_VECTORS * width)).min(share / size_of::<Tally>()).min(most_entries / width);
        let most_vectors =
            most_vectors.min(most_cells / sweep.steps().min(32)).min(context.tuning.submission_work / work);
        let vectors = sweep.states.len().min(most_vectors).max(1);
        let in_one_dispatch =
            (MOST_ITERATIONS / (table.longest_row + 2)).min(context.tuning.submission_work / (work * vectors));
        Ok(Self {
            vectors,
            steps: sweep.steps().min(most_cells / vectors).max(1),
            steps_per_dispatch: if width <= threads && table.pages.len() == 1 { in_one_dispatch.max(1) } else { 1 },
            threads,
            entries_per_group,
        })
    }
}

pub(super) fn run(context: &mut Context, tables: &mut Tables, mut sweep: Sweep<'_>) -> Result<()> {
    if let Some(history) = &mut sweep.history {
        history.resize(sweep.symbols.len());
    }
    if sweep.symbols.is_empty() || sweep.matrices.is_empty() {
        return Ok(());
    }
    let table = tables.of(context, sweep.matrices)?;
    let blocking = Blocking::of(context, &sweep, &table)?;
    for vectors in stretches(0..sweep.states.len(), blocking.vectors) {
        let mut block = Block::upload(context, &table, &blocking, &sweep, vectors)?;
        for steps in stretches(0..sweep.steps(), blocking.steps) {
            block.run_steps(&sweep, steps.clone())?;
            block.account_for(&mut sweep, steps)?;
        }
        block.download(sweep.states)?;
    }
    Ok(())
}

/// Some vectors on the device.
struct Block<'a> {
    context: &'a mut Context,
    table: &'a Table,
    blocking: &'a Blocking,
    vectors: Range<usize>,
    width: usize,
    /// The work vectors, then room for the history of one block of steps.
    entries: Page,
    tallies: Page,
    /// Which work vector is the state, and which level is its own.
    current: usize,
    turn: usize,
    /// For each vector: its exponent apart from what its tally holds, and that tally when its history was last read.
    exponents: Vec<i64>,
    tallied: Vec<i64>,
}

impl<'a> Block<'a> {
    fn upload(
        context: &'a mut Context,
        table: &'a Table,
        blocking: &'a Blocking,
        sweep: &Sweep<'_>,
        vectors: Range<usize>,
    ) -> Result<Self> {
        let (width, mut words, mut exponents) = (sweep.states.width, Words::new(context.precision), Vec::new());
        for vector in vectors.clone() {
            let mantissas = sweep.states.mantissas(vector);
            let shift = binary_exponent(mantissas.iter().fold(0.0, |largest, entry| entry.abs().max(largest)));
            for entry in mantissas.iter().map(|&entry| times_power_of_two(C64::from(entry), -shift).re) {
                if context.precision == Precision::F32 && entry != 0.0 && entry.abs() < f32::MIN_POSITIVE.into() {
                    context.underflow = Underflow::Possible;
                }
                words.push_real(entry);
            }
            exponents.push(sweep.states.exponents[vector].saturating_add(shift));
        }
        let history = if sweep.history.is_some() { blocking.steps * (width + 1) } else { 0 };
        let length = vectors.len() * (WORK_VECTORS * width + history);
        let entries = context.page_with(length * Words::size(context.precision), &words.bytes)?;
        let tallies = vec![Tally { levels: [Scale::LEVEL_OF_ONE, 0, 0], ..Tally::zeroed() }; vectors.len()];
        let tallies = context.page_with(size_of_val(&tallies[..]), bytemuck::cast_slice(&tallies))?;
        let tallied = vec![0; vectors.len()];
        Ok(Self { context, table, blocking, vectors, width, entries, tallies, current: 0, turn: 0, exponents, tallied })
    }

    /// Where a work vector starts, counted on from the state.
    fn start_of(&self, after_state: usize) -> u32 {
        ((self.current + after_state) % WORK_VECTORS * self.vectors.len() * self.width) as u32
    }

    fn history_start(&self) -> usize {
        WORK_VECTORS * self.vectors.len() * self.width
    }

    fn run_steps(&mut self, sweep: &Sweep<'_>, steps: Range<usize>) -> Result<()> {
        let of_vector = |vector: usize| &sweep.symbols[vector * sweep.steps()..][steps.clone()];
        let symbols: Vec<u32> = self.vectors.clone().flat_map(of_vector).copied().collect();
        let page = self.context.page_with(size_of_val(&symbols[..]), bytemuck::cast_slice(&symbols))?;
        let series_at = |step: usize| -> Option<&Matrix> {
            let mut matrices =
                symbols[step..].iter().step_by(steps.len()).filter_map(|&symbol| sweep.matrices.get(symbol as usize));
            matrices.next().filter(|matrix| !matrix.series.is_empty())
        };
        let mut job = Job {
            width: self.width as u32,
            vectors: self.vectors.len() as u32,
            entries_per_group: self.blocking.entries_per_group as u32,
            symbols_each: steps.len() as u32,
            ..Job::zeroed()
        };
        let history = if sweep.history.is_some() { self.history_start() as u32 } else { 0 };
        while (job.first_step as usize) < steps.len() {
            let first = job.first_step as usize;
            let count = match series_at(first) {
                Some(series) => {
                    for repeat in 0..series.repeats {
                        self.sum_series(Job { history: if repeat == 0 { history } else { 0 }, ..job }, series, &page)?;
                    }
                    1
                }
                None => {
                    let plain = (first..steps.len()).take(self.blocking.steps_per_dispatch);
                    let count = plain.take_while(|&step| series_at(step).is_none()).count();
                    let (source, result) = (self.start_of(0), self.start_of(1));
                    let plain =
                        Job { steps: count as u32, history, completes_step: 1, source, result, start: source, ..job };
                    self.dispatch(plain, PLAIN_STEP, &page)?;
                    self.current += count % 2;
                    self.turn += count;
                    count
                }
            };
            job.first_step += count as u32;
        }
        Ok(())
    }

    /// The passes take turns with the two work vectors beside the state.
    fn sum_series(&mut self, job: Job, series: &Matrix, symbols: &Page) -> Result<()> {
        let (start, last) = (self.start_of(0), series.series.len() - 1);
        for (index, &pass) in series.series.iter().enumerate() {
            let source = if index == 0 { start } else { self.start_of(2 - index % 2) };
            let job = Job {
                steps: 1,
                completes_step: u32::from(index == last),
                source,
                result: self.start_of(1 + index % 2),
                start,
                ..job
            };
            self.dispatch(job, pass, symbols)?;
        }
        self.current += 1 + last % 2;
        self.turn += 1;
        Ok(())
    }

    fn dispatch(&mut self, job: Job, pass: RealPass, symbols: &Page) -> Result<()> {
        /// A uniform's size is a multiple of its alignment.
        const WEIGHT_BYTES: usize = 32;
        let (context, entries) = (&mut *self.context, self.vectors.len() * self.width);
        let mut weights = Words::new(context.precision);
        [pass.generated, pass.newer, pass.older, pass.start].into_iter().for_each(|weight| weights.push_real(weight));
        weights.bytes.resize(WEIGHT_BYTES, 0);
        for table in &self.table.pages {
            let (first_matrix, matrix_count) = (table.symbols.start as u32, table.symbols.len() as u32);
            let job = Job { turn: (self.turn % 3) as u32, first_matrix, matrix_count, ..job };
            context.stream.dispatch(Dispatch {
                pipeline: context
                    .stream
                    .device
                    .pipeline(Kernel::Sweep { threads: self.blocking.threads }, context.precision)?,
                parameters: &[bytemuck::bytes_of(&job), &weights.bytes].concat(),
                resources: bindings([&table.page, symbols, &self.entries, &self.tallies].map(|page| &page.buffer)),
                workgroups: entries.div_ceil(self.blocking.entries_per_group),
                // Steps run one after another, so many of them take a submission of their own however few the vectors.
                work: if job.steps > 32 {
                    context.tuning.submission_work
                } else {
                    4 * job.steps as usize * self.vectors.len() * self.table.most_terms
                },
            })?;
        }
        Ok(())
    }

    fn read_reals(&mut self, start: usize, length: usize) -> Result<Vec<f64>> {
        let (precision, mut reals) = (self.context.precision, Vec::with_capacity(length));
        let [start, bytes] = [start, length].map(|words| (words * Words::size(precision)) as u64);
        let span = Span { buffer: &self.entries.buffer, start, bytes };
        self.context.stream.read(&[span], |_, bytes| reals.extend(Words::reals(precision, bytes)))?;
        Ok(reals)
    }

    /// Adds the exponents of the matrices of these steps, and reads their history.
    fn account_for(&mut self, sweep: &mut Sweep<'_>, steps: Range<usize>) -> Result<()> {
        let (width, all_steps) = (self.width, sweep.steps());
        let length = self.vectors.len() * steps.len() * (width + 1);
        let recorded =
            if sweep.history.is_some() { self.read_reals(self.history_start(), length)? } else { Vec::new() };
        let mut recorded = recorded.chunks(width + 1);
        for ((vector, exponent), tallied) in self.vectors.clone().zip(&mut self.exponents).zip(&mut self.tallied) {
            for cell in steps.clone().map(|step| vector * all_steps + step) {
                if let (Some(history), Some(recorded)) = (&mut sweep.history, recorded.next()) {
                    // A tally changes by far less in one step than its low bits can count.
                    let unused = i64::BITS - EXPONENT_BITS;
                    *tallied += (recorded[width] as i64 - *tallied) << unused >> unused;
                    history.entries[cell * width..][..width].copy_from_slice(&recorded[..width]);
                    history.exponents[cell] = exponent.saturating_add(*tallied);
                }
                let matrix = sweep.matrices.get(sweep.symbols[cell] as usize);
                *exponent = exponent
                    .saturating_add(matrix.map_or(0, |matrix| matrix.exponent.saturating_mul(matrix.repeats as i64)));
            }
        }
        Ok(())
    }

    fn download(self, states: &mut States) -> Result<()> {
        let (precision, word) = (self.context.precision, Words::size(self.context.precision) as u64);
        let state = Span {
            buffer: &self.entries.buffer,
            start: u64::from(self.start_of(0)) * word,
            bytes: (self.vectors.len() * self.width) as u64 * word,
        };
        let spans = [state, Span { buffer: &self.tallies.buffer, start: 0, bytes: self.tallies.buffer.size() }];
        let (mut entries, mut tally_bytes) = (Vec::new(), Vec::new());
        self.context.stream.read(&spans, |span, bytes| match span {
            0 => entries.extend(Words::reals(precision, bytes)),
            _ => tally_bytes.extend_from_slice(bytes),
        })?;
        let mut results = states.empty_like();
        let tallies = tally_bytes.chunks_exact(size_of::<Tally>()).map(pod_read_unaligned::<Tally>);
        for ((entries, exponent), tally) in entries.chunks(self.width).zip(&self.exponents).zip(tallies) {
            results.push(entries, exponent.saturating_add(tally.exponent));
            if tally.may_have_underflowed != 0 {
                self.context.underflow = Underflow::Possible;
            }
        }
        states.entries[self.vectors.start * self.width..self.vectors.end * self.width]
            .copy_from_slice(&results.entries);
        states.exponents[self.vectors].copy_from_slice(&results.exponents);
        Ok(())
    }
}
