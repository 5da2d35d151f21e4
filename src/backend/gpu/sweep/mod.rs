//! Sweeps, and the work that meets their histories on the device.
//!
//! [`vectors`] stay on the device while [`steps`] takes them through the matrices of [`tables`]. A few long records are
//! cut into [`legs`] that run side by side. [`weigh`] and [`shots`] use the histories where they lie. A [`mod@blend`] has
//! kernels of its own.

mod blend;
mod grid;
mod legs;
mod shots;
mod steps;
mod tables;
mod vectors;
mod weigh;

use std::ops::Range;

pub(super) use self::blend::blend;
use self::grid::Grid;
pub(super) use self::shots::draw_shots;
pub(super) use self::tables::Tables;
use self::tables::{Table, too_large_for_a_sweep};
use self::vectors::{Vectors, WORK_VECTORS, read_back};
pub(super) use self::weigh::weigh;
use super::context::Context;
use super::words::Words;
use crate::backend::sweep::Sweep;
use crate::error::Result;
use crate::tensor::stretches;

/// In blocks of vectors and of steps that fit the device. Vectors stay there from their first block to their last.
pub(super) fn run(context: &mut Context, tables: &mut Tables, mut sweep: Sweep<'_>) -> Result<()> {
    if let Some(history) = &mut sweep.history {
        history.resize(sweep.symbols.len());
    }
    if sweep.symbols.is_empty() || sweep.matrices.is_empty() {
        return Ok(());
    }
    let table = tables.of(context, sweep.matrices)?;
    let (width, all_steps, keeps_history) = (sweep.states.width, sweep.steps(), sweep.history.is_some());
    let most_vectors = Vectors::most_at_once(context, &table, width);
    let page_words = context.stream.device.page_bytes() as usize / Words::size(context.precision);
    if (WORK_VECTORS + 2) * width > page_words || Grid::of(context, width).most_vectors(context) == 0 {
        return Err(too_large_for_a_sweep("a vector"));
    }
    // Vectors run side by side, so they come first, as long as a block still gets several steps.
    let most_cells = steps::most_cells(context, width, keeps_history);
    let at_once = most_vectors.min(most_cells / all_steps.min(32)).clamp(1, sweep.states.len());
    for block in stretches(0..sweep.states.len(), at_once) {
        let mut vectors = Vectors::upload(context, sweep.states, block.clone())?;
        for steps in stretches(0..all_steps, (most_cells / at_once).max(1)) {
            run_block(context, &table, &mut sweep, &mut vectors, block.clone(), steps)?;
        }
    }
    Ok(())
}

fn run_block(
    context: &mut Context,
    table: &Table,
    sweep: &mut Sweep<'_>,
    vectors: &mut Vectors,
    block: Range<usize>,
    steps: Range<usize>,
) -> Result<()> {
    let all_steps = sweep.steps();
    let of_vector = |vector: usize| &sweep.symbols[vector * all_steps..][steps.clone()];
    let symbols: Vec<u32> = block.clone().flat_map(of_vector).copied().collect();
    let route = steps::Route { table, matrices: sweep.matrices, symbols: &symbols };
    let history = legs::carry(context, route, vectors, sweep.history.is_some())?;
    if history.is_none() && steps.end < all_steps {
        return Ok(());
    }
    let spans: Vec<_> = history.iter().map(|history| history.span(context.precision)).collect();
    let others = history.iter().flat_map(|history| &history.legs);
    let recorded = read_back(context, vectors, sweep.states, block.start, others, &spans)?;
    if let (Some(history), Some(wanted)) = (&history, &mut sweep.history) {
        for (own, vector) in block.enumerate() {
            for (step, cell) in steps.clone().map(|step| vector * all_steps + step).enumerate() {
                history.copy_cell(context.precision, &recorded[0], [own, step], wanted, cell);
            }
        }
    }
    Ok(())
}
