//! A [`Workspace`] in memory, for generators that act on both sides of a state.
//!
//! The state is cut into [`sectors`], and those into [`strip`]s. The threads keep in step, update by update, and each stays
//! with its own strips. Where a sector is large, an update first goes through it by [`panel`]s.

mod bands;
mod form;
mod lines;
mod panel;
mod sectors;
mod strip;

use std::borrow::Cow;
use std::sync::Arc;

use num_complex::Complex;
use rayon::prelude::*;

use self::form::Form;
pub(super) use self::form::Forms;
use self::panel::{OnAPanel, Panel};
use self::sectors::Sectors;
use self::strip::{Strip, Updating, first_entry};
use super::float::{Extremes, widened};
use super::lockstep::{LEAST_SHARED_ROUND, Shared, in_lockstep};
use super::loops::share;
use super::pool::{Block, Pool};
use super::simd::{Level, Real};
use super::sparse::STRIP;
use super::team::threads_for;
use crate::backend::workspace::{EFFECT, START, Update, Vector, Work, Workspace};
use crate::error::Result;
use crate::operator::Generator;
use crate::tensor::{C64, stretches, times_power_of_two};

/// Fewer entries than this are measured on one thread.
const CHUNK: usize = 1 << 16;

/// [`Backward`](crate::backend::workspace::Backward) work.
pub(super) struct Effect<'a, T> {
    pub entries: &'a [Complex<T>],
    pub exponent_of_meetings: i64,
    pub generators: &'a [Generator],
}

/// A generator as the kernels apply it.
struct Applied {
    form: Arc<Form>,
    panels: Vec<Panel>,
}

struct Vectors<'a, T> {
    generators: Vec<Applied>,
    generator: usize,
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
    effect: Option<Effect<'_, T>>,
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
    let mut others: Vec<Block> =
        (0..work.vectors).map(|_| pool.allocate::<Complex<T>>(start.len())).collect::<Result<_>>()?;
    effect.iter().for_each(|effect| others[EFFECT - 1].entries_mut().copy_from_slice(effect.entries));
    let cost = (start.len() as f64 * (2.0 + 0.5 * work.generator.multiply_adds())) as usize;
    let mut vectors = Vectors {
        generators: forms.into_iter().map(|form| Applied { panels: Panel::all::<T>(&form, sectors), form }).collect(),
        generator: 0,
        meetings: Vec::new(),
        exponent_of_meetings: effect.map_or(0, |effect| effect.exponent_of_meetings),
        sectors,
        strips: strips.collect(),
        start,
        others,
        area,
        cost,
        level,
    };
    let result = (work.run)(&mut vectors)?;
    let block = vectors.others.swap_remove(result - 1);
    let extremes = match block.entries::<Complex<T>>() {
        entries if entries.len() <= CHUNK => Extremes::of(entries),
        entries => entries.par_chunks(CHUNK).map(Extremes::of).reduce(|| Extremes::NONE, Extremes::merged),
    };
    Ok((block, extremes))
}

/// What all threads do between two of their meetings.
enum Round<'a> {
    Panels(&'a Update),
    Strips(Cow<'a, Update>),
}

impl<T: Real> Vectors<'_, T> {
    fn entries(&self, vector: Vector) -> &[Complex<T>] {
        if vector == START { self.start } else { self.others[vector - 1].entries() }
    }
}

impl Applied {
    fn rounds<'u>(&self, updates: &'u [Update]) -> Vec<Round<'u>> {
        let mut rounds = Vec::new();
        for update in updates {
            let mut rest = Cow::Borrowed(update);
            if !self.panels.is_empty() && update.generated.is_some() {
                rounds.push(Round::Panels(update));
                let Update { own, generated, .. } = rest.to_mut();
                *own = 1.0;
                for (weights, _) in generated.iter_mut() {
                    self.form.left_alone.iter().for_each(|&(product, _)| weights[product] = C64::ZERO);
                }
            }
            rounds.push(Round::Strips(rest));
        }
        rounds
    }
}

impl<T: Real> Workspace for Vectors<'_, T> {
    #[allow(unsafe_code)]
    fn update(&mut self, updates: &[Update]) -> Result<()> {
        const PARTS_PER_THREAD: usize = 8;
        let applied = &self.generators[self.generator];
        let (rounds, form, panels) = (applied.rounds(updates), &*applied.form, &applied.panels);
        let Self { sectors, ref strips, start, cost, level, .. } = *self;
        let copies = start.len() / sectors.length;
        let threads = threads_for(cost.saturating_mul(updates.len()))
            .min(cost / LEAST_SHARED_ROUND)
            .clamp(1, copies * strips.len());
        let parts = if threads == 1 { 1 } else { (copies * strips.len()).min(threads * PARTS_PER_THREAD) };
        let shared: Vec<Shared<'_, Complex<T>>> =
            self.others.iter_mut().map(|block| Shared::new(block.entries_mut())).collect();
        in_lockstep(threads, rounds.len(), parts, &|round, part, scratch| {
            let update = match &rounds[round] {
                Round::Panels(update) => *update,
                Round::Strips(update) => update,
            };
            // SAFETY: rounds do not overlap, and in each, all vectors but `out` are only read.
            let others =
                (1..).zip(&shared).map(|(at, vector)| if at == update.out { &[] } else { unsafe { vector.whole() } });
            let (vectors, out): (Vec<&[Complex<T>]>, _) =
                ([start].into_iter().chain(others).collect(), &shared[update.out - 1]);
            if let (Round::Panels(_), Some((weights, source))) = (&rounds[round], &update.generated) {
                for number in share(copies * panels.len(), parts, part) {
                    let (panel, copy) = (&panels[number % panels.len()], number / panels.len() * sectors.length);
                    let (source, own) = (vectors[*source], update.own);
                    T::dispatch(level, OnAPanel { form, sectors, panel, copy, weights, source, own, out, scratch });
                }
                return;
            }
            let numbers = share(copies * strips.len(), parts, part);
            // SAFETY: in a round, each strip is given to one call.
            let out = unsafe {
                out.part(first_entry(strips, sectors, numbers.start)..first_entry(strips, sectors, numbers.end))
            };
            T::dispatch(level, Updating { form, sectors, strips, numbers, update, vectors: &vectors, out, scratch });
        });
        Ok(())
    }

    fn squared_norms(&mut self, vectors: &[Vector]) -> Result<Vec<Vec<f64>>> {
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
        let (effect, state) = (self.entries(effect), self.entries(state));
        let sum = match state.len() {
            ..=CHUNK => dot(effect, state),
            _ => effect
                .par_chunks(CHUNK)
                .zip(state.par_chunks(CHUNK))
                .map(|(a, b)| dot(a, b))
                .collect::<Vec<_>>()
                .into_iter()
                .sum(),
        };
        self.meetings.push(times_power_of_two(sum, self.exponent_of_meetings));
        Ok(())
    }

    fn meetings(&mut self) -> Result<Vec<C64>> {
        Ok(std::mem::take(&mut self.meetings))
    }
}

/// The products of parts are summed lane by lane, straight and crossed, which compiles to vector instructions.
fn dot<T: Real>(a: &[Complex<T>], b: &[Complex<T>]) -> C64 {
    const LANES: usize = 16;

    let whole = a.len() - a.len() % (LANES / 2);
    let [a_parts, b_parts] =
        [a, b].map(|entries| bytemuck::cast_slice::<_, T>(&entries[..whole]).as_chunks::<LANES>().0);
    let (straight, crossed) = pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let (mut straight, mut crossed) = ([0.0; LANES], [0.0; LANES]);
            for (a, b) in a_parts.iter().zip(b_parts) {
                for lane in 0..LANES {
                    straight[lane] += a[lane].into() * b[lane].into();
                    crossed[lane] += a[lane].into() * b[lane ^ 1].into();
                }
            }
            (straight, crossed)
        },
    );
    let rest: C64 = a[whole..].iter().zip(&b[whole..]).map(|(&a, &b)| widened(a) * widened(b)).sum();
    rest + C64::new(straight.chunks(2).map(|pair| pair[0] - pair[1]).sum(), crossed.iter().sum())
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
