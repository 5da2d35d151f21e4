//! Carries records as real vectors that the [`Letters`] multiply. It suits small systems, long records and large batches.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::branches::Branches;
use super::carrier::{Carried, Carrier, Found, Harvest, Trials};
use super::letters::{Key, Letters, basis, matrices_of, upload_basis};
use super::mover::{Batch, Mover};
use super::script::{SHARED_CELLS, Script, weights_of_parts};
use super::source::Source;
use super::words::Words;
use crate::backend::kernels::{Kernels, SmallEntries, Underflow};
use crate::backend::sweep::{Blend, Matrix, States, Sweep};
use crate::error::Result;
use crate::program::Coordinates;
use crate::program::currents::Panel;
use crate::program::tape::{Cut, Shape, Stage};
use crate::tensor::{C64, Tensor, stretches, times_power_of_two};

/// `H` makes the letters, and `K` applies them.
pub(super) struct ByMatrices<K, H: Kernels> {
    kernels: K,
    mover: Mover<H>,
    letters: Letters,
    script: Script,
    words: Words,
    /// Of the records that may go by words.
    cells_for_words: usize,
    /// The letters transposed; and both ways as a sweep takes them. Each list grows when it is needed.
    transposes: Vec<f64>,
    swept: [Vec<Matrix>; 2],
    /// For each letter, the slopes of the result by its entries.
    letter_effects: Vec<f64>,
    /// By stage: each observable from the left, as a complex matrix and as its product with the unit effect.
    observables: FxHashMap<usize, [Vec<C64>; 2]>,
    /// A history whose memory can be used again.
    spare: Vec<States>,
}

/// The states before each position of a span, and after the last.
pub(super) struct History {
    before: States,
    last: States,
    /// If the span went by words: those, with a state before each.
    words: Option<Vec<u32>>,
}

impl History {
    fn after(&self, record: usize, offset: usize) -> &[f64] {
        let steps = self.before.len() / self.last.len();
        if offset + 1 < steps {
            self.before.mantissas(record * steps + offset + 1)
        } else {
            self.last.mantissas(record)
        }
    }
}

fn dot<T: std::iter::Sum + std::ops::Mul<f64, Output = T> + Copy>(a: &[T], b: &[f64]) -> T {
    a.iter().zip(b).map(|(&a, &b)| a * b).sum()
}

/// effect · matrix.
fn row_of<T: std::iter::Sum + std::ops::Mul<f64, Output = T> + Copy>(
    matrix: &[T],
    effect: &[f64],
) -> impl Iterator<Item = T> {
    matrix.chunks(effect.len()).map(move |column| dot(column, effect))
}

fn between<T: std::iter::Sum + std::ops::Mul<f64, Output = T> + Copy>(
    matrix: &[T],
    effect: &[f64],
    state: &[f64],
) -> T {
    row_of(matrix, effect).zip(state).map(|(entry, &state)| entry * state).sum()
}

/// From one number for each letter of a part to one for each of its branches.
fn of_branches(of_letters: &[f64], is_complex: bool) -> impl Iterator<Item = C64> {
    of_letters.chunks(1 + usize::from(is_complex)).map(|parts| C64::new(parts[0], parts.get(1).copied().unwrap_or(0.0)))
}

impl<K: Kernels, H: Kernels> ByMatrices<K, H> {
    pub fn new(kernels: K, mover: Mover<H>, width: usize) -> Self {
        let (script, words, cells_for_words, transposes, swept, letter_effects, observables, spare) =
            Default::default();
        Self {
            kernels,
            mover,
            letters: Letters::new(width),
            script,
            words,
            cells_for_words,
            transposes,
            swept,
            letter_effects,
            observables,
            spare,
        }
    }

    /// Takes vectors through the script.
    fn run(&mut self, is_backward: bool, states: &mut States, keeps_history: bool) -> Result<Option<States>> {
        let (width, area) = (self.letters.width, self.letters.area());
        let mut history = keeps_history.then(|| self.spare.pop().unwrap_or_else(|| states.empty_like()));
        if is_backward {
            let new = self.letters.matrices[self.transposes.len()..].chunks(area);
            self.transposes
                .extend(new.flat_map(|matrix| (0..area).map(move |at| matrix[at % width * width + at / width])));
        }
        let (Script { terms, weights, is_plain, .. }, matrices) =
            (&self.script, if is_backward { &self.transposes } else { &self.letters.matrices });
        if !is_plain {
            self.kernels.blend(Blend { matrices, terms, weights, is_backward, states, history: history.as_mut() })?;
            return Ok(history);
        }
        let swept = &mut self.swept[usize::from(is_backward)];
        for matrix in matrices.chunks(area).skip(swept.len()) {
            let entries = matrix
                .iter()
                .enumerate()
                .filter(|entry| *entry.1 != 0.0)
                .map(|(at, entry)| (at % width, at / width, entry.into()));
            swept.push(Matrix::of_blocks(
                &Tensor::from_entries([width; 2], entries)?,
                width,
                &[0],
                Coordinates::Real,
                false,
            ));
        }
        let mut symbols = self.script.symbols();
        symbols.chunks_mut(terms.len() / states.len()).filter(|_| is_backward).for_each(<[u32]>::reverse);
        self.kernels.sweep(Sweep { matrices: swept, symbols: &symbols, states, history: history.as_mut() })?;
        Ok(history)
    }

    fn unit(&self, cut: &Cut) -> Vec<f64> {
        cut.unit().iter().map(|entry| entry.re).chain(std::iter::repeat(0.0)).take(self.letters.width).collect()
    }

    fn make_observables(&mut self, number: usize, stage: &Stage) -> Result<()> {
        let (cut, width, unit) = (&*stage.after, self.letters.width, self.unit(&stage.after));
        let Entry::Vacant(place) = self.observables.entry(number) else { return Ok(()) };
        let (basis, mut matrices) = (upload_basis(&mut self.mover, cut)?, Vec::new());
        let copy = Shape { axes: vec![(cut.length, [1, 0, 1])], lengths: [cut.length, 1, cut.length] };
        for terms in stage.look.iter().flat_map(|look| &look.observables) {
            let mut sum = vec![C64::ZERO; width * width];
            for (weight, moves) in terms {
                let images = self.mover.apply(moves, 0, basis.clone(), None)?;
                let own = matrices_of(&self.mover.download(&images.buffer)?.unscaled(), &copy, cut, width);
                sum.iter_mut().zip(own).for_each(|(sum, own)| *sum += weight * own);
            }
            matrices.extend(sum);
        }
        let rows = row_of(&matrices, &unit).collect();
        place.insert([matrices, rows]);
        Ok(())
    }

    /// With `effects`, those after each position with the last first, the values are smoothed.
    fn look(
        &mut self,
        span: &Range<usize>,
        history: &History,
        effects: Option<&States>,
        found: &mut [Found],
    ) -> Result<()> {
        let (tape, width) = (Arc::clone(&self.mover.tape), self.letters.width);
        for visits in tape.visits(span) {
            let stage = &tape.stages[visits.stage];
            let Some(look) = &stage.look else { continue };
            self.make_observables(visits.stage, stage)?;
            let ([matrices, rows], unit, count) =
                (&self.observables[&visits.stage], self.unit(&stage.after), look.observables.len());
            let of_record = |(record, found): (usize, &mut Found)| {
                for (pass, offset) in visits.each() {
                    let (state, values) =
                        (history.after(record, offset), &mut found.looks[(look.first + pass) * count..][..count]);
                    let effect = effects.map(|effects| effects.mantissas((record + 1) * span.len() - 1 - offset));
                    let norm = dot(effect.unwrap_or(&unit), state);
                    for (value, (matrix, row)) in
                        values.iter_mut().zip(matrices.chunks(width * width).zip(rows.chunks(width)))
                    {
                        *value = effect.map_or_else(|| dot(row, state), |effect| between(matrix, effect, state)) / norm;
                    }
                }
            };
            if found.len() * span.len() < SHARED_CELLS {
                found.iter_mut().enumerate().for_each(of_record)
            } else {
                found.par_iter_mut().enumerate().for_each(of_record)
            }
        }
        Ok(())
    }

    /// The marginals, and the slopes by what changes the weights.
    fn weigh_trials(
        &self,
        span: &Range<usize>,
        source: &Source<'_>,
        meetings: &Meetings<'_>,
        harvest: &mut Harvest<'_>,
    ) {
        let tape = &self.mover.tape;
        for visits in tape.visits(span) {
            let Some(reading) =
                tape.stages[visits.stage].reading.as_ref().filter(|reading| harvest.needs_trials(reading))
            else {
                continue;
            };
            for (record, (pass, offset)) in
                (0..source.records).flat_map(|record| visits.each().map(move |visit| (record, visit)))
            {
                let (cell, values) = (record * span.len() + offset, source.values(record, reading, pass));
                let (spelling, (effect, state, scale)) =
                    (&self.letters.spellings[self.script.spellings[cell] as usize], meetings.at(cell));
                let (factors, mut letter) = (
                    reading.currents().map(|_| weights_of_parts(&spelling.parts, &values).0),
                    spelling.terms.first as usize,
                );
                for (at, part) in spelling.parts.iter().enumerate() {
                    let scale = scale * factors.as_ref().map_or(1.0, |factors| factors[at].1);
                    let of_letters: Vec<f64> = (letter..letter + part.letter_count())
                        .map(|own| scale * between(self.letters.letter(own), effect, state))
                        .collect();
                    let (trials, branches): (Vec<C64>, _) = (
                        of_branches(&of_letters, part.is_complex).collect(),
                        Branches { reading, expanded: part.expanded.clone() },
                    );
                    let weights = branches.weights(source, pass, &values).0;
                    if harvest.probes(reading) {
                        harvest.found[record].add_marginal(reading.sites[0].in_pass(pass), &trials, &weights);
                    }
                    harvest
                        .gradient
                        .iter_mut()
                        .for_each(|gradient| branches.add_slopes(&values, &weights, &trials, gradient));
                    letter += part.letter_count();
                }
            }
        }
    }

    /// Each cell adds weight · effect · stateᵀ to each of its letters. Cells with the same letters make one product.
    fn add_letter_effects(&mut self, meetings: &Meetings<'_>) {
        const CELLS_OF_A_PRODUCT: usize = 256;
        const PRODUCTS_OF_A_TASK: usize = 8;

        let (script, width, area) = (&self.script, self.letters.width, self.letters.area());
        let mut groups = vec![Vec::new(); self.letters.matrices.len() / area];
        script.terms.iter().enumerate().for_each(|(cell, terms)| groups[terms.first as usize].push(cell));
        let tasks: Vec<(usize, &[usize])> = (groups.iter().enumerate())
            .flat_map(|(first, cells)| {
                cells.chunks(CELLS_OF_A_PRODUCT * PRODUCTS_OF_A_TASK).map(move |cells| (first, cells))
            })
            .collect();
        let sum_of = |&(_, cells): &(usize, &[usize])| {
            let rows = script.terms[cells[0]].count as usize * width;
            let (mut sum, mut effects, mut states) = (vec![0.0; rows * width], Vec::new(), Vec::new());
            for cells in cells.chunks(CELLS_OF_A_PRODUCT) {
                effects.clear();
                states.clear();
                for &cell in cells {
                    let (effect, state, scale) = meetings.at(cell);
                    script
                        .weights_of(cell)
                        .iter()
                        .for_each(|weight| effects.extend(effect.iter().map(|entry| scale * weight * entry)));
                    states.extend_from_slice(state);
                }
                let (effects, states) = (
                    MatRef::from_column_major_slice(&effects, rows, cells.len()),
                    MatRef::from_row_major_slice(&states, cells.len(), width),
                );
                matmul(
                    MatMut::from_column_major_slice_mut(&mut sum, rows, width),
                    Accum::Add,
                    effects,
                    states,
                    1.0,
                    Par::Seq,
                );
            }
            sum
        };
        self.letter_effects.resize(self.letters.matrices.len(), 0.0);
        for tasks in stretches(0..tasks.len(), 64).map(|some| &tasks[some]) {
            let sums: Vec<Vec<f64>> = if script.terms.len() * area < 16 * SHARED_CELLS {
                tasks.iter().map(sum_of).collect()
            } else {
                tasks.par_iter().map(sum_of).collect()
            };
            for (&(first, _), sum) in tasks.iter().zip(sums) {
                let count = sum.len() / area;
                for (at, column) in sum.chunks(width).enumerate() {
                    let own = &mut self.letter_effects[(first + at % count) * area + at / count * width..];
                    own.iter_mut().zip(column).for_each(|(total, entry)| *total += entry);
                }
            }
        }
    }
}

/// The state before each cell of a script, and the effect after it.
struct Meetings<'a> {
    states: &'a States,
    /// Last position first.
    effects: &'a States,
    steps: usize,
}

impl Meetings<'_> {
    /// The effect, the state, and the power of two that multiplies their product.
    fn at(&self, cell: usize) -> (&[f64], &[f64], f64) {
        let mirrored = cell + self.steps - 1 - 2 * (cell % self.steps);
        let exponent = self.effects.exponents[mirrored].saturating_add(self.states.exponents[cell]);
        (
            self.effects.mantissas(mirrored),
            self.states.mantissas(cell),
            times_power_of_two(C64::ONE, exponent.min(1000)).re,
        )
    }
}

impl<K: Kernels, H: Kernels> Carrier for ByMatrices<K, H> {
    type Vectors = States;
    type Trail = History;
    type Kernels = H;

    fn mover(&mut self) -> &mut Mover<H> {
        &mut self.mover
    }

    /// On the host, the histories of a batch stay near the cache.
    fn portion(&self, keeps_trails: bool) -> usize {
        const NUMBERS_OF_A_TRAIL: usize = 1 << 20;

        // Records that meet the same large matrix make one product.
        let least = (4 * self.letters.width).clamp(32, 256);
        match (self.kernels.portions().is_remote(), keeps_trails) {
            (true, _) => 1 << 14,
            (false, true) => (NUMBERS_OF_A_TRAIL / self.letters.width / self.mover.tape.len()).clamp(least, 4096),
            (false, false) => (NUMBERS_OF_A_TRAIL / 16 / self.mover.tape.len()).clamp(least, 4096),
        }
    }

    fn stretch(&self, records: usize) -> usize {
        let numbers = match (self.kernels.portions().is_remote(), self.script.is_plain) {
            (true, _) => 1 << 23,
            (false, true) => 1 << 19,
            // The weights are written and read again within the second cache.
            (false, false) => (64 * self.letters.area()).clamp(1 << 16, 1 << 19),
        };
        let length = (numbers / (records * (self.letters.width + self.script.most_terms.max(12)))).max(1);
        // Words need a length that can be halved, and leave a shorter trail.
        if self.cells_for_words > 0 && self.script.is_plain { 4 * length.next_multiple_of(4) } else { length }
    }

    fn expect_whole_records(&mut self, count: usize) {
        self.cells_for_words = count.saturating_mul(self.mover.tape.len());
    }

    fn start(&mut self, records: usize) -> Result<States> {
        let mut one = States::new(self.letters.width, false);
        one.push(&[1.0], 0);
        Ok(one.repeated(records))
    }

    fn forward(
        &mut self,
        span: Range<usize>,
        source: &Source<'_>,
        states: &mut Carried<States>,
        found: Option<&mut [Found]>,
        keeps_trail: bool,
    ) -> Result<Option<History>> {
        self.script.write(&mut self.letters, &mut self.mover, &span, source)?;
        states.ln_factors.iter_mut().zip(&self.script.ln_factors).for_each(|(sum, own)| *sum += own);
        let tape = &self.mover.tape;
        let found = found.filter(|_| tape.visits(&span).iter().any(|visits| tape.stages[visits.stage].look.is_some()));
        let words = (self.cells_for_words > 0 && self.script.is_plain && found.is_none()).then(|| {
            self.words.shorten(&mut self.letters, self.script.symbols(), source.records, self.cells_for_words)
        });
        words.iter().for_each(|words| self.script.set_symbols(words));
        let Some(before) = self.run(false, &mut states.vectors, keeps_trail || found.is_some())? else {
            return Ok(None);
        };
        let history = History { before, last: states.vectors.clone(), words };
        found.into_iter().try_for_each(|found| self.look(&span, &history, None, found))?;
        if keeps_trail {
            return Ok(Some(history));
        }
        self.spare.push(history.before);
        Ok(None)
    }

    fn backward(
        &mut self,
        span: Range<usize>,
        source: &Source<'_>,
        trail: History,
        mut effects: States,
        harvest: &mut Harvest<'_>,
    ) -> Result<States> {
        match &trail.words {
            Some(words) => self.script.set_symbols(words),
            None => self.script.write(&mut self.letters, &mut self.mover, &span, source)?,
        }
        let after = self.run(true, &mut effects, true)?.expect("a history was asked for");
        if harvest.smooths_looks {
            self.look(&span, &trail, Some(&after), harvest.found)?;
        }
        let meetings = Meetings { states: &trail.before, effects: &after, steps: after.len() / source.records };
        self.weigh_trials(&span, source, &meetings, harvest);
        if harvest.gradient.is_some() {
            self.add_letter_effects(&meetings);
        }
        self.spare.extend([trail.before, after]);
        Ok(effects)
    }

    fn finish(&mut self, gradient: &mut [f64]) -> Result<()> {
        let mut effects = std::mem::take(&mut self.letter_effects);
        if effects.is_empty() {
            return Ok(());
        }
        effects.resize(self.letters.matrices.len(), 0.0);
        self.words.hand_down(&self.letters, &mut effects);
        self.letters.add_slopes(&mut self.mover, &effects, gradient)
    }

    fn take_underflow(&mut self) -> Result<Underflow> {
        if self.kernels.portions().is_remote() { Ok(Underflow::None) } else { self.kernels.finish() }
    }

    fn treat(&mut self, small_entries: SmallEntries) {
        self.kernels.treat(small_entries);
    }

    fn has_lost_digits(&self) -> bool {
        let currents = |key: &Key| self.mover.tape.stages[key.stage].reading.as_ref()?.currents();
        self.letters
            .spellings
            .iter()
            .any(|own| currents(&own.key).is_some_and(|currents| currents.is_beyond_range(own.key.panel)))
    }

    fn as_batch(&mut self, cut: &Cut, states: &States) -> Result<(Batch<H::Buffer>, Vec<i64>)> {
        let (mirror, mut entries) = (cut.mirror(), vec![C64::ZERO; states.len() * cut.length]);
        for (record, entries) in entries.chunks_mut(cut.length).enumerate() {
            for (at, coordinate) in states.mantissas(record)[..cut.length].iter().enumerate() {
                basis(&mirror, at).for_each(|(entry, weight)| entries[entry] += coordinate * weight);
            }
        }
        Ok((self.mover.upload(&Tensor::new([entries.len()], entries)?, states.len())?, states.exponents.clone()))
    }

    fn effects_from(&mut self, cut: &Cut, effects: &Tensor, exponents: &[i64]) -> Result<States> {
        let (mirror, mut vectors) = (cut.mirror(), States::new(self.letters.width, false));
        for (effect, exponent) in effects.entries().chunks(cut.length).zip(exponents) {
            let entry = |at: usize| basis(&mirror, at).map(|(entry, weight)| (effect[entry] * weight).re).sum();
            vectors
                .push(&(0..cut.length).map(entry).collect::<Vec<f64>>(), effects.exponent().saturating_sub(*exponent));
        }
        Ok(vectors)
    }

    fn trials(&mut self, position: usize, panel: Panel, states: &States, effect: &States) -> Result<Trials> {
        let (stage, pass) = self.mover.tape.at(position);
        let pass = if self.mover.tape.stages[stage].is_driven() { pass } else { 0 };
        let number = self.letters.ensure(&mut self.mover, Key { stage, pass, panel })?;
        let spelling = &self.letters.spellings[number];
        let (part, letters) =
            (&spelling.parts[0], &self.letters.matrices[spelling.terms.first as usize * self.letters.area()..]);
        let rows: Vec<f64> =
            row_of(&letters[..part.letter_count() * self.letters.area()], effect.mantissas(0)).collect();
        let (mut values, mut of_letters) = (Vec::new(), Vec::new());
        for record in 0..states.len() {
            of_letters.clear();
            of_letters.extend(row_of(&rows, states.mantissas(record)));
            values.extend(of_branches(&of_letters, part.is_complex));
        }
        Ok(Trials { values, each: part.branches, expanded: part.expanded.clone() })
    }
}
