//! The operators and functions on classical values.

use super::angle::Angle;
use super::budget::Budget;
use super::choice::Choice;
use super::logic::{Bit, Logic};
use super::source::unsupported;
use super::value::{Base, DEFAULT_WIDTH, Value};
use super::word::{Format, Word};
use crate::error::{Error, Result};
use crate::formats::malformed;
use crate::operator::Dual;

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

impl Operator {
    fn compares(self) -> bool {
        matches!(self, Self::Less | Self::AtMost | Self::Greater | Self::AtLeast | Self::Equal | Self::Unequal)
    }

    /// Of the result, for the operators that keep the width of their operands.
    fn format(self, left: &Value, right: &Value) -> Option<Format> {
        match (self, left.format(), right.format()) {
            (Self::ShiftLeft | Self::ShiftRight, left, _) => left,
            (Self::BitAnd | Self::BitOr | Self::BitXor, Some(left), Some(right)) => Some(left.common(right)),
            (Self::BitAnd | Self::BitOr | Self::BitXor, Some(own), None) => {
                Some(own.common(Format::of(right.known()?)))
            }
            (Self::BitAnd | Self::BitOr | Self::BitXor, None, Some(own)) => Some(own.common(Format::of(left.known()?))),
            _ => None,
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
            ('~', Value::Angle(angle)) => Ok(Value::Angle(Angle::of_bits(&angle.units.inverted(), angle.size()))),
            ('~', Value::Choice(choice)) => {
                let inverse = |value: i128| Some(choice.format.map_or(!value, |format| format.wrapped(!value)));
                let listed = choice.map(choice.format, inverse).map(Value::Choice);
                Ok(listed.unwrap_or_else(|| Value::Word(choice.word(self.logic).inverted())))
            }
            ('~', _) => Ok(Value::Integer(!value.integer()?)),
            (_, Value::Angle(_)) => self.binary(Operator::Multiply, value, &Value::Integer(-1)),
            _ => self.binary(Operator::Subtract, &Value::Integer(0), value),
        }
    }

    pub fn binary(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Value> {
        use Operator::*;
        if let And | Or = operator {
            let [a, b] = [left, right].map(|value| value.truth(self.logic));
            return Ok(if operator == And { self.logic.and(a, b) } else { self.logic.or(a, b) }.into());
        }
        if operator == RealDivide || left.is_real() || right.is_real() {
            let of_angles = self.on_angles(operator, left, right)?;
            return of_angles.map_or_else(|| on_reals(operator, &left.real()?, &right.real()?), Ok);
        }
        let format = operator.format(left, right);
        match (left.known(), right.known()) {
            (_, Some(0)) if matches!(operator, Divide | Remainder) => return Err(malformed("division by zero")),
            (_, Some(..0)) if matches!(operator, ShiftLeft | ShiftRight) => {
                return Err(malformed("the shift is negative"));
            }
            (Some(a), Some(b)) if format.is_none() => return on_integers(operator, a, b),
            _ => {}
        }
        if let Some(choice) = self.on_choices(operator, left, right, format) {
            return Ok(Value::Choice(choice));
        }
        let (a, b) = (left.word(self.logic)?, right.word(self.logic)?);
        match operator {
            ShiftLeft if format.is_none() => self.on_words(operator, &a.resized(DEFAULT_WIDTH, true), &b.trimmed()),
            ShiftLeft | ShiftRight => self.on_words(operator, &a, &b.trimmed()),
            BitAnd | BitOr | BitXor => self.on_words(operator, &a, &b),
            _ => self.on_words(operator, &a.trimmed(), &b.trimmed()),
        }
    }

    /// `None` where the operands' bits serve better, or must serve.
    fn on_choices(
        &mut self,
        operator: Operator,
        left: &Value,
        right: &Value,
        format: Option<Format>,
    ) -> Option<Choice> {
        use Operator::*;
        let has_a_word = [left, right].iter().any(|value| matches!(value, Value::Word(_)));
        if has_a_word && !matches!(operator, Add | Subtract | Multiply) {
            return None;
        }
        let (a, b) = (left.choice()?, right.choice()?);
        self.logic.work += a.work() + b.work();
        // A chain of small nodes compares as well as a table, and joins fewer bits at once.
        if operator.compares() && a.is_plain() && b.is_plain()
            || format.is_some_and(|own| own.width > Format::WIDEST_OF_A_NUMBER)
        {
            return None;
        }
        let apply = |a: i128, b: i128| match (operator, format) {
            (ShiftLeft | ShiftRight, _) if b < 0 => None,
            (ShiftLeft, Some(format)) => Some(format.wrapped(a << b.min(127))),
            _ => on_integers(operator, a, b).ok()?.known(),
        };
        match (a.known(), b.known(), operator) {
            (_, Some(b), _) => a.map(format, |a| apply(a, b)),
            (Some(a), ..) => b.map(format, |b| apply(a, b)),
            (.., Add) => a.plus(&b, self.logic),
            (.., Subtract) => a.plus(&b.map(None, i128::checked_neg)?, self.logic),
            _ => None,
        }
    }

    /// `None` where the specification defines nothing for angles, which then count as real numbers.
    fn on_angles(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Option<Value>> {
        use Operator::*;
        let size_of = |value: &Value| if let Value::Angle(angle) = value { Some(angle.size()) } else { None };
        let Some(size) = size_of(left).max(size_of(right)) else { return Ok(None) };
        let is_defined = match (size_of(left), size_of(right), operator) {
            (.., Equal | Unequal) => true,
            (Some(_), Some(_), _) => !matches!(operator, Multiply | Remainder | Power | ShiftLeft | ShiftRight),
            (Some(_), None, Divide) => !right.is_real() && right.known().is_none_or(|divisor| divisor >= 0),
            (Some(_), None, Multiply | ShiftLeft | ShiftRight | BitAnd | BitOr | BitXor) => !right.is_real(),
            (None, Some(_), Multiply | BitAnd | BitOr | BitXor) => !left.is_real(),
            _ => false,
        };
        if !is_defined {
            return Ok(None);
        }
        let mut units = |value: &Value| -> Result<Value> {
            let is_a_count = size_of(value).is_none() && !operator.compares();
            let own = if is_a_count { value.clone() } else { value.convert(Base::Angle, Some(size), self.logic)? };
            own.word(self.logic).map(Value::Word)
        };
        let (a, b) = (units(left)?, units(right)?);
        let result = self.binary(operator, &a, &b)?;
        if operator.compares() {
            return Ok(Some(result));
        }
        let angle = Angle::of_bits(&result.word(self.logic)?, size);
        if operator == Divide && size_of(right).is_some() {
            return Ok(Some(Value::Word(angle.units)));
        }
        let unrounded = left.real().and_then(|left| on_reals(operator, &left, &right.real()?)?.real());
        Ok(Some(Value::Angle(angle.with_slopes_of(unrounded.unwrap_or_default()))))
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
            ("abs", [value], _) if value.known().is_some() => Ok(Value::Integer(value.integer()?.saturating_abs())),
            ("sqrt", [Value::Real(real)], _) if real.value == 0.0 => finite(real.sqrt()),
            (_, [value], Some((_, function, slope))) => {
                let argument = value.real()?;
                finite(Dual::chained(function(argument.value), [(slope(argument.value), &argument)]))
            }
            ("pow", [a, b], _) => self.binary(Operator::Power, a, b),
            ("mod", [a, b], _) => self.binary(Operator::Remainder, a, b),
            ("popcount", [value], _) => {
                let word = value.word(self.logic)?;
                self.budget.spend(DEFAULT_WIDTH * word.trimmed().width())?;
                Ok(Value::Word(word.count_ones(self.logic)))
            }
            ("rotl" | "rotr", [value, distance], _) if value.format().is_some() || matches!(value, Value::Angle(_)) => {
                let mut word = value.word(self.logic)?;
                let distance = distance.integer()?.rem_euclid(word.width().max(1) as i128) as usize;
                // The lowest bit comes first, so left and right trade places.
                if name == "rotl" {
                    word.bits.rotate_right(distance)
                } else {
                    word.bits.rotate_left(distance)
                }
                Ok(if value.is_real() { Value::Angle(Angle::of_bits(&word, word.width())) } else { Value::Word(word) })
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
