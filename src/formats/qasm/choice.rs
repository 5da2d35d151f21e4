//! Integers that can take only a few values, such as a counter of measurements.
//!
//! Measured bits give a position in the list of those values. So a variable costs what it can really hold, whatever its
//! declared width, and arithmetic with a constant changes only the list.

use std::rc::Rc;

use super::logic::{Bit, Logic, MOST_INPUTS, row_of};
use super::word::{Format, Word};

/// A longer list must be evenly spaced, so that arithmetic on the position can stand for a table.
const MOST_UNEVEN: usize = 1 << MOST_INPUTS;
const MOST_VALUES: usize = 1 << 16;
/// A word with more bits than this is not worth a list.
const MOST_BITS_LISTED: usize = 12;
/// Sums and differences of values cannot overflow.
const LARGEST: u128 = 1 << 120;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Choice {
    position: Word,
    /// Some may never occur.
    values: Rc<[i128]>,
    /// The positions that only fill holes, in order. If they counted as values, a doubled variable would take all.
    fillers: Rc<[usize]>,
    /// That of its variable. A result of arithmetic has none.
    pub format: Option<Format>,
}

impl Choice {
    pub fn certain(value: i128, format: Option<Format>) -> Self {
        Self { position: Word::from(0), values: [value].into(), fillers: [].into(), format }
    }

    fn new(position: &Word, values: Vec<i128>, format: Option<Format>) -> Option<Self> {
        let all_equal = values.iter().all(|&value| value == values[0]);
        if let Some(at) = position.known().or(all_equal.then_some(0)) {
            return Some(Self::certain(values[(at as usize).min(values.len() - 1)], format));
        }
        let is_usable = values.iter().all(|value| value.unsigned_abs() < LARGEST)
            && (values.len() <= MOST_UNEVEN || spacing(&values).is_some());
        let position = position.resized(Format::of(values.len() as i128 - 1).width, false);
        is_usable.then(|| Self { position, values: values.into(), fillers: [].into(), format })
    }

    fn with_fillers(self, fillers: Rc<[usize]>) -> Self {
        if self.known().is_some() { self } else { Self { fillers, ..self } }
    }

    fn values_without_fillers(&self) -> impl Iterator<Item = i128> {
        (0..self.values.len()).filter(|at| self.fillers.binary_search(at).is_err()).map(|at| self.values[at])
    }

    pub fn of_word(word: &Word) -> Option<Self> {
        if let Some(value) = word.known() {
            return Some(Self::certain(value, None));
        }
        let Word { mut bits, signed } = Some(word.trimmed()).filter(|word| word.width() <= MOST_BITS_LISTED)?;
        let count = 1 << bits.len();
        // With its sign inverted, a word counts up from its least value.
        let least = if signed { -count / 2 } else { 0 };
        bits.last_mut().filter(|_| signed).into_iter().for_each(|sign| *sign = !*sign);
        Self::new(&Word::unsigned(bits), (least..least + count).collect(), None)
    }

    pub fn known(&self) -> Option<i128> {
        if let [only] = *self.values { Some(only) } else { None }
    }

    /// Of a pass over its values.
    pub fn work(&self) -> usize {
        1 + self.values.len() / 4
    }

    /// Whether its bits follow from the position's by one addition.
    pub fn is_plain(&self) -> bool {
        is_plain(&self.values)
    }

    /// `None` if `change` fails for some value, or if the results are too many for a table.
    pub fn map(&self, format: Option<Format>, change: impl Fn(i128) -> Option<i128>) -> Option<Self> {
        let values = self.values.iter().map(|&value| change(value)).collect::<Option<_>>()?;
        Some(Self::new(&self.position, values, format)?.with_fillers(Rc::clone(&self.fillers)))
    }

    pub fn word(&self, logic: &mut Logic) -> Word {
        let word = spelt(&self.position, &self.values, logic);
        self.format.map_or_else(|| word.clone(), |format| word.resized(format.width, format.signed))
    }

    /// For two that are not known.
    pub fn plus(&self, other: &Self, logic: &mut Logic) -> Option<Self> {
        let step = divisor(common_step(&self.values), common_step(&other.values));
        let [[least, most], [other_least, other_most]] = [self, other].map(|own| extremes(&own.values));
        let values = evenly_spaced([least + other_least, most + other_most], step, MOST_VALUES)?;
        let [left, right] = [(self, least), (other, other_least)].map(|(own, least)| {
            spelt(&own.position, &own.values.iter().map(|value| (value - least) / step).collect::<Vec<_>>(), logic)
        });
        Self::new(&left.add(&right, false, logic), values, None)
    }

    /// This one where the condition holds, and elsewhere the other.
    pub fn or_else(&self, condition: Bit, other: &Self, logic: &mut Logic) -> Option<Self> {
        let mut possible: Vec<i128> = self.values_without_fillers().chain(other.values_without_fillers()).collect();
        possible.sort();
        possible.dedup();
        logic.work += self.work() + other.work();
        if possible.iter().any(|value| value.unsigned_abs() >= LARGEST) {
            return None;
        }
        // Filling the holes of a list lets its positions be added up.
        let must_be_even = possible.len().max(self.values.len()).max(other.values.len()) > MOST_UNEVEN;
        let most = if must_be_even { MOST_VALUES } else { 2 * possible.len() };
        let values = evenly_spaced(extremes(&possible), common_step(&possible).max(1), most)
            .or_else(|| (!must_be_even).then(|| possible.clone()))?;
        let has_holes = values.len() > possible.len();
        let fillers =
            (0..values.len()).filter(|&at| has_holes && possible.binary_search(&values[at]).is_err()).collect();
        let [then, otherwise] = [self, other].map(|own| {
            let position = |value: &i128| values.partition_point(|listed| listed < value) as i128;
            spelt(&own.position, &own.values.iter().map(position).collect::<Vec<_>>(), logic)
        });
        let position = then.bitwise(&otherwise, |then, otherwise| logic.choose(condition, then, otherwise));
        Some(Self::new(&position, values, self.format)?.with_fillers(fillers))
    }
}

/// The value at a position, in as few bits as hold all values.
fn spelt(position: &Word, values: &[i128], logic: &mut Logic) -> Word {
    let [least, most] = extremes(values).map(Format::of);
    let Format { width, signed } = least.common(most);
    match spacing(values).filter(|_| values.len() > MOST_UNEVEN || is_plain(values)) {
        Some(0) => Word::from(values[0]),
        Some(step) => {
            let distance = position.multiply(&Word::from(step.abs()), logic);
            Word::from(values[0]).add(&distance, step < 0, logic).resized(width, signed)
        }
        None => {
            let inputs = std::array::from_fn(|at| position.bit(at));
            let value = |inputs| values[row_of(inputs).min(values.len() - 1)];
            let bits = (0..width).map(|at| logic.function(inputs, |inputs| (value(inputs) >> at) & 1 == 1));
            Word { bits: bits.collect(), signed }
        }
    }
}

/// The difference between neighbours, if it is always the same.
fn spacing(values: &[i128]) -> Option<i128> {
    let step = values.get(1).map_or(0, |second| second - values[0]);
    values.windows(2).all(|pair| pair[1] - pair[0] == step).then_some(step)
}

fn is_plain(values: &[i128]) -> bool {
    spacing(values).is_some_and(|step| step.unsigned_abs().count_ones() <= 1)
}

fn extremes(values: &[i128]) -> [i128; 2] {
    values.iter().fold([i128::MAX, i128::MIN], |[least, most], &value| [least.min(value), most.max(value)])
}

/// The greatest that divides both.
fn divisor(a: i128, b: i128) -> i128 {
    if b == 0 { a.abs() } else { divisor(b, a % b) }
}

/// The greatest that divides all differences.
fn common_step(values: &[i128]) -> i128 {
    spacing(values).map_or_else(|| values.iter().fold(0, |step, value| divisor(value - values[0], step)), i128::abs)
}

fn evenly_spaced([first, last]: [i128; 2], step: i128, most: usize) -> Option<Vec<i128>> {
    let count = (last - first) / step + 1;
    (count <= most as i128).then(|| (0..count).map(|at| first + at * step).collect())
}
