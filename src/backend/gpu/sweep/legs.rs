//! Sweeps a few long records in parallel over time.
//!
//! Each record is cut into *legs*. All legs are swept at once from every basis vector, which makes each a matrix.
//! The state then goes through those few matrices. For a history, all legs are swept once more from their own starts.
//! That is `width` times the arithmetic, on a device that would otherwise stand idle.

use super::steps::{self, History, Route};
use super::vectors::Vectors;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::shaders::{JOIN_THREADS, Kernel, MOST_ITERATIONS};
use crate::backend::gpu::stream::bindings;
use crate::backend::sweep::{SKIP, States};
use crate::error::Result;

/// By legs where that is quicker. Each vector has one row of symbols.
pub(super) fn carry(
    context: &mut Context,
    route: Route<'_>,
    records: &mut Vectors,
    keeps_history: bool,
) -> Result<Option<History>> {
    let (width, all_steps) = (records.width, route.symbols.len() / records.count);
    let Some(length) = leg_length(context, route, records) else {
        return steps::carry(context, route, records, 1, keeps_history);
    };
    let legs = all_steps.div_ceil(length);
    let padding = || std::iter::repeat_n(SKIP, legs * length - all_steps);
    let symbols: Vec<u32> =
        route.symbols.chunks(all_steps).flat_map(|row| row.iter().copied().chain(padding())).collect();
    let route = Route { symbols: &symbols, ..route };

    let mut basis = States::new(width, false);
    basis.resize(width);
    basis.entries.iter_mut().step_by(width + 1).for_each(|entry| *entry = 1.0);
    let mut columns = Vectors::upload(context, &basis.repeated(records.count * legs), 0..records.count * legs * width)?;
    steps::carry(context, route, &mut columns, width, false)?;

    let mut zeros = basis.empty_like();
    zeros.resize(records.count * legs);
    let mut starts = Vectors::upload(context, &zeros, 0..zeros.len())?;
    join(context, &columns, records, &starts, legs)?;
    if !keeps_history {
        return Ok(None);
    }
    let mut history = steps::carry(context, route, &mut starts, 1, true)?;
    if let Some(history) = &mut history {
        history.cells_per_vector = legs * length;
        history.legs = Some(starts);
    }
    Ok(history)
}

/// `None` if the records should go step by step.
fn leg_length(context: &Context, route: Route<'_>, records: &Vectors) -> Option<usize> {
    /// With fewer, the extra arithmetic takes longer than the waiting that it saves.
    const FEWEST_LEGS: usize = 16;
    let (width, steps) = (records.width, route.symbols.len() / records.count);
    let is_possible = width <= JOIN_THREADS
        && context.binds_eight_buffers()
        && context.stream.device.limits.max_compute_invocations_per_workgroup as usize >= JOIN_THREADS
        && route.table.whole().is_some()
        && !route.table.has_series;
    let columns_per_leg = records.count * width;
    // Joining takes one leg after another, so there are about as many legs as each has steps.
    let legs = (context.tuning.leg_threads / (columns_per_leg * width))
        .min(Vectors::most_at_once(context, route.table, width) / columns_per_leg)
        .min(MOST_ITERATIONS / (2 * width + 3))
        .min(steps.isqrt());
    (is_possible && legs >= FEWEST_LEGS).then(|| steps.div_ceil(legs))
}

fn join(context: &mut Context, columns: &Vectors, records: &mut Vectors, starts: &Vectors, legs: usize) -> Result<()> {
    // `Job` in `join.wgsl`.
    let job = [
        records.width as u32,
        legs as u32,
        records.start_of(0),
        records.level_index(),
        columns.start_of(0),
        columns.level_index(),
    ];
    let pages = [columns, records, starts].into_iter().flat_map(|each| [&each.entries.buffer, &each.tallies.buffer]);
    let work = context.tuning.busy_threads * legs * records.width;
    context.launch(Kernel::Join, bytemuck::bytes_of(&job), bindings(pages), records.count, work)?;
    records.turn += 1;
    Ok(())
}
