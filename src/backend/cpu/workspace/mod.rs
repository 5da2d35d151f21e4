//! A [`Workspace`] in memory, for generators that act on both sides of a state.
//!
//! The state is cut into [`sectors`], and those into [`strip`]s. The threads keep in step, update by update, and each stays
//! with its own strips. Updates wait in a queue until a result is needed, so that the threads are woken seldom. Where a sector is large, an update first goes through it by [`panel`]s. A small state is taken [`flat`].

mod bands;
mod flat;
mod form;
mod lines;
mod panel;
mod sectors;
mod strip;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use num_complex::Complex;
use rayon::prelude::*;

use self::flat::OnTiles;
use self::form::Form;
pub(super) use self::form::Forms;
use self::panel::{OnAPanel, Panel};
use self::sectors::Sectors;
use self::strip::{Strip, Updating, first_entry};
use super::float::{Extremes, widened};
use super::lockstep::{LEAST_SHARED_ROUND, Shared, in_lockstep};
use super::loops::share;
use super::pool::{Block, Pool};
use super::simd::{Kernel, Lanes, Level, Real};
use super::sparse::STRIP;
use super::team::threads_for;
use crate::backend::workspace::{EFFECT, START, Update, Vector, Work, Workspace};
use crate::error::Result;
use crate::operator::Generator;
use crate::tensor::{C64, stretches, times_power_of_two};

/// Fewer entries than this are measured on one thread.
const CHUNK: usize = 1 << 16;
/// The pool keeps longer vectors for itself.
const LONGEST_SPARE: usize = 1 << 13;

/// [`Backward`](crate::backend::workspace::Backward) work.
pub(super) struct Effect<'a, T> {
    pub entries: &'a [Complex<T>],
    pub exponent_of_meetings: i64,
    pub generators: &'a [Generator],
    /// Small vectors of the work before, since a pulse has many pieces, and new memory must be cleared.
    pub spare: &'a mut Vec<Block>,
}

/// A generator as the kernels apply it.
struct Applied {
    form: Arc<Form>,
    panels: Vec<Panel>,
}

struct Vectors<'a, T> {
    generators: Vec<Applied>,
    generator: usize,
    queue: Vec<Round>,
    meetings: Vec<C64>,
    exponent_of_meetings: i64,
    sectors: &'a Sectors,
    strips: Vec<Strip>,
    start: &'a [Complex<T>],
    others: Vec<Block>,
    /// The entries of one of the state's matrices.
    area: usize,
    /// About the cycles of one update.
    cost: usize,
    level: Level,
}

pub(super) fn run<T: Real>(
    work: Work<'_>,
    state: &[Complex<T>],
    effect: Option<Effect<'_, T>>,
    forms: &mut Forms,
    pool: &mut Pool,
    level: Level,
) -> Result<(Block, Extremes)> {
    let generator = work.generator;
    let by_charge = generator.charges.as_ref().map(|_| forms.get::<T>(generator, true, pool)).transpose()?;
    let occupied = by_charge.and_then(|form| Some((Sectors::occupied(generator, &form.groups, state)?, form)));
    let Some((sectors, form)) = occupied else {
        let generators = [generator].into_iter().chain(effect.iter().flat_map(|effect| effect.generators));
        let all = generators.map(|each| forms.get::<T>(each, false, pool)).collect::<Result<Vec<_>>>()?;
        let (sectors, area) = (Sectors::of_blocks(&all[0].groups), generator.rows * generator.columns);
        return run_on(work, (all, &sectors), (state, area), effect, pool, level);
    };
    let mut packed =
        pool.allocate::<Complex<T>>(state.len() / (generator.rows * generator.columns) * sectors.length)?;
    sectors.pack(&form.groups, state, packed.entries_mut());
    let (result, extremes) =
        run_on::<T>(work, (vec![Arc::clone(&form)], &sectors), (packed.entries(), sectors.length), None, pool, level)?;
    drop(packed);
    let mut unpacked = pool.allocate::<Complex<T>>(state.len())?;
    sectors.unpack::<T>(&form.groups, result.entries(), unpacked.entries_mut());
    Ok((unpacked, extremes))
}

fn run_on<T: Real>(
    work: Work<'_>,
    (forms, sectors): (Vec<Arc<Form>>, &Sectors),
    (start, area): (&[Complex<T>], usize),
    mut effect: Option<Effect<'_, T>>,
    pool: &mut Pool,
    level: Level,
) -> Result<(Block, Extremes)> {
    const ROWS_OF_A_COLUMN: usize = 512;
    let height = if work.generator.columns == 1 { ROWS_OF_A_COLUMN } else { STRIP * level.width::<T>() };
    let strips = sectors.all.iter().enumerate().flat_map(|(at, sector)| {
        let entry = |row: usize| sector.offset + row * sector.columns;
        stretches(0..sector.rows, height).map(move |rows| Strip {
            sector: at,
            entries: entry(rows.start)..entry(rows.end),
            rows,
        })
    });
    let mut others = effect.as_mut().map(|effect| std::mem::take(effect.spare)).unwrap_or_default();
    others.retain(|block| block.entries::<Complex<T>>().len() == start.len());
    while others.len() < work.vectors {
        others.push(pool.allocate::<Complex<T>>(start.len())?);
    }
    effect.iter().for_each(|effect| others[EFFECT - 1].entries_mut().copy_from_slice(effect.entries));
    let cost = (start.len() as f64 * (2.0 + 0.5 * work.generator.multiply_adds())) as usize;
    let mut vectors = Vectors {
        generators: forms.into_iter().map(|form| Applied { panels: Panel::all::<T>(&form, sectors), form }).collect(),
        generator: 0,
        queue: Vec::new(),
        meetings: Vec::new(),
        exponent_of_meetings: effect.as_ref().map_or(0, |effect| effect.exponent_of_meetings),
        sectors,
        strips: strips.collect(),
        start,
        others,
        area,
        cost,
        level,
    };
    let result = (work.run)(&mut vectors)?;
    vectors.run_the_queue();
    let block = vectors.others.swap_remove(result - 1);
    if let Some(effect) = effect.filter(|_| start.len() <= LONGEST_SPARE) {
        *effect.spare = vectors.others;
    }
    let extremes = match block.entries::<Complex<T>>() {
        entries if entries.len() <= CHUNK => Extremes::of(entries),
        entries => entries.par_chunks(CHUNK).map(Extremes::of).reduce(|| Extremes::NONE, Extremes::merged),
    };
    Ok((block, extremes))
}

/// What all threads do before any goes on. An update has the number of its generator.
enum Round {
    Panels(usize, Update),
    Strips(usize, Update),
    Tiles(usize, Update),
    /// An effect and a state, with the sum over each strip.
    Meeting([Vector; 2], Vec<OnceLock<C64>>),
}

impl<T: Real> Vectors<'_, T> {
    fn entries(&self, vector: Vector) -> &[Complex<T>] {
        if vector == START { self.start } else { self.others[vector - 1].entries() }
    }

    /// Through all copies.
    fn strip_count(&self) -> usize {
        self.start.len() / self.sectors.length * self.strips.len()
    }

    #[allow(unsafe_code)]
    fn run_the_queue(&mut self) {
        const PARTS_PER_THREAD: usize = 8;
        let (rounds, strip_count) = (std::mem::take(&mut self.queue), self.strip_count());
        let Self { ref generators, sectors, ref strips, start, cost, level, .. } = *self;
        let tiles = generators[0].form.flat.as_ref().map_or(usize::MAX, |flat| start.len().div_ceil(flat.tile));
        let most_threads = (cost / LEAST_SHARED_ROUND).min(tiles);
        let threads = threads_for(cost.saturating_mul(rounds.len())).min(most_threads).clamp(1, strip_count);
        let parts = if threads == 1 { 1 } else { strip_count.min(threads * PARTS_PER_THREAD) };
        let shared: Vec<Shared<'_, Complex<T>>> =
            self.others.iter_mut().map(|block| Shared::new(block.entries_mut())).collect();
        let all_but = |out: Vector| -> Vec<&[Complex<T>]> {
            // SAFETY: rounds do not overlap, and in each, all vectors but `out` are only read.
            let others = (1..).zip(&shared).map(|(at, vector)| if at == out { &[] } else { unsafe { vector.whole() } });
            [start].into_iter().chain(others).collect()
        };
        let entries_of = |numbers: &Range<usize>| {
            first_entry(strips, sectors, numbers.start)..first_entry(strips, sectors, numbers.end)
        };
        in_lockstep(threads, rounds.len(), parts, &|round, part, scratch| match &rounds[round] {
            Round::Panels(generator, update) => {
                let Applied { form, panels } = &generators[*generator];
                let (weights, source) = update.generated.as_ref().expect("panels apply a generator");
                let (source, own, out) = (all_but(update.out)[*source], update.own, &shared[update.out - 1]);
                for number in share(start.len() / sectors.length * panels.len(), parts, part) {
                    let (panel, copy) = (&panels[number % panels.len()], number / panels.len() * sectors.length);
                    T::dispatch(level, OnAPanel { form, sectors, panel, copy, weights, source, own, out, scratch });
                }
            }
            Round::Strips(generator, update) => {
                let (form, numbers, vectors) =
                    (&generators[*generator].form, share(strip_count, parts, part), &all_but(update.out));
                // SAFETY: in a round, each strip is given to one call.
                let out = unsafe { shared[update.out - 1].part(entries_of(&numbers)) };
                T::dispatch(level, Updating { form, sectors, strips, numbers, update, vectors, out, scratch });
            }
            Round::Tiles(generator, update) => {
                let flat = generators[*generator].form.flat.as_ref().expect("only a flat generator has tiles");
                let tiles = share(start.len().div_ceil(flat.tile), parts, part);
                let [first, end] = [tiles.start, tiles.end].map(|tile| start.len().min(tile * flat.tile));
                // SAFETY: in a round, each tile is given to one call.
                let out = unsafe { shared[update.out - 1].part(first..end) };
                T::dispatch(level, OnTiles { flat, update, vectors: &all_but(update.out), first, out, scratch });
            }
            Round::Meeting(pair, sums) => {
                let vectors = all_but(START);
                for number in share(strip_count, parts, part) {
                    let [effect, state] = pair.map(|vector| &vectors[vector][entries_of(&(number..number + 1))]);
                    sums[number].get_or_init(|| T::dispatch(level, Dot([effect, state])));
                }
            }
        });
        for round in &rounds {
            if let Round::Meeting(_, sums) = round {
                self.meetings
                    .push(times_power_of_two(sums.iter().filter_map(OnceLock::get).sum(), self.exponent_of_meetings));
            }
        }
    }
}

impl<T: Real> Workspace for Vectors<'_, T> {
    fn update(&mut self, updates: &[Update]) -> Result<()> {
        const LONGEST_QUEUE: usize = 256;
        let Applied { form, panels } = &self.generators[self.generator];
        for update in updates {
            let mut rest = update.clone();
            if form.flat.as_ref().zip(update.generated.as_ref()).is_some_and(|(flat, (weights, _))| flat.suits(weights))
            {
                self.queue.push(Round::Tiles(self.generator, rest));
                continue;
            }
            if let Some((weights, _)) = rest.generated.as_mut().filter(|_| !panels.is_empty()) {
                self.queue.push(Round::Panels(self.generator, update.clone()));
                form.left_alone.iter().for_each(|&(product, _)| weights[product] = C64::ZERO);
                rest.own = 1.0;
            }
            self.queue.push(Round::Strips(self.generator, rest));
        }
        // A caller that looks for a request to stop between its updates must not run far ahead of them.
        if self.queue.len() >= LONGEST_QUEUE || self.start.len() > CHUNK {
            self.run_the_queue();
        }
        Ok(())
    }

    fn squared_norms(&mut self, vectors: &[Vector]) -> Result<Vec<Vec<f64>>> {
        self.run_the_queue();
        let of_matrix = |matrix: &[Complex<T>]| match matrix.len() {
            ..=CHUNK => squared_norm(matrix),
            _ => matrix.par_chunks(CHUNK).map(squared_norm).collect::<Vec<f64>>().into_iter().sum(),
        };
        Ok(vectors.iter().map(|&vector| self.entries(vector).chunks(self.area).map(of_matrix).collect()).collect())
    }

    fn switch_to(&mut self, generator: usize) {
        self.generator = generator;
    }

    fn meet(&mut self, effect: Vector, state: Vector) -> Result<()> {
        self.queue.push(Round::Meeting([effect, state], vec![OnceLock::new(); self.strip_count()]));
        Ok(())
    }

    fn meetings(&mut self) -> Result<Vec<C64>> {
        self.run_the_queue();
        Ok(std::mem::take(&mut self.meetings))
    }
}

/// Σ a · b.
struct Dot<'a, T>([&'a [Complex<T>]; 2]);

impl<T: Real> Kernel<T> for Dot<'_, T> {
    type Output = C64;

    /// The products of parts are summed lane by lane, straight and crossed, which compiles to vector instructions.
    #[inline(always)]
    fn run<L: Lanes<T>>(self, _: L) -> C64 {
        const LANES: usize = 16;

        let Self([a, b]) = self;
        let whole = a.len() - a.len() % (LANES / 2);
        let [a_parts, b_parts] =
            [a, b].map(|entries| bytemuck::cast_slice::<_, T>(&entries[..whole]).as_chunks::<LANES>().0);
        let (mut straight, mut crossed) = ([0.0; LANES], [0.0; LANES]);
        for (a, b) in a_parts.iter().zip(b_parts) {
            for lane in 0..LANES {
                straight[lane] += a[lane].into() * b[lane].into();
                crossed[lane] += a[lane].into() * b[lane ^ 1].into();
            }
        }
        let rest: C64 = a[whole..].iter().zip(&b[whole..]).map(|(&a, &b)| widened(a) * widened(b)).sum();
        rest + C64::new(straight.chunks(2).map(|pair| pair[0] - pair[1]).sum(), crossed.iter().sum())
    }
}

/// In several sums, which hides the latency of addition.
fn squared_norm<T: Real>(entries: &[Complex<T>]) -> f64 {
    let (chunks, rest) = entries.as_chunks::<8>();
    let mut sums = [[0.0; 2]; 8];
    for chunk in chunks {
        for (sum, &entry) in sums.iter_mut().zip(chunk) {
            let entry = widened(entry);
            *sum = [sum[0] + entry.re * entry.re, sum[1] + entry.im * entry.im];
        }
    }
    sums.as_flattened().iter().sum::<f64>() + rest.iter().map(|&entry| widened(entry).norm_sqr()).sum::<f64>()
}
