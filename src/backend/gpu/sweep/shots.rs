//! Takes the shots of a chain through a script, with their draws made on the device.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::grid::Grid;
use super::steps::{self, Route};
use super::tables::{Table, Tables};
use super::vectors::{Vectors, read_back};
use super::weigh::Swept;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::draw::Key;
use crate::backend::gpu::pool::Page;
use crate::backend::gpu::shaders::{Kernel, MOST_ITERATIONS};
use crate::backend::gpu::stream::{Span, bindings};
use crate::backend::gpu::words::Words;
use crate::backend::sweep::{Action, Chance, Instruction, Scaled, Shots};
use crate::error::Result;
use crate::tensor::stretches;

/// As in `shots.wgsl` and `teams.wgsl`.
const CHANCE_LENGTH: usize = 3;
const NO_EFFECT: u32 = u32::MAX;

/// `Job` in `shots.wgsl`, which explains the fields.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    width: u32,
    team_size: u32,
    first_shot: u32,
    end_shot: u32,
    shots: u32,
    first_instruction: u32,
    end_instruction: u32,
    source: u32,
    result: u32,
    turn: u32,
    effect_stride: u32,
    most_trials: u32,
}

/// `Instruction` in `shots.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Encoded {
    key: Key,
    action: u32,
    code: u32,
    /// The row, divisor, size and place of its digit.
    digit: [u32; 4],
    effect: u32,
    padding: u32,
}

/// Returns `false`, with nothing changed, if this does not fit the device.
pub(in crate::backend::gpu) fn draw_shots(
    context: &mut Context,
    tables: &mut Tables,
    shots: &mut Shots<'_>,
) -> Result<bool> {
    let (precision, count) = (context.precision, shots.states.len());
    let (table, grid) = (tables.of(context, shots.matrices)?, Grid::of(context, shots.states.width));
    let most_trials = shots.script.iter().map(Instruction::trials).max().unwrap_or(0);
    let note_bytes = count * (CHANCE_LENGTH + most_trials) * Words::size(precision);
    let largest_page = [note_bytes, size_of_val(shots.values), shots.script.len() * size_of::<Encoded>()];
    let is_possible = context.binds_eight_buffers()
        && count <= Vectors::most_at_once(context, &table, grid.width)
        && largest_page.iter().all(|&bytes| bytes as u64 <= context.stream.share_bytes())
        && steps_of(shots.script).all(|step| iterations(step, grid, &table) < MOST_ITERATIONS);
    let Some(whole_table) = table.whole().filter(|_| is_possible) else { return Ok(false) };
    let after = match shots.effects.map(|effects| Swept::backward(context, tables, effects)).transpose()? {
        Some(None) => return Ok(false),
        swept => swept.flatten(),
    };

    let mut chances = Words::new(precision);
    (0..count).flat_map(|_| [1.0, 0.0, 0.0]).for_each(|number| chances.push_real(number));
    let own_effects = after.as_ref().filter(|after| after.vectors.count > 1).map(|after| &after.history);
    let mut run = Run {
        grid,
        table: &table,
        whole_table,
        effects: after.as_ref().map_or(whole_table, |after| &after.history.page),
        script: context.page_of(&encoded(shots.script, after.as_ref()))?,
        letters: context.page_of(shots.letters)?,
        values: context.page_of(shots.values)?,
        notes: context.page_with(note_bytes, &chances.bytes)?,
        vectors: Vectors::upload(context, shots.states, 0..count)?,
        job: Job {
            width: grid.width as u32,
            team_size: grid.team_size() as u32,
            shots: count as u32,
            effect_stride: own_effects.map_or(0, |history| history.place_of(1, 0) - history.place_of(0, 0)) as u32,
            most_trials: most_trials as u32,
            ..Job::zeroed()
        },
    };
    run.follow(context, shots)?;

    let wanted = [(&run.values, size_of_val(shots.values)), (&run.notes, chances.bytes.len())];
    let wanted = wanted.map(|(page, bytes)| Span { buffer: &page.buffer, start: 0, bytes: bytes as u64 });
    let bytes = read_back(context, &run.vectors, shots.states, 0, after.iter().flat_map(Swept::all_vectors), &wanted)?;
    bytemuck::cast_slice_mut(shots.values).copy_from_slice(&bytes[0]);
    let chances: Vec<f64> = Words::reals(precision, &bytes[1]).collect();
    shots.chances.extend(chances.as_chunks().0.iter().map(|&[mantissa, exponent, irregularity]| Chance {
        probability: Scaled { mantissa, exponent: exponent as i64 },
        irregularity,
    }));
    Ok(true)
}

/// The instructions of each step.
fn steps_of(script: &[Instruction]) -> impl DoubleEndedIterator<Item = &[Instruction]> {
    script.split_inclusive(|instruction| matches!(instruction.action, Action::Step))
}

/// The matrices that each shot meets in a step.
fn products(step: &[Instruction]) -> usize {
    1 + step.iter().map(Instruction::trials).sum::<usize>()
}

fn iterations(step: &[Instruction], grid: Grid, table: &Table) -> usize {
    step.len() + products(step) * (grid.team_iterations(table) + 4)
}

fn encoded(script: &[Instruction], after: Option<&Swept>) -> Vec<Encoded> {
    let mut steps_after = steps_of(script).count() - 1;
    let encode = |instruction: &Instruction| {
        let effect = after.map_or(NO_EFFECT, |after| after.history.place_of(0, steps_after) as u32);
        let (action, digit, key) = match instruction.action {
            Action::Recall(digit) => (0, Some(digit), None),
            Action::Draw(digit, key) => (1, Some(digit), Some(key)),
            Action::Step => {
                steps_after = steps_after.saturating_sub(1);
                (2, None, None)
            }
        };
        let digit = digit.map_or([0; 4], |digit| [digit.row, digit.divisor, digit.size, digit.place].map(|n| n as u32));
        Encoded { key: key.map_or(Key::zeroed(), Key::from), action, code: instruction.code, digit, effect, padding: 0 }
    };
    script.iter().map(encode).collect()
}

/// All that the shots have on the device.
struct Run<'a> {
    grid: Grid,
    table: &'a Table,
    whole_table: &'a Page,
    effects: &'a Page,
    script: Page,
    letters: Page,
    values: Page,
    notes: Page,
    vectors: Vectors,
    job: Job,
}

/// Neighbouring steps of one dispatch.
#[derive(Default)]
struct Part {
    instructions: Range<usize>,
    steps: usize,
    products: usize,
    iterations: usize,
}

impl Run<'_> {
    fn follow(&mut self, context: &mut Context, shots: &Shots<'_>) -> Result<()> {
        let filling = context.tuning.busy_threads / self.grid.team_size() / 8;
        let work_per_product = self.table.step_work(self.grid.width) * self.vectors.count.max(filling);
        let mut part = Part::default();
        for step in steps_of(shots.script) {
            // A series has no digits, so all shots meet the same one.
            let letter = shots.letters[step[step.len() - 1].code as usize];
            let is_series = !shots.matrices[letter as usize].series.is_empty();
            let (products, iterations) = (products(step), iterations(step, self.grid, self.table));
            let is_full = part.iterations + iterations > MOST_ITERATIONS
                || (part.products + products) * work_per_product > context.tuning.dispatch_work;
            if is_series || is_full {
                self.dispatch(context, &part)?;
                let next = part.instructions.end + if is_series { step.len() } else { 0 };
                part = Part { instructions: next..next, ..Part::default() };
            }
            if is_series {
                let route = Route { table: self.table, matrices: shots.matrices, symbols: &[letter] };
                let all = self.vectors.count;
                steps::carry(context, route, &mut self.vectors, all, false)?;
                continue;
            }
            part.instructions.end += step.len();
            part.steps += 1;
            part.products += products;
            part.iterations += iterations;
        }
        self.dispatch(context, &part)
    }

    fn dispatch(&mut self, context: &mut Context, part: &Part) -> Result<()> {
        if part.steps == 0 {
            return Ok(());
        }
        let (vectors, teams) = (&self.vectors, self.grid.teams_per_group());
        let work = part.products * self.table.step_work(self.grid.width);
        let at_once = (context.tuning.dispatch_work / work).clamp(1, context.most_workgroups() * teams);
        for shots in stretches(0..vectors.count, at_once) {
            let job = Job {
                first_shot: shots.start as u32,
                end_shot: shots.end as u32,
                first_instruction: part.instructions.start as u32,
                end_instruction: part.instructions.end as u32,
                source: vectors.start_of(0),
                result: vectors.start_of(1),
                turn: vectors.level_index(),
                ..self.job
            };
            let Self { whole_table, script, effects, letters, values, notes, .. } = &*self;
            let pages = [*whole_table, script, effects, &vectors.entries, &vectors.tallies, letters, values, notes];
            context.launch(
                Kernel::Shots { threads: self.grid.threads },
                bytemuck::bytes_of(&job),
                bindings(pages.map(|page| &page.buffer)),
                shots.len().div_ceil(teams),
                work * shots.len().max(context.tuning.busy_threads / self.grid.team_size() / 8),
            )?;
        }
        self.vectors.current += part.steps % 2;
        Ok(())
    }
}
