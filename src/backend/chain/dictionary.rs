//! The matrices of one segment, each made when it is first needed.
//!
//! A *letter* is the matrix of one link for one symbol. Where a pass is one link, a *word* is the product of the
//! letters of several passes in a row, which then take one step instead of several. Each has a *code*: the letters of
//! each link in turn, then the words of two letters, and so on.

use std::ops::Range;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::symbols::{passes_before_padding, read_symbols};
use crate::backend::inputs::Inputs;
use crate::backend::sweep::{Matrix, SKIP};
use crate::program::{Link, MatrixSize, Segment};

const MOST_WORD_CODES: usize = 1 << 17;
const LONGEST_WORD: usize = 16;
const NOT_MADE: u32 = u32::MAX;

/// Makes the matrix of a link for a symbol.
pub(crate) type Letters = Box<dyn Fn(&Link, u32) -> Matrix + Send>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    /// From the last pass to the first, by the transposed matrices.
    Backward,
}

pub(crate) struct Dictionary {
    pub segment: Segment,
    letters: Letters,
    /// The first code of each link, and then the first after all letters.
    link_starts: Vec<usize>,
    /// The first code of the words of each length from 1 on, and then the first after all words.
    word_starts: Vec<usize>,
    /// The position in `matrices` for each code.
    positions: Vec<u32>,
    matrices: Vec<Matrix>,
    transposes: Vec<Matrix>,
}

impl Dictionary {
    pub fn new(segment: Segment, letters: Letters) -> Self {
        let mut link_starts = vec![0];
        for link in &segment.links {
            link_starts.push(link_starts[link_starts.len() - 1] + link.symbol_count());
        }
        let letter_count = link_starts[segment.links.len()];
        let mut word_starts = vec![0, letter_count];
        if matches!(&segment.links[..], [link] if !link.by_series) {
            for length in 2..=LONGEST_WORD.min(segment.count) {
                let end = letter_count.saturating_pow(length as u32).saturating_add(word_starts[length - 1]);
                if end > MOST_WORD_CODES {
                    break;
                }
                word_starts.push(end);
            }
        }
        Self {
            segment,
            letters,
            link_starts,
            word_starts,
            positions: Vec::new(),
            matrices: Vec::new(),
            transposes: Vec::new(),
        }
    }

    /// All that have been made so far.
    pub fn matrices(&mut self, direction: Direction) -> &[Matrix] {
        if direction == Direction::Forward {
            return &self.matrices;
        }
        let missing = self.matrices[self.transposes.len()..].iter().map(Matrix::transposed);
        self.transposes.extend(missing);
        &self.transposes
    }

    /// The matrices, and their transposes.
    pub fn both_directions(&mut self) -> [&[Matrix]; 2] {
        self.matrices(Direction::Backward);
        [&self.matrices, &self.transposes]
    }

    pub fn letter_count(&self) -> usize {
        self.word_starts[1]
    }

    pub fn code_of(&self, link: usize, symbol: u32) -> u32 {
        self.link_starts[link] as u32 + symbol
    }

    /// The position of every letter among the matrices, by code.
    pub fn all_letters(&mut self) -> Vec<u32> {
        (0..self.letter_count()).map(|code| self.position(code)).collect()
    }

    /// The position of the word of these symbols, or of the letter of just one. A pass must be one link.
    #[inline]
    pub fn word(&mut self, symbols: &[u32]) -> u32 {
        self.position(code_of_word(symbols, &self.word_starts) as usize)
    }

    /// The position of a letter among the matrices.
    pub fn letter(&mut self, link: usize, symbol: u32) -> u32 {
        self.position(self.link_starts[link] + symbol as usize)
    }

    #[inline]
    fn position(&mut self, code: usize) -> u32 {
        match self.positions.get(code) {
            Some(&position) if position != NOT_MADE => position,
            _ => self.make(code),
        }
    }

    #[cold]
    fn make(&mut self, code: usize) -> u32 {
        let matrix = match self.halves(code) {
            Some(halves) => {
                let [earlier, later] = halves.map(|half| self.position(half) as usize);
                self.matrices[later].after(&self.matrices[earlier])
            }
            None => {
                let link = self.link_starts.partition_point(|&start| start <= code) - 1;
                (self.letters)(&self.segment.links[link], (code - self.link_starts[link]) as u32)
            }
        };
        self.positions.resize(self.positions.len().max(code + 1), NOT_MADE);
        self.positions[code] = self.matrices.len() as u32;
        self.matrices.push(matrix);
        self.positions[code]
    }

    /// The codes of a word's earlier and later half; `None` for a letter.
    fn halves(&self, code: usize) -> Option<[usize; 2]> {
        let length = self.word_starts.partition_point(|&start| start <= code);
        let (earlier, spelling) = (length.checked_sub(2).map(|_| length / 2)?, code - self.word_starts[length - 1]);
        let place = self.word_starts[1].pow(earlier as u32);
        Some([
            self.word_starts[earlier - 1] + spelling % place,
            self.word_starts[length - earlier - 1] + spelling / place,
        ])
    }

    /// Sets `steps` to the `[records, steps]` positions of the matrices that take each record through `passes`.
    pub fn spell(
        &mut self,
        inputs: &Inputs,
        records: &[usize],
        passes: Range<usize>,
        word_length: usize,
        steps: &mut Vec<u32>,
    ) {
        self.write_codes(inputs, records, passes, word_length, steps);
        for step in steps.iter_mut().filter(|step| **step != SKIP) {
            *step = self.position(*step as usize);
        }
    }

    fn write_codes(
        &self,
        inputs: &Inputs,
        records: &[usize],
        passes: Range<usize>,
        word_length: usize,
        codes: &mut Vec<u32>,
    ) {
        /// Fewer symbols are read before another thread has woken.
        const SYMBOLS_PER_THREAD: usize = 1 << 16;
        let Self { segment, link_starts, word_starts, .. } = self;
        let steps = passes.len().div_ceil(word_length) * segment.links.len();
        codes.clear();
        codes.resize(records.len() * steps, SKIP);
        let write = |symbols: &mut Vec<u32>, (codes, &record): (&mut [u32], &usize)| {
            let passes = passes_before_padding(segment, inputs, record, passes.clone());
            for (at, link) in segment.links.iter().enumerate() {
                read_symbols(link, inputs, record, passes.clone(), symbols);
                if word_length > 1 {
                    let words = symbols.chunks(word_length);
                    codes.iter_mut().zip(words).for_each(|(code, word)| *code = code_of_word(word, word_starts));
                } else {
                    let codes = codes[at..].iter_mut().step_by(segment.links.len());
                    codes.zip(&*symbols).for_each(|(code, symbol)| *code = link_starts[at] as u32 + symbol);
                }
            }
        };
        if records.len() > 1 && records.len() * passes.len() > SYMBOLS_PER_THREAD {
            let rows = codes.par_chunks_mut(steps).zip(records).with_min_len(SYMBOLS_PER_THREAD.div_ceil(passes.len()));
            rows.for_each_init(Vec::new, write);
        } else {
            let mut symbols = Vec::new();
            codes.chunks_mut(steps).zip(records).for_each(|row| write(&mut symbols, row));
        }
    }

    /// The length at which making the words and stepping by them takes the least time, if they may hold `room` real
    /// numbers. How many words occur is counted on the start of some of the records.
    pub fn best_word_length(&mut self, inputs: &Inputs, records: &[usize], record_count: usize, room: f64) -> usize {
        const SAMPLED_WORDS: usize = 2048;
        let mut codes = Vec::new();
        let (mut best_time, mut best_length) = (f64::INFINITY, 1);
        for length in [1, 2, 3, 4, 5, 6, 8, 10, 12, 16] {
            if length >= self.word_starts.len() || self.word_starts.len() == 2 {
                break;
            }
            let passes = (self.segment.count / length).min(SAMPLED_WORDS) * length;
            let sampled = &records[..records.len().min(SAMPLED_WORDS * length / passes)];
            self.write_codes(inputs, sampled, 0..passes, length, &mut codes);
            codes.retain(|&code| code != SKIP);
            let Some(&example) = codes.first() else { break };
            let words = (record_count * self.segment.count.div_ceil(length)) as f64;
            let possible = (self.word_starts[length] - self.word_starts[length - 1]) as f64;
            let distinct = expected_distinct(&codes, words).min(possible);
            let making = match self.halves(example as usize) {
                Some(halves) => {
                    let [earlier, later] =
                        halves.map(|half| self.position(half) as usize).map(|at| self.matrices[at].size);
                    (distinct + distinct.sqrt()) * later.product_time(earlier)
                }
                None => 0.0,
            };
            if making >= best_time {
                break;
            }
            let example = self.position(example as usize) as usize;
            let example = &self.matrices[example];
            let storage = distinct * example.size.storage();
            if length > 1 && (storage > room || example.smallest == 0.0) {
                break;
            }
            let sharing = records.len() as f64 / distinct;
            let time =
                making + words * (example.step_time(sharing) + fetching_time(example.size, storage) / sharing.max(1.0));
            if time < best_time {
                (best_time, best_length) = (time, length);
            } else if length >= 2 * best_length {
                break;
            }
        }
        best_length
    }
}

/// The first letter of a word is its least significant.
#[inline]
fn code_of_word(symbols: &[u32], word_starts: &[usize]) -> u32 {
    let radix = word_starts[1] as u32;
    word_starts[symbols.len() - 1] as u32 + symbols.iter().rev().fold(0, |spelling, symbol| spelling * radix + symbol)
}

/// How many different codes there are among `total`. By Good and Turing, new ones keep coming at most at the rate at
/// which the sample has codes that it saw only once.
fn expected_distinct(sample: &[u32], total: f64) -> f64 {
    let mut counts = FxHashMap::<u32, usize>::default();
    sample.iter().for_each(|&code| *counts.entry(code).or_default() += 1);
    let seen_once = counts.values().filter(|&&count| count == 1).count();
    counts.len() as f64 + seen_once as f64 * (total / sample.len() as f64 - 1.0).max(0.0)
}

/// What a step costs more if the matrices together, of `storage` real numbers, do not stay in a core's cache.
fn fetching_time(size: MatrixSize, storage: f64) -> f64 {
    if storage > 8.0 * MatrixSize::CACHED { 3.0 * size.storage() } else { 0.0 }
}
