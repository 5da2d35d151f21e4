//! Carries the vectors of some records through a chain, a stretch of passes at a time.

use std::ops::Range;

use super::dictionary::{Dictionary, Direction};
use super::readout::read_into;
use crate::backend::inputs::Inputs;
use crate::backend::outputs::Outputs;
use crate::backend::portions::Portions;
use crate::backend::sweep::{Shots, States, Sweep, Weighing};
use crate::error::Result;
use crate::program::{Coordinates, Segment};
use crate::tensor::stretches;

/// What a chain needs of the machine that runs it.
pub(crate) trait Host {
    /// `time` is about what it will take, in the planner's units.
    fn sweep(&mut self, sweep: Sweep<'_>, time: f64) -> Result<()>;

    /// These two are the backend's own, and return `false` if it leaves them to the host.
    fn weigh(&mut self, weighing: &mut Weighing<'_>) -> Result<bool>;

    fn draw_shots(&mut self, shots: &mut Shots<'_>) -> Result<bool>;

    fn portions(&self) -> Portions;

    /// Counts planned work as done.
    fn tick(&mut self, time: f64);

    /// A point from which the run could go on with just these states, after this many passes of all segments together.
    /// It may be saved here, or stopped.
    fn pause(&mut self, passes_done: usize, states: &States) -> Result<()>;

    fn outputs(&mut self) -> &mut Outputs;
}

pub(crate) struct Carrier<'a> {
    pub host: &'a mut dyn Host,
    /// One for each segment.
    pub dictionaries: &'a mut [Dictionary],
    pub coordinates: Coordinates,
    pub inputs: &'a Inputs,
    /// The record of each vector.
    pub records: &'a [usize],
    /// How many real numbers words and histories may take.
    pub room: f64,
    word_lengths: Vec<Option<usize>>,
    steps: Vec<u32>,
}

/// Some passes of one segment.
#[derive(Clone)]
pub(super) struct Stretch {
    pub segment: usize,
    pub passes: Range<usize>,
    /// The passes before it, in all segments together.
    pub passes_before: usize,
}

impl<'a> Carrier<'a> {
    pub fn new(
        host: &'a mut dyn Host,
        dictionaries: &'a mut [Dictionary],
        coordinates: Coordinates,
        inputs: &'a Inputs,
        records: &'a [usize],
        room: f64,
    ) -> Self {
        let word_lengths = vec![None; dictionaries.len()];
        Self { host, dictionaries, coordinates, inputs, records, room, word_lengths, steps: Vec::new() }
    }

    pub(super) fn segment(&self, segment: usize) -> &Segment {
        &self.dictionaries[segment].segment
    }

    /// Takes `states` through all passes after the first `passes_done`, and reads out those that are followed.
    /// Backward, there is only one segment, and its passes count from the end.
    pub fn carry(&mut self, direction: Direction, passes_done: usize, states: &mut States) -> Result<()> {
        let mut history = states.empty_like();
        for stretch in self.remaining(passes_done, |segment| segment.readout.is_some()) {
            self.host.pause(stretch.passes_before, states)?;
            let Segment { count, ref readout, .. } = *self.segment(stretch.segment);
            if direction == Direction::Backward {
                let passes = count - stretch.passes.end..count - stretch.passes.start;
                self.cross(&Stretch { passes, ..stretch }, direction, states, None)?;
            } else if readout.is_some() {
                self.cross(&stretch, direction, states, Some(&mut history))?;
                self.read_each_pass(&stretch, &history, states);
            } else {
                self.cross(&stretch, direction, states, None)?;
            }
            self.tick(&stretch, states.len());
        }
        Ok(())
    }

    pub(super) fn tick(&mut self, stretch: &Stretch, vectors: usize) {
        self.host.tick(self.segment(stretch.segment).time * (stretch.passes.len() * vectors) as f64);
    }

    /// The stretches after the first `passes_done`. Where a history is kept, they are short enough for it.
    pub(super) fn remaining(
        &mut self,
        passes_done: usize,
        keeps_history: fn(&Segment) -> bool,
    ) -> impl DoubleEndedIterator<Item = Stretch> + use<> {
        let (mut parts, mut before) = (Vec::new(), 0usize);
        for segment in 0..self.dictionaries.len() {
            let count = self.segment(segment).count;
            let first = passes_done.saturating_sub(before).min(count);
            if first < count {
                let with_history = keeps_history(self.segment(segment));
                let length = if with_history { self.history_length(segment) } else { self.stretch_length(segment) };
                parts.push((segment, first..count, length, before));
            }
            before = before.saturating_add(count);
        }
        parts.into_iter().flat_map(|(segment, passes, length, before)| {
            stretches(passes, length).map(move |passes| Stretch {
                segment,
                passes_before: before + passes.start,
                passes,
            })
        })
    }

    /// The most words of this many passes between two pauses.
    fn most_words(&self, segment: usize, word: usize) -> usize {
        let (Segment { links, time, .. }, portions) = (self.segment(segment), self.host.portions());
        let vectors = self.records.len().max(self.inputs.shots);
        let by_time = (portions.longest_time / (time * vectors as f64)) as usize / word;
        by_time.min(portions.most_steps / (vectors * links.len()))
    }

    fn stretch_length(&mut self, segment: usize) -> usize {
        const FEWEST_WORDS: usize = 256;
        let word = self.word_length(segment);
        let words = self.segment(segment).count.div_ceil(self.host.portions().fewest_stretches * word);
        words.max(FEWEST_WORDS).min(self.most_words(segment, word)).max(1) * word
    }

    /// Stretches with histories are no more than they are long, since each leaves a waypoint.
    fn history_length(&self, at: usize) -> usize {
        let (segment, records) = (self.segment(at), self.records.len());
        let per_pass = records * segment.width * (2 * segment.links.len() + 2 * segment.most_trials());
        // Each of many records stays in the cache for a shorter time.
        let cached = Portions::ON_THE_HOST.history * records.isqrt() as f64;
        let held = cached.max(self.host.portions().history).min(self.room / 2.0);
        let fewest = if segment.is_probed() { (segment.count / segment.links.len()).isqrt() } else { 1 };
        ((held / per_pass as f64) as usize).min(self.most_words(at, 1)).max(fewest).max(1)
    }

    pub(super) fn word_length(&mut self, segment: usize) -> usize {
        let (dictionary, record_count) = (&mut self.dictionaries[segment], self.inputs.observed.rows());
        *self.word_lengths[segment]
            .get_or_insert_with(|| dictionary.best_word_length(self.inputs, self.records, record_count, self.room))
    }

    /// Takes `states` through one stretch. `history` gets the vector before each link of each pass.
    pub(super) fn cross(
        &mut self,
        stretch: &Stretch,
        direction: Direction,
        states: &mut States,
        mut history: Option<&mut States>,
    ) -> Result<()> {
        let word_length = if history.is_some() { 1 } else { self.word_length(stretch.segment) };
        let dictionary = &mut self.dictionaries[stretch.segment];
        dictionary.spell(self.inputs, self.records, stretch.passes.clone(), word_length, &mut self.steps);
        if direction == Direction::Backward {
            let steps = self.steps.len() / self.records.len();
            self.steps.chunks_mut(steps).for_each(<[u32]>::reverse);
        }
        // One record may have several vectors, as when each shot has an effect of its own.
        let (once, copies) = (self.steps.len(), states.len() / self.records.len());
        (1..copies).for_each(|_| self.steps.extend_from_within(..once));
        states.set_width(dictionary.segment.width);
        history.iter_mut().for_each(|history| history.reuse_for(states.width));
        let matrices = dictionary.matrices(direction);
        self.host.sweep(Sweep { matrices, symbols: &self.steps, states, history }, f64::INFINITY)
    }

    fn read_each_pass(&mut self, stretch: &Stretch, history: &States, last: &States) {
        let Segment { links, readout: Some(readout), .. } = &self.dictionaries[stretch.segment].segment else { return };
        let (passes, mut traces) = (stretch.passes.len(), Vec::new());
        let earlier = self.dictionaries[..stretch.segment].iter().map(|dictionary| &dictionary.segment);
        let read_before: usize = earlier.filter(|segment| segment.readout.is_some()).map(|segment| segment.count).sum();
        for (vector, &record) in self.records.iter().enumerate() {
            let next_passes = (1..passes).map(|pass| (history, (vector * passes + pass) * links.len()));
            for ((states, at), pass) in next_passes.chain([(last, vector)]).zip(stretch.passes.clone()) {
                let exponent = read_into(readout, self.coordinates, states, at, &mut traces);
                self.host.outputs().set_reading(record, read_before + pass, &traces, exponent);
            }
        }
    }
}
