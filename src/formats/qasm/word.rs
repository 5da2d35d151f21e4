//! Integers whose bits may depend on measurements. Each operation is a chain of small nodes along the bits.

use super::logic::{Bit, Logic};

/// A register, a Boolean or an integer of fixed width. The lowest bit comes first.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Word {
    pub bits: Vec<Bit>,
    /// In two's complement.
    pub signed: bool,
}

/// The width of a word, and whether it has a sign.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Format {
    pub width: usize,
    pub signed: bool,
}

impl Format {
    /// Up to here, every value is an `i128`.
    pub const WIDEST_OF_A_NUMBER: usize = 126;

    /// With as few bits as hold the value.
    pub fn of(value: i128) -> Self {
        let width = if value < 0 { i128::BITS + 1 - value.leading_ones() } else { i128::BITS - value.leading_zeros() };
        Self { width: width as usize, signed: value < 0 }
    }

    /// The format that holds any value of either.
    pub fn common(self, other: Self) -> Self {
        let signed = self.signed || other.signed;
        let width = |own: Self| own.width + usize::from(signed && !own.signed);
        Self { width: width(self).max(width(other)), signed }
    }

    /// What is left of a value in this format, which must be that of a number.
    pub fn wrapped(self, value: i128) -> i128 {
        let low = value & ((1 << self.width) - 1);
        if self.signed && 2 * low >= 1 << self.width { low - (1 << self.width) } else { low }
    }
}

impl From<Bit> for Word {
    fn from(bit: Bit) -> Self {
        Self::unsigned(vec![bit])
    }
}

impl From<i128> for Word {
    /// With as few bits as hold the value.
    fn from(value: i128) -> Self {
        let Format { width, signed } = Format::of(value);
        Self { bits: (0..width).map(|at| ((value >> at) & 1 == 1).into()).collect(), signed }
    }
}

impl Word {
    pub fn unsigned(bits: Vec<Bit>) -> Self {
        Self { bits, signed: false }
    }

    /// A literal too long for a machine integer.
    pub fn parse(digits: &str, radix: u32) -> Option<Self> {
        const MOST_DIGITS: usize = 10_000;
        let mut limbs: Vec<u32> = Vec::new();
        for digit in Some(digits).filter(|digits| (1..=MOST_DIGITS).contains(&digits.len()))?.chars() {
            let mut carry = u64::from(digit.to_digit(radix)?);
            for limb in &mut limbs {
                carry += u64::from(*limb) * u64::from(radix);
                (*limb, carry) = (carry as u32, carry >> 32);
            }
            limbs.extend((carry > 0).then_some(carry as u32));
        }
        Some(Self::unsigned(
            limbs.iter().flat_map(|limb| (0..32).map(move |at| ((limb >> at) & 1 == 1).into())).collect(),
        ))
    }

    pub fn width(&self) -> usize {
        self.bits.len()
    }

    /// Past the width, the sign.
    pub fn bit(&self, at: usize) -> Bit {
        self.bits.get(at).or(self.bits.last().filter(|_| self.signed)).copied().unwrap_or(Bit::FALSE)
    }

    pub fn sign(&self) -> Bit {
        self.bit(usize::MAX)
    }

    /// The value, if it is known and fits.
    pub fn known(&self) -> Option<i128> {
        let above = -i128::from(self.sign().known()?);
        self.bits.iter().try_rfold(above, |value, bit| value.checked_mul(2)?.checked_add(bit.known()?.into()))
    }

    pub fn resized(&self, width: usize, signed: bool) -> Self {
        Self { bits: (0..width).map(|at| self.bit(at)).collect(), signed }
    }

    pub fn inverted(&self) -> Self {
        Self { bits: self.bits.iter().map(|&bit| !bit).collect(), signed: self.signed }
    }

    pub fn format(&self) -> Format {
        Format { width: self.width(), signed: self.signed }
    }

    /// The same value without the high bits that only repeat its sign.
    pub fn trimmed(&self) -> Self {
        let sign = self.sign();
        let width = self.bits.iter().rposition(|&bit| bit != sign).map_or(0, |at| at + 1);
        self.resized(width + usize::from(sign != Bit::FALSE), sign != Bit::FALSE)
    }

    fn common(&self, other: &Self) -> Format {
        self.format().common(other.format())
    }

    pub fn any(&self, logic: &mut Logic) -> Bit {
        self.bits.iter().fold(Bit::FALSE, |any, &bit| logic.or(any, bit))
    }

    pub fn bitwise(&self, other: &Self, mut each: impl FnMut(Bit, Bit) -> Bit) -> Self {
        let Format { width, signed } = self.common(other);
        Self { bits: (0..width).map(|at| each(self.bit(at), other.bit(at))).collect(), signed }
    }

    pub fn equals(&self, other: &Self, logic: &mut Logic) -> Bit {
        let step = |same, at| logic.function([same, self.bit(at), other.bit(at)], |[same, a, b]| same && a == b);
        (0..self.common(other).width).fold(Bit::TRUE, step)
    }

    pub fn less(&self, other: &Self, logic: &mut Logic) -> Bit {
        self.add(other, true, logic).sign()
    }

    /// The exact sum or difference, in a word one bit wider.
    pub fn add(&self, other: &Self, subtract: bool, logic: &mut Logic) -> Self {
        let (Format { width, signed }, mut carry) = (self.common(other), Bit::from(subtract));
        let column = |at| {
            let inputs = [self.bit(at), if subtract { !other.bit(at) } else { other.bit(at) }, carry];
            carry = logic.function(inputs, |[a, b, carry]| if a == b { a } else { carry });
            logic.function(inputs, |[a, b, carry]| a ^ b ^ carry)
        };
        Self { bits: (0..=width).map(column).collect(), signed: signed || subtract }
    }

    pub fn multiply(&self, other: &Self, logic: &mut Logic) -> Self {
        let (width, signed) = (self.width() + other.width(), self.signed || other.signed);
        let mut product = Self::from(0);
        for (shift, &bit) in other.bits.iter().enumerate().filter(|(_, bit)| **bit != Bit::FALSE) {
            let bits = std::iter::repeat_n(Bit::FALSE, shift).chain(self.bits.iter().map(|&own| logic.and(own, bit)));
            let term = Self { bits: bits.collect(), signed: self.signed };
            product = product.add(&term, other.signed && shift + 1 == other.width(), logic).resized(width, signed);
        }
        product
    }

    /// The quotient, rounded toward zero, and the remainder, for a positive divisor.
    pub fn divide(&self, divisor: &Self, logic: &mut Logic) -> [Self; 2] {
        let signed_like_self = |word: &Self, logic: &mut Logic| match self.sign() {
            Bit::FALSE => word.clone(),
            sign => Self::from(0)
                .add(word, true, logic)
                .bitwise(word, |negative, plain| logic.choose(sign, negative, plain)),
        };
        let mut quotient = signed_like_self(self, logic).resized(self.width(), false);
        let mut remainder = Self::from(0);
        for bit in quotient.bits.iter_mut().rev() {
            remainder.bits.insert(0, *bit);
            let reduced = remainder.add(divisor, true, logic);
            *bit = !reduced.sign();
            remainder = reduced.bitwise(&remainder, |a, b| logic.choose(*bit, a, b)).resized(divisor.width(), false);
        }
        [quotient, remainder].map(|word| signed_like_self(&word, logic))
    }

    /// Keeps the width. The amount counts as unsigned.
    pub fn shift(&self, amount: &Self, left: bool, logic: &mut Logic) -> Self {
        let mut word = self.clone();
        for (power, &bit) in amount.bits.iter().enumerate().filter(|(_, bit)| **bit != Bit::FALSE) {
            let distance = 2usize.saturating_pow(power as u32);
            let moved = |at: usize| match left {
                true => at.checked_sub(distance).map_or(Bit::FALSE, |from| word.bit(from)),
                false => word.bit(at.saturating_add(distance)),
            };
            word.bits = (0..word.width()).map(|at| logic.choose(bit, moved(at), word.bit(at))).collect();
        }
        word
    }

    pub fn count_ones(&self, logic: &mut Logic) -> Self {
        let width = Self::from(self.width() as i128).width();
        let ones = self.bits.iter().filter(|&&bit| bit != Bit::FALSE);
        ones.fold(Self::from(0), |sum, &bit| sum.add(&bit.into(), false, logic).resized(width, false))
            .resized(width, false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_is_exact() {
        let logic = &mut Logic::new();
        for (a, b) in (-9i128..10).flat_map(|a| (-9i128..10).map(move |b| (a, b))) {
            let (x, y) = (Word::from(a), Word::from(b));
            let found = [x.add(&y, false, logic), x.add(&y, true, logic), x.multiply(&y, logic)];
            assert_eq!(found.map(|word| word.known()), [a + b, a - b, a * b].map(Some), "{a}, {b}");
            assert_eq!([x.less(&y, logic), x.equals(&y, logic)], [a < b, a == b].map(Bit::from), "{a}, {b}");
            if b > 0 {
                assert_eq!(x.divide(&y, logic).map(|word| word.known()), [a / b, a % b].map(Some), "{a}, {b}");
                assert_eq!(x.shift(&y, false, logic).known(), Some(a >> b), "{a}, {b}");
            }
        }
    }

    #[test]
    fn long_literals_keep_every_bit() {
        let word = Word::parse("1361129467683753853853498429727072845829", 10).unwrap();
        assert_eq!((0..word.width()).filter(|&at| word.bit(at) == Bit::TRUE).collect::<Vec<_>>(), [0, 2, 130]);
        assert_eq!(word.known(), None);
    }
}
