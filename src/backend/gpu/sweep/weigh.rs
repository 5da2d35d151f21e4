//! Weighs trials between a forward and a backward sweep, whose histories stay on the device.

use super::grid::Grid;
use super::legs;
use super::steps::{History, Route, most_cells};
use super::tables::{Table, Tables};
use super::vectors::{Vectors, read_back};
use crate::backend::gpu::context::Context;
use crate::backend::gpu::pool::Writer;
use crate::backend::gpu::shaders::{Kernel, MOST_ITERATIONS};
use crate::backend::gpu::stream::{Span, bindings};
use crate::backend::gpu::words::Words;
use crate::backend::kernels::Underflow;
use crate::backend::sweep::{Effects, Scaled, States, Weighing};
use crate::error::Result;
use crate::tensor::stretches;

/// Of `Weight` in `weigh.wgsl`.
const WEIGHT_WORDS: usize = 4;

/// Vectors that have been swept, and the history that they left.
pub(super) struct Swept {
    pub vectors: Vectors,
    pub history: History,
}

impl Swept {
    /// `None` if the vectors or their history do not fit the device at once.
    fn of(context: &mut Context, route: Route<'_>, states: &States) -> Result<Option<Self>> {
        if !fits(context, route.table, states, route.symbols.len()) {
            return Ok(None);
        }
        let mut vectors = Vectors::upload(context, states, 0..states.len())?;
        Ok(legs::carry(context, route, &mut vectors, true)?.map(|history| Self { vectors, history }))
    }

    pub fn backward(context: &mut Context, tables: &mut Tables, effects: Effects<'_>) -> Result<Option<Self>> {
        let table = tables.of(context, effects.transposes)?;
        let symbols = effects.symbols_backward();
        Self::of(context, Route { table: &table, matrices: effects.transposes, symbols: &symbols }, effects.last)
    }

    /// All that may have underflowed on the way.
    pub fn all_vectors(&self) -> impl Iterator<Item = &Vectors> {
        [&self.vectors].into_iter().chain(&self.history.legs)
    }
}

fn fits(context: &Context, table: &Table, states: &States, cells: usize) -> bool {
    states.len() <= Vectors::most_at_once(context, table, states.width)
        && cells <= most_cells(context, states.width, true)
}

/// Returns `false`, with nothing changed, if this does not fit the device.
pub(in crate::backend::gpu) fn weigh(
    context: &mut Context,
    tables: &mut Tables,
    weighing: &mut Weighing<'_>,
) -> Result<bool> {
    let Weighing { matrices, effects, trials, .. } = *weighing;
    let (precision, grid) = (context.precision, Grid::of(context, weighing.states.width));
    let (table, steps) = (tables.of(context, matrices)?, effects.steps);
    let weight_bytes = WEIGHT_WORDS * Words::size(precision);
    let all_bytes = (trials.len() * weight_bytes) as u64;
    let is_possible = context.binds_eight_buffers()
        && grid.team_iterations(&table) < MOST_ITERATIONS
        && all_bytes <= context.stream.share_bytes();
    let Some(whole_table) = table.whole().filter(|_| is_possible) else { return Ok(false) };
    let Some(after) = Swept::backward(context, tables, effects)? else { return Ok(false) };
    let route = Route { table: &table, matrices, symbols: effects.symbols };
    let Some(before) = Swept::of(context, route, weighing.states)? else { return Ok(false) };

    // `Places` in `weigh.wgsl`.
    let places = trials.iter().map(|trial| {
        let (vector, step) = (trial.cell / steps, trial.cell % steps);
        let [state, effect] = [before.history.place_of(vector, step), after.history.place_of(vector, steps - 1 - step)];
        [state as u32, effect as u32, trial.letter]
    });
    let places = context.page_of(&places.collect::<Vec<_>>())?;
    let weights = context.stream.page(all_bytes, Writer::Shader)?;
    let work = table.step_work(grid.width);
    let at_once = (context.tuning.dispatch_work / work).clamp(1, context.most_workgroups() * grid.teams_per_group());
    for part in stretches(0..trials.len(), at_once) {
        let job = [grid.width, grid.team_size(), part.start, part.end].map(|field| field as u32);
        let pages = [whole_table, &before.history.page, &after.history.page, &places, &weights];
        context.launch(
            Kernel::Weigh { threads: grid.threads },
            bytemuck::bytes_of(&job),
            bindings(pages.map(|page| &page.buffer)),
            part.len().div_ceil(grid.teams_per_group()),
            part.len() * work,
        )?;
    }

    let wanted = [Span { buffer: &weights.buffer, start: 0, bytes: all_bytes }];
    let others = before.history.legs.iter().chain(after.all_vectors());
    let bytes = read_back(context, &before.vectors, weighing.states, 0, others, &wanted)?;
    for weight in bytes[0].chunks(weight_bytes) {
        let (mantissa, rest) = weight.split_at(Words::size(precision));
        let mantissa = Words::reals(precision, mantissa).sum();
        weighing.weights.push(Scaled { mantissa, exponent: Words::exponent(precision, rest) });
        if rest[2 * Words::size(precision)..].iter().any(|&byte| byte != 0) {
            context.underflow = Underflow::Possible;
        }
    }
    Ok(true)
}
