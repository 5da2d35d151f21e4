//! Angles of a stated size: whole numbers of 2π / 2ⁿ, whose arithmetic wraps as that of `uint[n]` does.

use std::f64::consts::TAU;

use super::logic::{Bit, Logic};
use super::word::Word;
use crate::operator::Dual;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Angle {
    pub units: Word,
    /// Those that it would have without rounding.
    slopes: Dual,
}

fn unit(size: usize) -> f64 {
    TAU / 2f64.powi(size as i32)
}

impl Angle {
    pub fn of_bits(word: &Word, size: usize) -> Self {
        Self { units: word.resized(size, false), slopes: Dual::default() }
    }

    /// The nearest.
    pub fn of_radians(radians: Dual, size: usize) -> Self {
        let units = (radians.value.rem_euclid(TAU) / unit(size)).round_ties_even();
        Self::of_bits(&Word::from(units as i128), size).with_slopes_of(radians)
    }

    pub fn with_slopes_of(self, real: Dual) -> Self {
        Self { slopes: Dual { value: 0.0, ..real }, ..self }
    }

    pub fn size(&self) -> usize {
        self.units.width()
    }

    /// `None` if it depends on a measurement.
    pub fn radians(&self) -> Option<Dual> {
        Some(Dual { value: self.units.known()? as f64 * unit(self.size()), ..self.slopes.clone() })
    }

    /// The nearest of another size, and of two the even one.
    pub fn resized(&self, size: usize, logic: &mut Logic) -> Self {
        let bits = &self.units.bits;
        let units = match bits.split_at(bits.len().saturating_sub(size)) {
            ([below @ .., half], kept) => {
                let is_past_a_tie = Word::unsigned([below, &kept[..1]].concat()).any(logic);
                Word::unsigned(kept.to_vec()).add(&logic.and(*half, is_past_a_tie).into(), false, logic)
            }
            _ => Word::unsigned([&vec![Bit::FALSE; size - bits.len()][..], bits].concat()),
        };
        Self::of_bits(&units, size).with_slopes_of(self.slopes.clone())
    }
}
