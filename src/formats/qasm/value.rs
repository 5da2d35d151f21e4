//! Classical values, and their conversion to the type of a variable.

use std::f64::consts::TAU;

use super::angle::Angle;
use super::choice::Choice;
use super::logic::{Bit, Logic};
use super::source::unsupported;
use super::word::{Format, Word};
use crate::error::{Error, Result};
use crate::formats::malformed;
use crate::operator::Dual;

/// The width of an `int` or `uint` that states none.
pub(super) const DEFAULT_WIDTH: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Base {
    Qubit,
    Bit,
    Bool,
    Int,
    Uint,
    Float,
    Angle,
    Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// Known, and of no particular width.
    Integer(i128),
    Real(Dual),
    Word(Word),
    Choice(Choice),
    Angle(Angle),
}

impl From<Bit> for Value {
    fn from(bit: Bit) -> Self {
        Self::Word(bit.into())
    }
}

pub(super) fn needs_constant() -> Error {
    unsupported("an angle, index, size or real number that depends on a measurement is")
        .advise("use `if` or `switch` to choose among known values")
}

impl Value {
    /// The value, unless it is real or depends on a measurement.
    pub fn known(&self) -> Option<i128> {
        match self {
            Self::Integer(value) => Some(*value),
            Self::Real(_) | Self::Angle(_) => None,
            Self::Word(word) => word.known(),
            Self::Choice(choice) => choice.known(),
        }
    }

    pub fn is_real(&self) -> bool {
        matches!(self, Self::Real(_) | Self::Angle(_))
    }

    pub fn integer(&self) -> Result<i128> {
        if !self.is_real() {
            return self.known().ok_or_else(needs_constant);
        }
        match self.real()?.value {
            value if value.fract() == 0.0 && value.abs() < 1e30 => Ok(value as i128),
            value => Err(malformed(format!("expected an integer, found {value:?}"))),
        }
    }

    pub fn real(&self) -> Result<Dual> {
        match self {
            Self::Real(value) => Ok(value.clone()),
            Self::Angle(angle) => angle.radians().ok_or_else(needs_constant),
            _ => self.integer().map(|value| (value as f64).into()),
        }
    }

    pub fn word(&self, logic: &mut Logic) -> Result<Word> {
        match self {
            Self::Word(word) | Self::Angle(Angle { units: word, .. }) => Ok(word.clone()),
            Self::Choice(choice) => Ok(choice.word(logic)),
            Self::Integer(_) | Self::Real(_) => self.integer().map(Word::from),
        }
    }

    /// `None` unless it is an integer with few values.
    pub fn choice(&self) -> Option<Choice> {
        match self {
            Self::Integer(value) => Some(Choice::certain(*value, None)),
            Self::Word(word) => Choice::of_word(word),
            Self::Choice(choice) => Some(choice.clone()),
            Self::Real(_) | Self::Angle(_) => None,
        }
    }

    /// That which `~` and shifts keep.
    pub fn format(&self) -> Option<Format> {
        match self {
            Self::Word(word) => Some(word.format()),
            Self::Choice(choice) => choice.format,
            _ => None,
        }
    }

    /// Of reading it once.
    pub fn work(&self) -> usize {
        match self {
            Self::Word(word) => word.width(),
            Self::Choice(choice) => choice.work(),
            _ => 1,
        }
    }

    pub fn truth(&self, logic: &mut Logic) -> Bit {
        match self {
            Self::Integer(value) => (*value != 0).into(),
            Self::Real(real) => (real.value != 0.0).into(),
            Self::Word(word) | Self::Angle(Angle { units: word, .. }) => word.any(logic),
            Self::Choice(choice) => {
                let is_not_zero = || choice.map(None, |value| Some((value != 0).into()));
                let table = if choice.is_plain() { None } else { is_not_zero() };
                table.as_ref().unwrap_or(choice).word(logic).trimmed().any(logic)
            }
        }
    }

    /// This value where the condition holds, and elsewhere another of its type. Real numbers cannot be joined so.
    pub fn or_else(&self, condition: Bit, other: &Self, logic: &mut Logic) -> Option<Self> {
        match (self, other) {
            _ if self == other => return Some(self.clone()),
            (Self::Real(_), _) => return None,
            (Self::Choice(then), Self::Choice(otherwise)) => {
                if let Some(either) = then.or_else(condition, otherwise, logic) {
                    return Some(Self::Choice(either));
                }
            }
            _ => {}
        }
        let (then, otherwise) = (self.word(logic).ok()?, other.word(logic).ok()?);
        let either = then.bitwise(&otherwise, |then, otherwise| logic.choose(condition, then, otherwise));
        Some(if self.is_real() { Self::Angle(Angle::of_bits(&either, either.width())) } else { Self::Word(either) })
    }

    /// The value as a variable of this type holds it.
    pub fn convert(&self, base: Base, size: Option<usize>, logic: &mut Logic) -> Result<Self> {
        match (base, self) {
            (Base::Qubit | Base::Duration, _) => Err(unsupported("a qubit or a duration as a number is")),
            (Base::Bool, _) => Ok(self.truth(logic).into()),
            (Base::Float, _) => self.real().map(Self::Real),
            (Base::Angle, _) => self.as_angle(size, logic),
            (_, Self::Real(_)) | (Base::Int | Base::Uint, Self::Angle(_)) => {
                Self::Integer(Self::Real(self.real()?.value.trunc().into()).integer()?).convert(base, size, logic)
            }
            (Base::Bit, _) => Ok(Self::Word(self.word(logic)?.resized(size.unwrap_or(1), false))),
            (Base::Int | Base::Uint, _) => {
                self.as_integer(Format { width: size.unwrap_or(DEFAULT_WIDTH), signed: base == Base::Int }, logic)
            }
        }
    }

    fn as_integer(&self, format: Format, logic: &mut Logic) -> Result<Self> {
        let wrapped = |choice: Choice| choice.map(Some(format), |value| Some(format.wrapped(value)));
        let listed =
            |choice: Option<Choice>| choice.filter(|_| format.width <= Format::WIDEST_OF_A_NUMBER).and_then(wrapped);
        // A word's own bits are better than a table of them.
        if let Some(choice) = listed(if let Self::Word(_) = self { None } else { self.choice() }) {
            return Ok(Self::Choice(choice));
        }
        let word = self.word(logic)?.resized(format.width, format.signed);
        Ok(listed(Choice::of_word(&word)).map_or(Self::Word(word), Self::Choice))
    }

    /// One of no stated size stays a real number.
    fn as_angle(&self, size: Option<usize>, logic: &mut Logic) -> Result<Self> {
        match (self, size.filter(|size| (1..=Format::WIDEST_OF_A_NUMBER).contains(size))) {
            (Self::Word(word), Some(size)) => Ok(Self::Angle(Angle::of_bits(word, size))),
            (Self::Word(_), None) => Err(unsupported("an angle of no stated size that is made of bits is")),
            (Self::Angle(angle), Some(size)) => Ok(Self::Angle(angle.resized(size, logic))),
            (_, Some(size)) => Ok(Self::Angle(Angle::of_radians(self.real()?, size))),
            (_, None) => self.real().map(|real| Self::Real(Dual { value: real.value.rem_euclid(TAU), ..real })),
        }
    }
}
