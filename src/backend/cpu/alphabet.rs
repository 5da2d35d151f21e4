//! The matrices that a sweep uses, laid out for its kernel, and the products of short words of them.

use super::float::{Extremes, Normalizer, power_of_two};
use super::simd::{Kernel, Lanes, Level, Real};
use super::step::apply;
use super::team::Scratch;
use crate::backend::kernels::Sweep;
use crate::tensor::C64;

/// Letters past this many bytes are laid out anew at each use.
const MOST_LETTER_BYTES: usize = 8 << 20;
/// The longest words should stay in the second-level cache.
const MOST_WORD_BYTES: usize = 256 << 10;
const MOST_WORDS: usize = 1024;
const LONGEST_WORD: usize = 16;
/// A word with entries further apart than this is not formed: its steps may fit in range when it does not.
const SMALLEST_IN_WORD: f64 = power_of_two(-200);

const ABSENT: u32 = u32::MAX;

/// The size of a matrix.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub exponent: i64,
    pub extremes: Extremes,
}

/// The letters are the symbols that one call uses, numbered from 0. Words follow them, shortest first.
#[derive(Default)]
pub(super) struct Alphabet {
    /// Each symbol's letter. Kept between calls, so that a call pays only for the symbols that it uses.
    letter_of: Vec<u32>,
    symbol_of: Vec<u32>,
    /// Where the words of each length from 1 on start.
    first_word: Vec<usize>,
    scales: Vec<Scale>,
    matrices: Scratch,
}

/// An [`Alphabet`] that is ready for one call.
#[derive(Clone, Copy)]
pub(super) struct Words<'a> {
    pub dimension: usize,
    /// The dimension in whole vectors, counted in entries.
    pub padded: usize,
    letter_of: &'a [u32],
    letters: usize,
    first_word: &'a [usize],
    scales: &'a [Scale],
    /// `[words, dimension, padded]`, column after column.
    matrices: &'a [C64],
    table: &'a [C64],
    table_exponents: &'a [i64],
}

impl Alphabet {
    pub fn prepare<'a, 's: 'a>(&'a mut self, sweep: &Sweep<'s>, level: Level) -> Words<'a> {
        let (dimension, padded) = (sweep.dimension, sweep.dimension.next_multiple_of(level.width::<f64>()));
        let size = dimension * padded;
        self.collect_letters(sweep, MOST_LETTER_BYTES / (size * size_of::<C64>()));
        let letters = self.symbol_of.len();
        let longest = if sweep.history.is_some() { 1 } else { best_word_length(sweep, letters, size) };
        let matrices = self.matrices.entries(size * (1..=longest).map(|length| letters.pow(length)).sum::<usize>());
        self.scales.clear();
        for (&symbol, target) in self.symbol_of.iter().zip(matrices.chunks_mut(size)) {
            let extremes = lay_out(sweep.matrices, symbol, dimension, target);
            self.scales.push(Scale { exponent: sweep.matrix_exponents[symbol as usize], extremes });
        }
        self.first_word.clear();
        self.first_word.push(0);
        for length in 1..longest {
            let (shorter, first) = (self.scales.len() - letters.pow(length), self.scales.len());
            if self.scales[shorter..].iter().any(|scale| scale.extremes.smallest < SMALLEST_IN_WORD) {
                break;
            }
            f64::dispatch(level, Lengthen { matrices, scales: &mut self.scales, letters, shorter, dimension, padded });
            self.first_word.push(first);
        }
        let Self { letter_of, first_word, scales, .. } = self;
        let (table, table_exponents) = (sweep.matrices, sweep.matrix_exponents);
        Words { dimension, padded, letter_of, letters, first_word, scales, matrices, table, table_exponents }
    }

    fn collect_letters(&mut self, sweep: &Sweep<'_>, most: usize) {
        for symbol in self.symbol_of.drain(..) {
            self.letter_of[symbol as usize] = ABSENT;
        }
        let symbols = sweep.matrix_exponents.len();
        self.letter_of.resize(symbols.max(self.letter_of.len()), ABSENT);
        for &symbol in sweep.symbols {
            if self.letter_of[symbol as usize] == ABSENT {
                self.letter_of[symbol as usize] = self.symbol_of.len() as u32;
                self.symbol_of.push(symbol);
                if self.symbol_of.len() == symbols.min(most) {
                    break;
                }
            }
        }
    }
}

/// The length at which forming all words and then stepping word by word takes the fewest matrix-vector products.
fn best_word_length(sweep: &Sweep<'_>, letters: usize, size: usize) -> u32 {
    let rows = sweep.exponents.len();
    let most_words = MOST_WORDS.min(MOST_WORD_BYTES / (size * size_of::<C64>()));
    let (mut best, mut forming) = ((sweep.symbols.len(), 1), 0);
    for length in (2..=LONGEST_WORD as u32).take_while(|&length| letters.saturating_pow(length) <= most_words) {
        forming += 2 * sweep.dimension * letters.pow(length);
        best = best.min((forming + rows * (sweep.symbols.len() / rows).div_ceil(length as usize), length));
    }
    best.1
}

/// Transposes a symbol's matrix into padded columns.
fn lay_out(table: &[C64], symbol: u32, dimension: usize, target: &mut [C64]) -> Extremes {
    let matrix = &table[symbol as usize * dimension * dimension..][..dimension * dimension];
    for (index, column) in target.chunks_mut(target.len() / dimension).enumerate() {
        column.iter_mut().zip(matrix.chunks_exact(dimension)).for_each(|(entry, row)| *entry = row[index]);
        column[dimension..].fill(C64::ZERO);
    }
    Extremes::of(matrix)
}

/// Appends each word from `shorter` on followed by each letter.
struct Lengthen<'a> {
    matrices: &'a mut [C64],
    scales: &'a mut Vec<Scale>,
    letters: usize,
    shorter: usize,
    dimension: usize,
    padded: usize,
}

impl Kernel<f64> for Lengthen<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, lanes: L) {
        let size = self.dimension * self.padded;
        for word in self.shorter..self.scales.len() {
            for letter in 0..self.letters {
                let (known, rest) = self.matrices.split_at_mut(self.scales.len() * size);
                let (columns, product) = (known[word * size..][..size].chunks(self.padded), &mut rest[..size]);
                let mut extremes = Extremes::NONE;
                for (column, target) in columns.zip(product.chunks_mut(self.padded)) {
                    extremes =
                        extremes.merged(apply(lanes, &known[letter * size..], &column[..self.dimension], target));
                }
                let normalizer = Normalizer::new(extremes);
                product.iter_mut().for_each(|entry| *entry = normalizer.entry(*entry));
                let exponent = self.scales[word].exponent.saturating_add(self.scales[letter].exponent);
                let exponent = exponent.saturating_add(normalizer.shift);
                self.scales.push(Scale { exponent, extremes: normalizer.extremes(extremes) });
            }
        }
    }
}

impl<'a> Words<'a> {
    pub fn longest(&self) -> usize {
        self.first_word.len()
    }

    /// The product for one to [`longest`](Self::longest) symbols. `spare` has room for a matrix.
    #[inline(always)]
    pub fn matrix<'b>(&'b self, symbols: &[u32], spare: &'b mut [C64]) -> (&'b [C64], Scale) {
        let letter = |symbol: u32| self.letter_of[symbol as usize];
        // Words exist only where the letters are so few that none was left out.
        if letter(symbols[0]) == ABSENT {
            let extremes = lay_out(self.table, symbols[0], self.dimension, spare);
            return (spare, Scale { exponent: self.table_exponents[symbols[0] as usize], extremes });
        }
        let spelling = symbols.iter().fold(0, |word, &symbol| word * self.letters + letter(symbol) as usize);
        let word = self.first_word[symbols.len() - 1] + spelling;
        (&self.matrices[word * self.dimension * self.padded..], self.scales[word])
    }
}
