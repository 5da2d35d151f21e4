//! The functions of expressions, division and powers.

use std::sync::Arc;

use super::slopes::function_of;
use super::syntax::Multiplication;
use super::value::Value;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Direction, Dual, Entry, Envelope, Function, Mode, Sampled, Samples, Sloped};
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

pub(super) fn dual(value: Sloped<Value>) -> Result<Dual> {
    real(&value.value)?;
    value.try_map(|value| number(&value).map(|number| number.re))
}

fn envelopes(value: Sloped<Value>) -> Result<Sloped<Envelope>> {
    value.try_map(|value| envelope(&value))
}

fn of_numbers(function: Function, arguments: impl Into<Vec<Sloped<Envelope>>>) -> Result<Sloped<Value>> {
    function_of(function, arguments.into())?.try_map(|envelope| Ok(Value::Number(envelope)))
}

/// Where a call stands.
pub(super) struct Context<'a> {
    pub on: &'a [Mode],
    /// Receives the arguments of steps in time that parameters move.
    pub moving_corners: &'a mut Vec<Sloped<Envelope>>,
}

impl Context<'_> {
    /// A function jumps wherever `position` is a whole number.
    fn note_corners(&mut self, position: &Sloped<Envelope>) -> Result<()> {
        if position.slopes.is_empty() || position.value.constant().is_some() {
            return Ok(());
        }
        if position.value.rate().is_none() {
            let cause =
                "a gradient cannot follow these steps in time: a parameter moves them, and they are unevenly spaced";
            return Err(
                Error::new(ErrorKind::Unsupported, cause).advise("use `interpolate`, or a number for that parameter")
            );
        }
        self.moving_corners.push(position.clone());
        Ok(())
    }

    /// `name` is one of [`FUNCTION_NAMES`]. If the first argument is a whole parameter that is varied, `first_entry` is its
    /// place in the gradient, and stands for its slopes.
    pub fn call(
        &mut self,
        name: &str,
        mut arguments: Vec<Sloped<Value>>,
        first_entry: Option<Entry>,
    ) -> Result<Sloped<Value>> {
        if matches!(name, "sum" | "range") {
            return Err(wrong("a sum has the form `sum(… for i in range(n))`"));
        }
        ensure_argument_count(name, if is_of_samples(name) { 2 } else { 1 }, arguments.len())?;
        let last = arguments.pop().expect("there is an argument");
        let function = match name {
            "dag" => return last.try_map(|value| value.adjoint(self.on)),
            "exp" if !matches!(last.value, Value::Number(_)) => return last.exponential(self.on),
            "hold" | "interpolate" => return self.sampled(name, arguments.swap_remove(0), first_entry, last),
            "sqrt" => Function::Sqrt,
            "exp" => Function::Exp,
            "log" => Function::Log,
            "sin" => Function::Sin,
            "cos" => Function::Cos,
            "tanh" => Function::Tanh,
            "abs" => Function::Abs,
            _ => Function::Conj,
        };
        let advise =
            |error: Error| if name == "conj" { error.advise("an operator's adjoint is `dag(…)`") } else { error };
        of_numbers(function, [envelopes(last).map_err(advise)?])
    }

    fn sampled(
        &mut self,
        name: &str,
        list: Sloped<Value>,
        first_entry: Option<Entry>,
        position: Sloped<Value>,
    ) -> Result<Sloped<Value>> {
        let is_interpolated = name == "interpolate";
        let list = list.try_map(|list| match list {
            Value::Tensor(list) if matches!(*list.shape(), [length] if length > 0) => {
                Ok(Arc::new(Samples(list.unscaled().entries().to_vec())))
            }
            _ => Err(wrong(format!("the first argument of `{name}` is a list of samples"))),
        })?;
        if envelope(&position.value)?.constant().is_some() {
            real(&position.value)?;
        }
        let (position, count) = (envelopes(position)?, list.value.0.len());
        if !is_interpolated {
            self.note_corners(&position)?;
        }
        let function = if is_interpolated { Function::Interpolate } else { Function::Hold };
        let mut slopes = Vec::new();
        for (direction, slope) in list.slopes {
            slopes.push((direction, Envelope::of(function(slope), [position.value.clone()])?));
        }
        match first_entry.map(|first| Sampled { first, count, is_interpolated, position: position.value.clone() }) {
            Some(sampled) if sampled.position.constant().is_some() => {
                slopes.extend(sampled.shares_at(0.0).map(|(entry, share)| (Direction::Entry(entry), share.into())));
            }
            sampled => slopes.extend(sampled.map(|sampled| (Direction::Sampled(sampled.into()), Envelope::ONE))),
        }
        let mut result = of_numbers(function(list.value), [position])?;
        for (direction, slope) in slopes {
            result.add_slope(direction, Value::Number(slope), |a, b| a.plus(b, &[]))?;
        }
        Ok(result)
    }

    pub fn divide(
        &mut self,
        operation: Multiplication,
        dividend: Sloped<Value>,
        divisor: Sloped<Value>,
    ) -> Result<Sloped<Value>> {
        let by = envelopes(divisor.clone())?;
        if operation == Multiplication::Divide {
            return match dividend.value {
                Value::Number(_) => of_numbers(Function::Divide, [envelopes(dividend)?, by]),
                _ if by.value.constant() == Some(C64::ZERO) => {
                    Err(Error::new(ErrorKind::InvalidModel, "dividing by this zero gives entries that are not finite"))
                }
                _ => dividend.times(of_numbers(Function::Divide, [Envelope::ONE.into(), by])?, self.on),
            };
        }
        let (number, is_remainder) = (envelopes(dividend.clone())?, operation == Multiplication::Remainder);
        if number.value.constant().is_some() && by.value.constant().is_some() {
            let (number, by) = (dual(dividend)?, dual(divisor)?);
            // As in Python, a remainder has the sign of the divisor.
            let remainder = number.value % by.value;
            let remainder = remainder + if remainder * by.value < 0.0 { by.value } else { 0.0 };
            let quotient = ((number.value - remainder) / by.value).round();
            let result = if is_remainder {
                Dual::chained(remainder, [(1.0, &number), (-quotient, &by)])
            } else {
                quotient.into()
            };
            return Ok((&result).into());
        }
        let ratio = function_of(Function::Divide, vec![number, by])?;
        self.note_corners(&ratio)?;
        let quotient = of_numbers(Function::Floor, [ratio])?;
        if !is_remainder {
            return Ok(quotient);
        }
        dividend.plus(quotient.times(divisor, &[])?.times(Sloped::number(-C64::ONE), &[])?, &[])
    }
}

pub(super) fn is_of_samples(function: &str) -> bool {
    matches!(function, "hold" | "interpolate")
}

pub(super) fn power(base: Sloped<Value>, power: Sloped<Value>, on: &[Mode]) -> Result<Sloped<Value>> {
    /// Higher powers of an operator are seldom meant, and a product of several steps grows with them.
    const HIGHEST: i64 = 1024;

    if let Value::Number(_) = base.value {
        return of_numbers(Function::Power, [envelopes(base)?, envelopes(power)?]);
    }
    let power = whole(&power.value).ok().filter(|power| (0..=HIGHEST).contains(power));
    let power = power
        .ok_or_else(|| wrong(format!("the power of an operator is a whole number from 0 to the limit of {HIGHEST}")))?;
    if power == 0 {
        return base.value.times(C64::ZERO.into(), on)?.plus(C64::ONE.into(), on).map(Into::into);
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
