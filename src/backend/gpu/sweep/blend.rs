//! A blend, in two dispatches for a block of vectors and steps: all its sums at once, and then the steps in turn.

use std::ops::Range;

use super::tables::too_large_for_a_sweep;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::pool::{Page, Writer};
use crate::backend::gpu::shaders::{Kernel, MOST_ITERATIONS, THREADS};
use crate::backend::gpu::stream::{Span, bindings};
use crate::backend::gpu::words::Words;
use crate::backend::sweep::{Blend, States};
use crate::error::Result;
use crate::tensor::stretches;

pub(in crate::backend::gpu) fn blend(context: &mut Context, mut blend: Blend<'_>) -> Result<()> {
    let (width, most_terms, word) = (blend.states.width, blend.most_terms(), Words::size(context.precision));
    let area = width * width;
    let first = blend.terms.iter().map(|terms| terms.first as usize).min().unwrap_or(0);
    let end = blend.terms.iter().map(|terms| (terms.first + terms.count) as usize).max().unwrap_or(0);
    if ((end - first) * area * word) as u64 > context.stream.device.page_bytes() || most_terms > MOST_ITERATIONS {
        return Err(too_large_for_a_sweep("a table of matrices"));
    }
    let matrices = page_of_reals(context, &blend.matrices[first * area..end * area])?;
    let most_cells = (context.stream.share_bytes() as usize / (word * area.max(most_terms + 2)))
        .min(THREADS * context.most_workgroups() / area.max(THREADS))
        .max(1);
    let most_steps = MOST_ITERATIONS / (width.div_ceil(THREADS) * (width + 4) + width + 4);
    let at_once = (most_cells / blend.steps().min(32)).clamp(1, blend.states.len());
    blend.history.iter_mut().for_each(|history| history.resize(blend.terms.len()));
    for vectors in stretches(0..blend.states.len(), at_once) {
        for turns in stretches(0..blend.steps(), (most_cells / at_once).clamp(1, most_steps)) {
            let sums = add_up(context, &blend, (&matrices, first), &vectors, &turns)?;
            take_steps(context, &mut blend, &sums, vectors.clone(), turns)?;
        }
    }
    Ok(())
}

fn page_of_reals(context: &mut Context, reals: &[f64]) -> Result<Page> {
    let mut words = Words::new(context.precision);
    reals.iter().for_each(|&real| words.push_real(real));
    context.page_of(&words.bytes)
}

/// The page has the matrices from `first` on.
fn add_up(
    context: &mut Context,
    blend: &Blend<'_>,
    (matrices, first): (&Page, usize),
    vectors: &Range<usize>,
    turns: &Range<usize>,
) -> Result<Page> {
    let (area, most_terms, mut script) = (blend.states.width.pow(2), blend.most_terms(), Words::new(context.precision));
    for cell in vectors.clone().flat_map(|vector| turns.clone().map(move |turn| blend.cell(vector, turn))) {
        script.push_index(blend.terms[cell].first as usize - first);
        script.push_index(blend.terms[cell].count as usize);
        blend.weights[cell * most_terms..][..most_terms].iter().for_each(|&weight| script.push_real(weight));
    }
    let (entries, script) = (vectors.len() * turns.len() * area, context.page_of(&script.bytes)?);
    let sums = context.stream.page((entries * Words::size(context.precision)) as u64, Writer::Shader)?;
    for part in stretches(0..entries, THREADS * context.most_workgroups()) {
        let job = [area, entries, most_terms, part.start].map(|number| number as u32);
        let buffers = bindings([matrices, &script, &sums].map(|page| &page.buffer));
        let (workgroups, work) = (part.len().div_ceil(THREADS), 8 * part.len() * most_terms);
        context.launch(Kernel::BlendSums, bytemuck::bytes_of(&job), buffers, workgroups, work)?;
    }
    Ok(sums)
}

fn take_steps(
    context: &mut Context,
    blend: &mut Blend<'_>,
    sums: &Page,
    vectors: Range<usize>,
    turns: Range<usize>,
) -> Result<()> {
    let (width, steps, precision) = (blend.states.width, blend.steps(), context.precision);
    let (team_size, stored) =
        (width.next_power_of_two().min(THREADS), if blend.history.is_some() { turns.len() + 1 } else { 1 });
    let starts = page_of_reals(context, &blend.states.entries[vectors.start * width..vectors.end * width])?;
    let bytes = (vectors.len() * stored * (width + 1) * Words::size(precision)) as u64;
    let results = context.stream.page(bytes, Writer::Shader)?;
    let job = [width, team_size, vectors.len(), turns.len(), stored, 0, 0, 0].map(|number| number as u32);
    let (workgroups, work) =
        (vectors.len().div_ceil(THREADS / team_size), 16 * vectors.len() * turns.len() * width * width);
    context.launch(
        Kernel::BlendSteps,
        bytemuck::bytes_of(&job),
        bindings([sums, &starts, &results].map(|page| &page.buffer)),
        workgroups,
        work,
    )?;
    let mut read = Vec::new();
    context.stream.read(&[Span { buffer: &results.buffer, start: 0, bytes }], |_, part| {
        read.extend(Words::reals(precision, part))
    })?;
    for (vector, own) in vectors.zip(read.chunks(stored * (width + 1))) {
        let mut found = blend.states.empty_like();
        own.chunks(width + 1).for_each(|slot| {
            found.push(&slot[..width], blend.states.exponents[vector].saturating_add(slot[width] as i64))
        });
        let copy = |target: &mut States, first: usize, slots: Range<usize>| {
            target.entries[first * width..][..slots.len() * width]
                .copy_from_slice(&found.entries[slots.start * width..slots.end * width]);
            target.exponents[first..][..slots.len()].copy_from_slice(&found.exponents[slots]);
        };
        blend.history.iter_mut().for_each(|history| copy(history, vector * steps + turns.start, 0..turns.len()));
        copy(blend.states, vector, stored - 1..stored);
    }
    Ok(())
}
