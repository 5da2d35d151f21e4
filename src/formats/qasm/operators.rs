//! Classical values, and the operators, functions and conversions on them.

use std::f64::consts::TAU;

use super::budget::Budget;
use super::logic::{Bit, Logic};
use super::source::unsupported;
use super::syntax::Base;
use super::word::Word;
use crate::error::{Error, Result};
use crate::formats::malformed;
use crate::operator::Dual;

/// The width of an `int` or `uint` that states none.
pub(super) const DEFAULT_WIDTH: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// Known, and of no particular width.
    Integer(i128),
    Real(Dual),
    Word(Word),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Add,
    Subtract,
    Multiply,
    /// Between integers, rounds toward zero.
    Divide,
    RealDivide,
    Remainder,
    Power,
    ShiftLeft,
    ShiftRight,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    BitAnd,
    BitOr,
    BitXor,
    And,
    Or,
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
            Self::Real(_) => None,
            Self::Word(word) => word.known(),
        }
    }

    pub fn integer(&self) -> Result<i128> {
        match *self {
            Self::Real(Dual { value, .. }) if value.fract() == 0.0 && value.abs() < 1e30 => Ok(value as i128),
            Self::Real(Dual { value, .. }) => Err(malformed(format!("expected an integer, found {value:?}"))),
            _ => self.known().ok_or_else(needs_constant),
        }
    }

    pub fn real(&self) -> Result<Dual> {
        if let Self::Real(value) = self { Ok(value.clone()) } else { self.integer().map(|value| (value as f64).into()) }
    }

    pub fn word(&self) -> Result<Word> {
        if let Self::Word(word) = self { Ok(word.clone()) } else { self.integer().map(Word::from) }
    }

    pub fn width(&self) -> usize {
        if let Self::Word(word) = self { word.width() } else { 1 }
    }

    pub fn truth(&self, logic: &mut Logic) -> Bit {
        match self {
            Self::Integer(value) => (*value != 0).into(),
            Self::Real(real) => (real.value != 0.0).into(),
            Self::Word(word) => word.any(logic),
        }
    }

    /// The value as a variable of this type holds it.
    pub fn convert(&self, base: Base, size: Option<usize>, logic: &mut Logic) -> Result<Self> {
        match (base, self) {
            (Base::Qubit | Base::Duration, _) => Err(unsupported("a qubit or a duration as a number is")),
            (Base::Bool, _) => Ok(self.truth(logic).into()),
            (Base::Float, _) => self.real().map(Self::Real),
            (Base::Angle, Self::Word(_)) => Err(unsupported("an angle made of bits is")),
            (Base::Angle, _) => {
                let unit =
                    size.filter(|&size| size < f64::MANTISSA_DIGITS as usize).map(|size| TAU / 2f64.powi(size as i32));
                let angle = self.real()?;
                let value = unit.map_or(angle.value, |unit| (angle.value / unit).round_ties_even() * unit);
                Ok(Self::Real(Dual { value: value.rem_euclid(TAU), ..angle }))
            }
            (_, Self::Real(real)) => {
                Self::Integer(Self::Real(real.value.trunc().into()).integer()?).convert(base, size, logic)
            }
            (Base::Bit, _) => Ok(Self::Word(self.word()?.resized(size.unwrap_or(1), false))),
            (Base::Int, &Self::Integer(value)) if size.is_none() => Ok(Self::Integer((value as i64).into())),
            (Base::Int | Base::Uint, _) => {
                let word = self.word()?.resized(size.unwrap_or(DEFAULT_WIDTH), base == Base::Int);
                Ok(word.known().filter(|_| size.is_none()).map_or(Self::Word(word), Self::Integer))
            }
        }
    }
}

fn finite(real: Dual) -> Result<Value> {
    if real.value.is_finite() { Ok(Value::Real(real)) } else { Err(malformed("the result is not a finite number")) }
}

/// Applies operators. Arithmetic on integers is exact; a result wraps only when it is stored or cast.
pub(super) struct Calculator<'a> {
    pub logic: &'a mut Logic,
    pub budget: &'a mut Budget,
}

impl Calculator<'_> {
    pub fn unary(&mut self, sign: char, value: &Value) -> Result<Value> {
        match (sign, value) {
            ('!', _) => Ok((!value.truth(self.logic)).into()),
            ('~', Value::Word(word)) => Ok(Value::Word(word.inverted())),
            ('~', _) => Ok(Value::Integer(!value.integer()?)),
            _ => self.binary(Operator::Subtract, &Value::Integer(0), value),
        }
    }

    pub fn binary(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Value> {
        use Operator::*;
        let keeps_width = matches!(
            (operator, left, right),
            (ShiftLeft | ShiftRight | BitAnd | BitOr | BitXor, Value::Word(_), _)
                | (BitAnd | BitOr | BitXor, _, Value::Word(_))
        );
        if let And | Or = operator {
            let [a, b] = [left, right].map(|value| value.truth(self.logic));
            return Ok(if operator == And { self.logic.and(a, b) } else { self.logic.or(a, b) }.into());
        }
        if matches!((operator, left, right), (RealDivide, ..) | (_, Value::Real(_), _) | (_, _, Value::Real(_))) {
            return on_reals(operator, &left.real()?, &right.real()?);
        }
        match (left.known(), right.known()) {
            (_, Some(0)) if matches!(operator, Divide | Remainder) => Err(malformed("division by zero")),
            (_, Some(..0)) if matches!(operator, ShiftLeft | ShiftRight) => Err(malformed("the shift is negative")),
            (Some(a), Some(b)) if !keeps_width => on_integers(operator, a, b),
            (Some(a), None) if operator == ShiftLeft && !keeps_width => {
                self.on_words(operator, &Word::from(a).resized(DEFAULT_WIDTH, true), &right.word()?)
            }
            _ => self.on_words(operator, &left.word()?, &right.word()?),
        }
    }

    fn on_words(&mut self, operator: Operator, a: &Word, b: &Word) -> Result<Value> {
        use Operator::*;
        /// The work of making the nodes for one column of bits.
        const COLUMN: usize = 8;
        let rows =
            if matches!(operator, Multiply | Divide | Remainder | ShiftLeft | ShiftRight) { b.width() + 1 } else { 1 };
        self.budget.spend((COLUMN * (a.width() + b.width())).saturating_mul(rows))?;
        let logic = &mut *self.logic;
        Ok(Value::Word(match operator {
            Add | Subtract => a.add(b, operator == Subtract, logic),
            Multiply => a.multiply(b, logic),
            Divide | Remainder if b.known().is_some_and(|divisor| divisor > 0) => {
                let [quotient, remainder] = a.divide(b, logic);
                if operator == Divide { quotient } else { remainder }
            }
            ShiftLeft | ShiftRight => a.shift(b, operator == ShiftLeft, logic),
            Less => a.less(b, logic).into(),
            AtMost => (!b.less(a, logic)).into(),
            Greater => b.less(a, logic).into(),
            AtLeast => (!a.less(b, logic)).into(),
            Equal => a.equals(b, logic).into(),
            Unequal => (!a.equals(b, logic)).into(),
            BitAnd => a.bitwise(b, |a, b| logic.and(a, b)),
            BitOr => a.bitwise(b, |a, b| logic.or(a, b)),
            BitXor => a.bitwise(b, |a, b| logic.choose(a, !b, b)),
            _ => {
                return Err(unsupported("on measured values, a power or a divisor that is not a positive constant is"));
            }
        }))
    }

    pub fn function(&mut self, name: &str, arguments: &[Value]) -> Result<Value> {
        const OTHERS: [&str; 5] = ["pow", "mod", "popcount", "rotl", "rotr"];
        let real_function = REAL_FUNCTIONS.iter().find(|function| function.0 == name);
        match (name, arguments, real_function) {
            ("abs", [Value::Integer(value)], _) => Ok(Value::Integer(value.saturating_abs())),
            ("sqrt", [Value::Real(real)], _) if real.value == 0.0 => finite(real.sqrt()),
            (_, [value], Some((_, function, slope))) => {
                let argument = value.real()?;
                finite(Dual::chained(function(argument.value), [(slope(argument.value), &argument)]))
            }
            ("pow", [a, b], _) => self.binary(Operator::Power, a, b),
            ("mod", [a, b], _) => self.binary(Operator::Remainder, a, b),
            ("popcount", [value], _) => {
                self.budget.spend(DEFAULT_WIDTH * value.width())?;
                Ok(Value::Word(value.word()?.count_ones(self.logic)))
            }
            ("rotl" | "rotr", [Value::Word(word), distance], _) => {
                let (mut word, distance) =
                    (word.clone(), distance.integer()?.rem_euclid(word.width().max(1) as i128) as usize);
                // The lowest bit comes first, so left and right trade places.
                if name == "rotl" {
                    word.bits.rotate_right(distance)
                } else {
                    word.bits.rotate_left(distance)
                }
                Ok(Value::Word(word))
            }
            _ if real_function.is_some() || OTHERS.contains(&name) => {
                Err(malformed(format!("`{name}` does not take these arguments")))
            }
            _ => Err(Error::unknown("function", name, REAL_FUNCTIONS.iter().map(|function| function.0).chain(OTHERS))),
        }
    }
}

/// With its derivative.
type RealFunction = (&'static str, fn(f64) -> f64, fn(f64) -> f64);

/// The specification's names, and those that Qiskit writes.
const REAL_FUNCTIONS: &[RealFunction] = &[
    ("sin", f64::sin, f64::cos),
    ("cos", f64::cos, |x| -x.sin()),
    ("tan", f64::tan, |x| x.cos().powi(-2)),
    ("arcsin", f64::asin, slope_of_arcsin),
    ("arccos", f64::acos, |x| -slope_of_arcsin(x)),
    ("arctan", f64::atan, slope_of_arctan),
    ("asin", f64::asin, slope_of_arcsin),
    ("acos", f64::acos, |x| -slope_of_arcsin(x)),
    ("atan", f64::atan, slope_of_arctan),
    ("exp", f64::exp, f64::exp),
    ("log", f64::ln, f64::recip),
    ("ln", f64::ln, f64::recip),
    ("sqrt", f64::sqrt, |x| 0.5 / x.sqrt()),
    ("floor", f64::floor, |_| 0.0),
    ("ceiling", f64::ceil, |_| 0.0),
    ("abs", f64::abs, sign),
    ("sign", sign, |_| 0.0),
];

fn slope_of_arcsin(x: f64) -> f64 {
    (1.0 - x * x).sqrt().recip()
}

fn slope_of_arctan(x: f64) -> f64 {
    (1.0 + x * x).recip()
}

fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

fn compare<T: PartialOrd>(operator: Operator, a: T, b: T) -> Result<Value> {
    let holds = match operator {
        Operator::Less => a < b,
        Operator::AtMost => a <= b,
        Operator::Greater => a > b,
        Operator::AtLeast => a >= b,
        Operator::Equal => a == b,
        Operator::Unequal => a != b,
        _ => return Err(malformed("bit operations need integers").advise("in OpenQASM 3 a power is written `**`")),
    };
    Ok(Bit::from(holds).into())
}

fn on_reals(operator: Operator, a: &Dual, b: &Dual) -> Result<Value> {
    let (x, y) = (a.value, b.value);
    match operator {
        Operator::Add => finite(a + b),
        Operator::Subtract => finite(a - b),
        Operator::Multiply => finite(a * b),
        Operator::Divide | Operator::RealDivide => finite(a / b),
        Operator::Remainder => finite(Dual::chained(x % y, [(1.0, a), (-(x / y).trunc(), b)])),
        Operator::Power => finite(Dual::chained(x.powf(y), [(y * x.powf(y - 1.0), a), (x.powf(y) * x.ln(), b)])),
        _ => compare(operator, x, y),
    }
}

fn on_integers(operator: Operator, a: i128, b: i128) -> Result<Value> {
    let exponent = u32::try_from(b).ok();
    let exact = match operator {
        Operator::Add => a.checked_add(b),
        Operator::Subtract => a.checked_sub(b),
        Operator::Multiply => a.checked_mul(b),
        Operator::Divide => a.checked_div(b),
        Operator::Remainder => a.checked_rem(b),
        // A negative or very large power, as in `pi / 2**200`, is a real number.
        Operator::Power => match exponent.and_then(|exponent| a.checked_pow(exponent)) {
            None => return on_reals(operator, &(a as f64).into(), &(b as f64).into()),
            power => power,
        },
        Operator::ShiftLeft => exponent.and_then(|exponent| a.checked_mul(2i128.checked_pow(exponent)?)),
        Operator::ShiftRight => Some(a >> b.min(127)),
        Operator::BitAnd => Some(a & b),
        Operator::BitOr => Some(a | b),
        Operator::BitXor => Some(a ^ b),
        _ => return compare(operator, a, b),
    };
    exact.map(Value::Integer).ok_or_else(|| malformed("the result does not fit in 128 bits"))
}
