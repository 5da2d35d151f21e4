//! Products of neighbouring letters, so that records take fewer steps where nothing is asked of the steps between.
//!
//! A word is one more matrix among the letters. It is made of two shorter ones, so its effect is handed down to those.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::letters::Letters;
use super::script::SHARED_CELLS;

/// Stands for a word that has not been made.
const MISSING: u32 = u32::MAX;
/// All words together have no more entries than stay in the cache.
const MOST_ENTRIES: usize = 1 << 17;
const MOST_HALVINGS: u32 = 4;
/// The product of two such entries does not underflow.
const SMALLEST_FACTOR: f64 = 1e-150;

#[derive(Default)]
pub(super) struct Words {
    /// By the earlier half and the later.
    numbers: FxHashMap<[u32; 2], u32>,
    /// In the order in which they were made.
    made: Vec<(u32, [u32; 2])>,
}

impl Words {
    /// Joins the symbols of each record in pairs, as often as that pays in a job of so many `cells`.
    pub fn shorten(&mut self, letters: &mut Letters, mut symbols: Vec<u32>, records: usize, cells: usize) -> Vec<u32> {
        for halvings in 1..=MOST_HALVINGS {
            let length = symbols.len() / records;
            if length == 1 {
                break;
            }
            let mut joined = self.joined(&symbols, length);
            if joined.contains(&MISSING) {
                let room = (MOST_ENTRIES / letters.area()).min((cells >> halvings) / (8 * letters.width));
                let Some(missing) = self.missing(&symbols, length, room.saturating_sub(self.made.len())) else { break };
                if !missing.as_flattened().iter().all(|&half| is_in_range(letters.letter(half as usize))) {
                    break;
                }
                missing.into_iter().for_each(|halves| self.make(letters, halves));
                joined = self.joined(&symbols, length);
            }
            symbols = joined;
        }
        symbols
    }

    /// A last symbol with no partner stays as it is.
    fn joined(&self, symbols: &[u32], length: usize) -> Vec<u32> {
        let join = |(joined, symbols): (&mut [u32], &[u32])| {
            for (word, halves) in joined.iter_mut().zip(symbols.chunks(2)) {
                *word = <[u32; 2]>::try_from(halves)
                    .map_or(halves[0], |halves| self.numbers.get(&halves).copied().unwrap_or(MISSING));
            }
        };
        let mut joined = vec![0; symbols.len() / length * length.div_ceil(2)];
        if symbols.len() < 8 * SHARED_CELLS {
            joined.chunks_mut(length.div_ceil(2)).zip(symbols.chunks(length)).for_each(join);
        } else {
            joined.par_chunks_mut(length.div_ceil(2)).zip(symbols.par_chunks(length)).for_each(join);
        }
        joined
    }

    /// `None` if there are more than `most`.
    fn missing(&self, symbols: &[u32], length: usize, most: usize) -> Option<Vec<[u32; 2]>> {
        let pairs = symbols.chunks(length).flat_map(|record| record.as_chunks::<2>().0).copied();
        let mut seen = FxHashSet::default();
        let missing: Vec<_> =
            pairs.filter(|pair| !self.numbers.contains_key(pair) && seen.insert(*pair)).take(most + 1).collect();
        (missing.len() <= most).then_some(missing)
    }

    fn make(&mut self, letters: &mut Letters, halves: [u32; 2]) {
        let (number, width) = ((letters.matrices.len() / letters.area()) as u32, letters.width);
        let [earlier, later] = halves.map(|half| square(letters.letter(half as usize), width));
        let mut word = vec![0.0; letters.area()];
        add_product(&mut word, later, earlier);
        letters.matrices.extend(word);
        self.numbers.insert(halves, number);
        self.made.push((number, halves));
    }

    /// `effects` has a matrix for each letter and word. Those of the words are added to their letters'.
    pub fn hand_down(&self, letters: &Letters, effects: &mut [f64]) {
        let (width, area) = (letters.width, letters.area());
        for &(number, halves) in self.made.iter().rev() {
            let (of_halves, own) = effects.split_at_mut(number as usize * area);
            let [earlier, later] = halves.map(|half| square(letters.letter(half as usize), width));
            let own = square(&own[..area], width);
            add_product(&mut of_halves[halves[0] as usize * area..][..area], later.transpose(), own);
            add_product(&mut of_halves[halves[1] as usize * area..][..area], own, earlier.transpose());
        }
    }
}

fn is_in_range(matrix: &[f64]) -> bool {
    matrix.iter().all(|&entry| entry == 0.0 || entry.abs() >= SMALLEST_FACTOR)
}

fn square(entries: &[f64], width: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(entries, width, width)
}

fn add_product(sum: &mut [f64], left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    matmul(
        MatMut::from_column_major_slice_mut(sum, left.nrows(), left.nrows()),
        Accum::Add,
        left,
        right,
        1.0,
        Par::Seq,
    );
}
