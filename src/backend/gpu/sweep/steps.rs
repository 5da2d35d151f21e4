//! Takes vectors on the device through their steps, one step after another.

use bytemuck::{Pod, Zeroable};

use super::grid::Grid;
use super::tables::Table;
use super::vectors::Vectors;
use crate::backend::Precision;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::pool::Page;
use crate::backend::gpu::shaders::{Kernel, MOST_ITERATIONS};
use crate::backend::gpu::stream::{Span, bindings};
use crate::backend::gpu::words::Words;
use crate::backend::sweep::{Matrix, RealPass, States};
use crate::error::Result;

const PLAIN_STEP: RealPass = RealPass { generated: 1.0, newer: 0.0, older: 0.0, start: 0.0 };
/// After each vector of a history.
const EXPONENT_WORDS: usize = 2;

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
    vectors_per_row: u32,
    padding: u32,
}

/// What some vectors are to be multiplied by.
#[derive(Clone, Copy)]
pub(super) struct Route<'a> {
    pub table: &'a Table,
    pub matrices: &'a [Matrix],
    /// `[rows, steps]`.
    pub symbols: &'a [u32],
}

/// The vector before each step, on the device.
pub(super) struct History {
    pub page: Page,
    /// Where it starts on the page, and where it ends, in words.
    start: usize,
    end: usize,
    width: usize,
    /// From the first step of one vector to that of the next.
    pub cells_per_vector: usize,
    /// The vectors that made it, if those were the legs of the records.
    pub legs: Option<Vectors>,
}

impl History {
    /// Where a vector starts on the page, in words.
    pub fn place_of(&self, vector: usize, step: usize) -> usize {
        self.start + (vector * self.cells_per_vector + step) * (self.width + EXPONENT_WORDS)
    }

    pub fn span(&self, precision: Precision) -> Span<'_> {
        let [start, bytes] = [self.start, self.end - self.start].map(|words| (words * Words::size(precision)) as u64);
        Span { buffer: &self.page.buffer, start, bytes }
    }

    /// From the bytes of its span to one vector of `states`.
    pub fn copy_cell(
        &self,
        precision: Precision,
        bytes: &[u8],
        [vector, step]: [usize; 2],
        states: &mut States,
        to: usize,
    ) {
        let (word, width) = (Words::size(precision), self.width);
        let (entries, exponent) = bytes[(self.place_of(vector, step) - self.start) * word..].split_at(width * word);
        states.entries[to * width..].iter_mut().zip(Words::reals(precision, entries)).for_each(|(to, from)| *to = from);
        states.exponents[to] = Words::exponent(precision, exponent);
    }
}

/// The steps of all vectors together that one call may take. It leaves room to pad the last leg of each record.
pub(super) fn most_cells(context: &Context, width: usize, keeps_history: bool) -> usize {
    let words = 1 + if keeps_history { width + EXPONENT_WORDS } else { 0 };
    context.stream.share_bytes() as usize / Words::size(context.precision) / words / 8 * 7
}

/// Each row of symbols is for `vectors_per_row` neighbouring vectors. If that is more than one, there is no history.
pub(super) fn carry(
    context: &mut Context,
    route: Route<'_>,
    vectors: &mut Vectors,
    vectors_per_row: usize,
    keeps_history: bool,
) -> Result<Option<History>> {
    let (width, start) = (vectors.width, route.symbols.len());
    let steps = start / (vectors.count / vectors_per_row);
    let end = start + if keeps_history { start * (width + EXPONENT_WORDS) } else { 0 };
    let mut symbols = Words::new(context.precision);
    route.symbols.iter().for_each(|&symbol| symbols.push_index(symbol as usize));
    let cells = context.page_with(end * Words::size(context.precision), &symbols.bytes)?;
    let grid = Grid::of(context, width);
    let job = Job {
        width: width as u32,
        vectors: vectors.count as u32,
        entries_per_group: grid.entries_per_group() as u32,
        symbols_each: steps as u32,
        history: if keeps_history { start as u32 } else { 0 },
        vectors_per_row: vectors_per_row as u32,
        ..Job::zeroed()
    };
    Stepper { context, route, vectors, cells: &cells, grid }.take_all_steps(job)?;
    Ok(keeps_history.then_some(History { page: cells, start, end, width, cells_per_vector: steps, legs: None }))
}

struct Stepper<'a> {
    context: &'a mut Context,
    route: Route<'a>,
    vectors: &'a mut Vectors,
    cells: &'a Page,
    grid: Grid,
}

impl Stepper<'_> {
    fn take_all_steps(&mut self, mut job: Job) -> Result<()> {
        let (Route { table, matrices, symbols }, steps) = (self.route, job.symbols_each as usize);
        let series_at = |step: usize| -> Option<&Matrix> {
            let of_step = symbols[step..].iter().step_by(steps).filter(|_| table.has_series);
            of_step.filter_map(|&symbol| matrices.get(symbol as usize)).next().filter(|first| !first.series.is_empty())
        };
        let steps_per_dispatch = self.steps_per_dispatch();
        while (job.first_step as usize) < steps {
            let first = job.first_step as usize;
            if let Some(series) = series_at(first) {
                for repeat in 0..series.repeats {
                    self.sum_series(Job { history: if repeat == 0 { job.history } else { 0 }, ..job }, series)?;
                }
                job.first_step += 1;
                continue;
            }
            let is_plain = |&step: &usize| !table.has_series || series_at(step).is_none();
            let count = (first..steps).take(steps_per_dispatch).take_while(is_plain).count();
            let (source, result) = (self.vectors.start_of(0), self.vectors.start_of(1));
            let plain = Job { steps: count as u32, completes_step: 1, source, result, start: source, ..job };
            self.dispatch(plain, PLAIN_STEP)?;
            self.vectors.current += count % 2;
            self.vectors.turn += count;
            job.first_step += count as u32;
        }
        Ok(())
    }

    /// Of one step of all vectors. Steps wait on one another, so a few vectors take as long as enough to fill the device.
    fn step_work(&self) -> usize {
        let filling = self.context.tuning.busy_threads / self.grid.width;
        self.route.table.step_work(self.grid.width) * self.vectors.count.max(filling / 8)
    }

    fn steps_per_dispatch(&self) -> usize {
        let table = self.route.table;
        if !self.grid.holds_whole_vectors() || table.whole().is_none() {
            return 1;
        }
        (MOST_ITERATIONS / (table.longest_row + 2)).min(self.context.tuning.dispatch_work / self.step_work()).max(1)
    }

    /// The passes take turns with the two work vectors beside the state.
    fn sum_series(&mut self, job: Job, series: &Matrix) -> Result<()> {
        let (start, last) = (self.vectors.start_of(0), series.series.len() - 1);
        for (index, &pass) in series.series.iter().enumerate() {
            let source = if index == 0 { start } else { self.vectors.start_of(2 - index % 2) };
            let result = self.vectors.start_of(1 + index % 2);
            self.dispatch(
                Job { steps: 1, completes_step: u32::from(index == last), source, result, start, ..job },
                pass,
            )?;
        }
        self.vectors.current += 1 + last % 2;
        self.vectors.turn += 1;
        Ok(())
    }

    fn dispatch(&mut self, job: Job, pass: RealPass) -> Result<()> {
        /// A uniform's size is a multiple of its alignment.
        const WEIGHT_BYTES: usize = 32;
        let mut weights = Words::new(self.context.precision);
        [pass.generated, pass.newer, pass.older, pass.start].into_iter().for_each(|weight| weights.push_real(weight));
        weights.bytes.resize(WEIGHT_BYTES, 0);
        let (vectors, work) = (&*self.vectors, job.steps as usize * self.step_work());
        for table in &self.route.table.pages {
            let (first_matrix, matrix_count) = (table.symbols.start as u32, table.symbols.len() as u32);
            let job = Job { turn: vectors.level_index(), first_matrix, matrix_count, ..job };
            self.context.launch(
                Kernel::Sweep { threads: self.grid.threads },
                &[bytemuck::bytes_of(&job), &weights.bytes].concat(),
                bindings([&table.page, self.cells, &vectors.entries, &vectors.tallies].map(|page| &page.buffer)),
                (vectors.count * vectors.width).div_ceil(self.grid.entries_per_group()),
                work,
            )?;
        }
        Ok(())
    }
}
