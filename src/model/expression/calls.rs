//! The functions of expressions, division and powers.

use std::sync::Arc;

use super::syntax::Multiplication;
use super::value::Value;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Envelope, Function, Mode, Samples};
use crate::tensor::C64;

pub(super) const FUNCTION_NAMES: [&str; 13] =
    ["sqrt", "exp", "log", "sin", "cos", "tanh", "abs", "conj", "dag", "hold", "interpolate", "sum", "range"];

fn wrong(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::Format, cause)
}

fn envelope(value: &Value) -> Result<Envelope> {
    if let Value::Number(envelope) = value {
        Ok(envelope.clone())
    } else {
        Err(wrong("expected a number, found a tensor"))
    }
}

pub(super) fn number(value: &Value) -> Result<C64> {
    envelope(value)?.constant().ok_or_else(|| wrong("expected a number that does not vary with `t`"))
}

pub(super) fn real(value: &Value) -> Result<f64> {
    match number(value)? {
        number if number.is_nan() => Err(wrong("this is not a number")),
        C64 { re, im: 0.0 } => Ok(re),
        number => Err(wrong(format!("expected a real number, found {number}"))),
    }
}

pub(super) fn whole(value: &Value) -> Result<i64> {
    const LARGEST: f64 = (1u64 << 60) as f64;
    let number = real(value)?;
    if number.fract() == 0.0 || number.is_infinite() {
        return Ok(number.clamp(-LARGEST, LARGEST) as i64);
    }
    Err(wrong(format!("expected a whole number, found {number}")).advise("`//` divides to a whole number"))
}

/// As in Python, a negative index counts from the end.
pub(super) fn position(index: i64, length: usize) -> Result<usize> {
    let position = usize::try_from(if index < 0 { index + length as i64 } else { index }).ok();
    let outside =
        || Error::new(ErrorKind::Shape, format!("index {index} is outside the range from 0 to {}", length - 1));
    position.filter(|&position| position < length).ok_or_else(outside)
}

pub(super) fn ensure_argument_count(name: &str, wanted: usize, given: usize) -> Result<()> {
    if wanted == given { Ok(()) } else { Err(wrong(format!("`{name}` takes {wanted} argument(s), not {given}"))) }
}

/// `name` is one of [`FUNCTION_NAMES`].
pub(super) fn call(name: &str, mut arguments: Vec<Value>, on: &[Mode]) -> Result<Value> {
    if matches!(name, "sum" | "range") {
        return Err(wrong("a sum has the form `sum(… for i in range(n))`"));
    }
    ensure_argument_count(name, if matches!(name, "hold" | "interpolate") { 2 } else { 1 }, arguments.len())?;
    let last = arguments.pop().expect("there is an argument");
    let samples = || match &arguments[0] {
        Value::Tensor(list) if matches!(*list.shape(), [length] if length > 0) => {
            Ok(Arc::new(Samples(list.unscaled().entries().to_vec())))
        }
        _ => Err(wrong(format!("the first argument of `{name}` is a list of samples"))),
    };
    let function = match name {
        "dag" => return last.adjoint(on),
        "exp" if !matches!(last, Value::Number(_)) => return last.exponential(on),
        "hold" => Function::Hold(samples()?),
        "interpolate" => Function::Interpolate(samples()?),
        "sqrt" => Function::Sqrt,
        "exp" => Function::Exp,
        "log" => Function::Log,
        "sin" => Function::Sin,
        "cos" => Function::Cos,
        "tanh" => Function::Tanh,
        "abs" => Function::Abs,
        _ => Function::Conj,
    };
    let argument = envelope(&last)
        .map_err(|error| if name == "conj" { error.advise("an operator's adjoint is `dag(…)`") } else { error })?;
    if !arguments.is_empty() && argument.constant().is_some() {
        real(&last)?;
    }
    Envelope::of(function, [argument]).map(Value::Number)
}

pub(super) fn divide(operation: Multiplication, dividend: Value, divisor: Value, on: &[Mode]) -> Result<Value> {
    let by = envelope(&divisor)?;
    if operation == Multiplication::Divide {
        return match dividend {
            Value::Number(number) => Envelope::of(Function::Divide, [number, by]).map(Value::Number),
            _ if by.constant() == Some(C64::ZERO) => {
                Err(Error::new(ErrorKind::InvalidModel, "dividing by this zero gives entries that are not finite"))
            }
            other => other.times(Value::Number(Envelope::of(Function::Divide, [Envelope::ONE, by])?), on),
        };
    }
    let (number, is_remainder) = (envelope(&dividend)?, operation == Multiplication::Remainder);
    if number.constant().is_some() && by.constant().is_some() {
        let (number, by) = (real(&dividend)?, real(&divisor)?);
        // As in Python, a remainder has the sign of the divisor.
        let remainder = number % by + if number % by * by < 0.0 { by } else { 0.0 };
        return Ok(C64::from(if is_remainder { remainder } else { ((number - remainder) / by).round() }).into());
    }
    let quotient = Envelope::of(Function::Floor, [Envelope::of(Function::Divide, [number.clone(), by.clone()])?])?;
    if !is_remainder {
        return Ok(Value::Number(quotient));
    }
    Envelope::of(Function::Add, [number, quotient.times(&by)?.times(&(-1.0).into())?]).map(Value::Number)
}

pub(super) fn power(base: Value, power: &Value, on: &[Mode]) -> Result<Value> {
    /// Higher powers of an operator are seldom meant, and a product of several steps grows with them.
    const HIGHEST: i64 = 1024;
    if let Value::Number(base) = base {
        return Envelope::of(Function::Power, [base, envelope(power)?]).map(Value::Number);
    }
    let power = whole(power).ok().filter(|power| (0..=HIGHEST).contains(power));
    let power = power
        .ok_or_else(|| wrong(format!("the power of an operator is a whole number from 0 to the limit of {HIGHEST}")))?;
    if power == 0 {
        return base.times(C64::ZERO.into(), on)?.plus(C64::ONE.into(), on);
    }
    let mut result = base.clone();
    for bit in (0..power.ilog2()).rev() {
        result = result.clone().times(result, on)?;
        if power >> bit & 1 == 1 {
            result = result.times(base.clone(), on)?;
        }
    }
    Ok(result)
}
