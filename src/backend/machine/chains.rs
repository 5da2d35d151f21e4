//! Runs chains: a whole program that is one, and a *fused* loop among dense contractions.
//!
//! A fused loop is a chain of one segment whose matrices a routine makes. Its vector is the whole carried array.

use std::sync::Arc;

use super::{Cell, Machine};
use crate::backend::chain::{
    Carrier, Dictionary, Direction, Host, Probing, draw_forward, effect_of, letters_of, read_out, walk,
};
use crate::backend::cpu;
use crate::backend::kernels::{Kernels, SmallEntries, Underflow};
use crate::backend::outputs::Outputs;
use crate::backend::portions::Portions;
use crate::backend::sweep::{Matrix, Shots, States, Sweep, Weighing};
use crate::error::Result;
use crate::graph::{Seen, Site};
use crate::program::{Chain, ChainResult, Coordinates, Digit, Link, Passes, Role, Routine, Segment, ValueId, Walk};
use crate::tensor::{C64, Tensor, Wide};

/// More real numbers than this in words and histories save little time.
const MOST_ROOM: f64 = (1 << 25) as f64;

impl<K: Kernels> Host for Machine<K> {
    fn sweep(&mut self, sweep: Sweep<'_>, time: f64) -> Result<()> {
        if time >= self.kernels.portions().round_trip {
            return self.kernels.sweep(sweep);
        }
        self.outputs.underflowed |= cpu::sweep(sweep, self.inputs.small_entries) == Underflow::Possible;
        Ok(())
    }

    fn weigh(&mut self, weighing: &mut Weighing<'_>) -> Result<bool> {
        self.kernels.weigh(weighing)
    }

    fn draw_shots(&mut self, shots: &mut Shots<'_>) -> Result<bool> {
        self.kernels.draw_shots(shots)
    }

    fn portions(&self) -> Portions {
        self.kernels.portions()
    }

    fn tick(&mut self, time: f64) {
        Machine::tick(self, time);
    }

    fn pause(&mut self, passes_done: usize, states: &States) -> Result<()> {
        self.save_sweep_if_due(passes_done, states)
    }

    fn outputs(&mut self) -> &mut Outputs {
        &mut self.outputs
    }
}

impl<K: Kernels> Machine<K> {
    fn with_carrier(
        &mut self,
        dictionaries: &mut [Dictionary],
        coordinates: Coordinates,
        records: &[usize],
        work: impl FnOnce(&mut Carrier<'_>) -> Result<()>,
    ) -> Result<()> {
        let room = self.program.spare.min(MOST_ROOM.max(2.0 * self.kernels.portions().history));
        let inputs = Arc::clone(&self.inputs);
        work(&mut Carrier::new(self, dictionaries, coordinates, &inputs, records, room))
    }

    /// Takes these records, or the shots of one record, through a whole chain.
    pub(super) fn run_chain(&mut self, chain: &Chain, records: &[usize]) -> Result<()> {
        let Chain { coordinates, ref segments, ref result, .. } = *chain;
        let exponent_per_entry = self.inputs.small_entries == SmallEntries::Kept;
        let vectors = if matches!(result, ChainResult::Draws(_)) { self.inputs.shots } else { records.len() };
        let (passes_done, mut states) = self.take_up_sweep(|_| {
            let mut one = States::new(coordinates.reals_per_entry(), exponent_per_entry);
            one.push(&[1.0], 0);
            Ok(one.repeated(vectors))
        })?;
        let mut dictionaries = std::mem::take(&mut self.dictionaries);
        if dictionaries.is_empty() {
            let letters = || letters_of(Arc::clone(&self.program), coordinates);
            dictionaries.extend(segments.iter().map(|segment| Dictionary::new(segment.clone(), letters())));
        }
        let effects = |readout| {
            effect_of(readout, segments[segments.len() - 1].width, exponent_per_entry).repeated(records.len())
        };
        let done = self.with_carrier(&mut dictionaries, coordinates, records, |carrier| match result {
            ChainResult::Draws(_) if coordinates == Coordinates::Amplitudes => {
                draw_forward(carrier, passes_done, &mut states)
            }
            ChainResult::Draws(readout) => walk(carrier, Probing::Draws, passes_done, &mut states, effects(readout)),
            ChainResult::Marginals(readout) => {
                walk(carrier, Probing::Marginals, passes_done, &mut states, effects(readout))
            }
            _ => carrier.carry(Direction::Forward, passes_done, &mut states),
        });
        self.dictionaries = dictionaries;
        done?;
        if let Some(readout) = result.readout() {
            for (vector, &record) in records.iter().enumerate() {
                self.outputs.set_array(record, read_out(readout, coordinates, &states, vector));
            }
        }
        Ok(())
    }

    /// Makes the matrix of every symbol that can occur. `time` is what was planned for one vector through all passes.
    fn fuse(&mut self, passes: &Passes, matrix: &Routine, direction: Direction, time: f64) -> Result<[Dictionary; 1]> {
        const MATRICES_PER_DOWNLOAD: usize = 8;
        let link = Link { digits: passes.sites.iter().map(digit_of).collect(), stages: Vec::new(), by_series: false };
        let mut letters = Vec::new();
        for symbols in (0..link.symbol_count() as u32).collect::<Vec<_>>().chunks(MATRICES_PER_DOWNLOAD) {
            let mut buffers = Vec::new();
            for &symbol in symbols {
                for (digit, place) in link.places() {
                    self.registers[digit.register] = Cell { variable: None, value: digit.value_in(symbol, place) };
                }
                buffers.extend(self.in_one_piece(|machine| machine.call(matrix, []))?);
            }
            letters.extend(self.kernels.download(&buffers)?);
        }
        let area = matrix.result_length;
        let segment = Segment {
            count: passes.count,
            links: vec![link],
            width: 2 * area.sqrt() as usize,
            readout: None,
            padded: false,
            time: time / passes.count as f64,
        };
        // The routine's matrix is for its own direction, and a backward sweep takes the transpose of its letters.
        let letter = move |_: &Link, symbol: u32| {
            let letter = Matrix::of_square_in_reals(&letters[symbol as usize]);
            if direction == Direction::Backward { letter.transposed() } else { letter }
        };
        Ok([Dictionary::new(segment, Box::new(letter))])
    }

    fn states_of(&mut self, value: ValueId, width: usize) -> Result<States> {
        Ok(states_of(&self.download(self.value(value).clone())?, width))
    }

    pub(super) fn advance_fused(
        &mut self,
        passes: &Passes,
        reversed: bool,
        matrix: &Routine,
        start: ValueId,
        time: f64,
    ) -> Result<K::Buffer> {
        let direction = if reversed { Direction::Backward } else { Direction::Forward };
        let mut dictionary = self.fuse(passes, matrix, direction, time)?;
        let (passes_done, mut states) =
            self.take_up_sweep(|machine| machine.states_of(start, dictionary[0].segment.width))?;
        self.with_carrier(&mut dictionary, Coordinates::Real, &[self.record], |carrier| {
            carrier.carry(direction, passes_done, &mut states)
        })?;
        self.kernels.upload(&tensor_of(&states))
    }

    pub(super) fn walk_fused(&mut self, walked: &Walk, matrix: &Routine, time: f64) -> Result<K::Buffer> {
        let mut dictionary =
            self.fuse(&walked.passes, matrix, Direction::Forward, time / walked.shots.unwrap_or(1) as f64)?;
        let width = dictionary[0].segment.width;
        let (passes_done, mut states) = self.take_up_sweep(|machine| machine.states_of(walked.state, width))?;
        // The dot product of the parts with those of the conjugate is the real part of the complex one.
        let effects = states_of(&self.download(self.value(walked.effect).clone())?.mapped(|entry| entry.conj()), width);
        let probing = if walked.shots.is_some() { Probing::Draws } else { Probing::Marginals };
        self.with_carrier(&mut dictionary, Coordinates::Real, &[self.record], |carrier| {
            walk(carrier, probing, passes_done, &mut states, effects)
        })?;
        self.kernels.upload(&tensor_of(&states))
    }

    /// Sets the total of each of `records`, which share their `start` and `effect`.
    pub(super) fn sweep_records(
        &mut self,
        passes: &Passes,
        matrix: &Routine,
        records: &[usize],
        start: &Tensor,
        effect: &Tensor,
    ) -> Result<()> {
        const RECORDS_PER_SWEEP: usize = 1 << 11;
        let mut dictionary = self.fuse(passes, matrix, Direction::Forward, self.program.time)?;
        let start = states_of(start, dictionary[0].segment.width);
        let batches: Vec<&[usize]> = records.chunks(RECORDS_PER_SWEEP).collect();
        self.counted(batches.len(), |machine, batch| {
            let records = batches[batch];
            let (passes_done, mut states) = machine.take_up_sweep(|_| Ok(start.repeated(records.len())))?;
            machine.with_carrier(&mut dictionary, Coordinates::Real, records, |carrier| {
                carrier.carry(Direction::Forward, passes_done, &mut states)
            })?;
            for (vector, &record) in records.iter().enumerate() {
                let state: &[C64] = bytemuck::cast_slice(states.mantissas(vector));
                let total = effect.entries().iter().zip(state).map(|(a, b)| a * b).sum();
                machine.outputs.totals[record] =
                    Wide::new(total, states.exponents[vector].saturating_add(effect.exponent()));
            }
            Ok(())
        })
    }
}

fn digit_of(site: &Site) -> Digit {
    let role = match site.seen {
        _ if site.probed => Role::Probed,
        Seen::Always => Role::Given,
        _ => Role::SometimesGiven,
    };
    let Site { register, first, stride, size, .. } = *site;
    Digit { register, first, stride, alphabet: size, divisor: 1, size, role }
}

/// Complex vectors that lie one after another.
fn states_of(tensor: &Tensor, width: usize) -> States {
    let mut states = States::new(width, false);
    bytemuck::cast_slice(tensor.entries()).chunks(width).for_each(|vector| states.push(vector, tensor.exponent()));
    states
}

fn tensor_of(states: &States) -> Tensor {
    let entries = (0..states.len()).flat_map(|vector| {
        let entries: &[C64] = bytemuck::cast_slice(states.mantissas(vector));
        entries.iter().map(move |&entry| Wide::new(entry, states.exponents[vector]))
    });
    Wide::to_tensor(&entries.collect::<Vec<_>>())
}
