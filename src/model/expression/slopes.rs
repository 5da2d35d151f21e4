//! The rules of differentiation for values. With no slopes, each is just the operation itself.

use super::value::{Piece, Value};
use crate::error::Result;
use crate::model::spectral::exponential_slope;
use crate::operator::{Dual, Envelope, Function, JUST_ABOVE_ZERO, Local, Mode, Sloped, Sum, Term, directions_of};
use crate::tensor::{C64, Tensor};

impl From<&Dual> for Sloped<Value> {
    fn from(dual: &Dual) -> Self {
        let number = |number: f64| Value::from(C64::from(number));
        let slopes = dual.slopes.iter().map(|(direction, slope)| (direction.clone(), number(*slope)));
        Self { value: number(dual.value), slopes: slopes.collect() }
    }
}

impl Value {
    fn zero_like(&self) -> Result<Self> {
        match self {
            Self::Stack(shape, values) => {
                Ok(Self::Stack(shape.clone(), values.iter().map(Self::zero_like).collect::<Result<_>>()?))
            }
            Self::Number(_) => Ok(C64::ZERO.into()),
            other => other.clone().times(C64::ZERO.into(), &[]),
        }
    }

    /// The slope of one term of `sum`, in the form that the sum has.
    fn into_part_of(self, sum: &Self, on: &[Mode]) -> Result<Self> {
        match (&self, sum) {
            (Self::Number(_), Self::Tensor(matrix)) => {
                self.times(Tensor::sparse_identity(matrix.shape()[0])?.into(), on)
            }
            (_, Self::Operator(_)) => self.into_operator(on).map(Self::Operator),
            _ => Ok(self),
        }
    }
}

impl Sloped<Value> {
    pub(super) fn number(number: C64) -> Self {
        Value::from(number).into()
    }

    pub(super) fn plus(self, other: Self, on: &[Mode]) -> Result<Self> {
        let mut sum = Self::from(self.value.plus(other.value, on)?);
        for (direction, slope) in self.slopes.into_iter().chain(other.slopes) {
            sum.add_slope(direction, slope.into_part_of(&sum.value, on)?, |a, b| a.plus(b, on))?;
        }
        Ok(sum)
    }

    pub(super) fn times(self, other: Self, on: &[Mode]) -> Result<Self> {
        let mut slopes = Vec::new();
        for (direction, slope) in self.slopes {
            slopes.push((direction, slope.times(other.value.clone(), on)?));
        }
        for (direction, slope) in other.slopes {
            slopes.push((direction, self.value.clone().times(slope, on)?));
        }
        let mut product = Self::from(self.value.times(other.value, on)?);
        for (direction, slope) in slopes {
            product.add_slope(direction, slope, |a, b| a.plus(b, on))?;
        }
        Ok(product)
    }

    pub(super) fn stacked(shape: &[usize], parts: &[Self]) -> Result<Self> {
        let mut stack = Self::from(Value::stacked(shape, parts.iter().map(|part| part.value.clone()).collect())?);
        for direction in directions_of(parts) {
            let slope = |part: &Self| part.slope_by(&direction).cloned().map_or_else(|| part.value.zero_like(), Ok);
            let slope = Value::stacked(shape, parts.iter().map(slope).collect::<Result<_>>()?)?;
            stack.slopes.push((direction, slope));
        }
        Ok(stack)
    }

    /// Of an operator.
    pub(super) fn exponential(self, on: &[Mode]) -> Result<Self> {
        let mut result = Self::from(self.value.clone().exponential(on)?);
        if self.slopes.is_empty() {
            return Ok(result);
        }
        let exponent = self.try_map(|value| value.into_operator(on))?;
        let modes = exponent.value.modes();
        let exponent = exponent.try_map(|operator| Value::Operator(operator).tensor_on(&modes))?;
        if let Value::Product(pieces) = &result.value {
            let whole = pieces.iter().map(Piece::multiplied_out).try_fold(Sum::number(C64::ONE), |a, b| a.times(&b?));
            result.value = Value::Operator(whole?.into());
        }
        for (direction, slope) in exponent.slopes {
            let slope = Local::new(&exponential_slope(&exponent.value, &slope)?, modes.clone())?;
            result.slopes.push((direction, Value::settled(Sum::from(Term::from(slope)).into())?));
        }
        Ok(result)
    }
}

/// A function of one or two numbers. Functions of samples have slopes by those too, which are not among these.
pub(super) fn function_of(function: Function, mut arguments: Vec<Sloped<Envelope>>) -> Result<Sloped<Envelope>> {
    let is_root = match (&function, arguments.get(1).and_then(|power| power.value.constant())) {
        (Function::Power, Some(power)) => 0.0 < power.re && power.re < 1.0,
        (function, _) => *function == Function::Sqrt,
    };
    let base = &mut arguments[0];
    if is_root && !base.slopes.is_empty() && base.value.constant().is_none_or(|base| base == C64::ZERO) {
        base.value = Envelope::of(Function::Add, [base.value.clone(), JUST_ABOVE_ZERO.into()])?;
    }
    let values: Vec<Envelope> = arguments.iter().map(|argument| argument.value.clone()).collect();
    let mut result = Sloped::from(Envelope::of(function.clone(), values.clone())?);
    for (position, argument) in arguments.into_iter().enumerate() {
        for (direction, slope) in argument.slopes {
            if let Some(change) = change_of(&function, &values, &result.value, position, &slope)? {
                result.add_slope(direction, change, |a, b| Envelope::of(Function::Add, [a, b]))?;
            }
        }
    }
    Ok(result)
}

/// How the `result` changes when the argument at `position` changes by `slope`; `None` if it does not.
fn change_of(
    function: &Function,
    arguments: &[Envelope],
    result: &Envelope,
    position: usize,
    slope: &Envelope,
) -> Result<Option<Envelope>> {
    let of = |function: Function, argument: &Envelope| Envelope::of(function, [argument.clone()]);
    let of_two = |function: Function, a: &Envelope, b: &Envelope| Envelope::of(function, [a.clone(), b.clone()]);
    let (a, b, minus) = (&arguments[0], &arguments[arguments.len() - 1], Envelope::from(-1.0));
    let is_zero = |envelope: &Envelope| envelope.constant() == Some(C64::ZERO);
    let partial = match (function, position) {
        (Function::Floor | Function::Hold(_), _) => return Ok(None),
        (Function::Power, _) if is_zero([b, result][position]) => return Ok(None),
        (Function::Conj, _) => return slope.conjugate().map(Some),
        (Function::Abs, _) => {
            let overlap = a.conjugate()?.times(slope)?;
            let twice = of_two(Function::Add, &overlap, &overlap.conjugate()?)?;
            let size = of_two(Function::Add, &result.times(&2.0.into())?, &f64::MIN_POSITIVE.into())?;
            return of_two(Function::Divide, &twice, &size).map(Some);
        }
        (Function::Add, _) => Envelope::ONE,
        (Function::Multiply, _) => arguments[1 - position].clone(),
        (Function::Divide, 0) => of_two(Function::Divide, &Envelope::ONE, b)?,
        (Function::Divide, _) => of_two(Function::Divide, result, b)?.times(&minus)?,
        (Function::Power, 0) => of_two(Function::Power, a, &of_two(Function::Add, b, &minus)?)?.times(b)?,
        (Function::Power, _) => of(Function::Log, a)?.times(result)?,
        (Function::Sqrt, _) => of_two(Function::Divide, &0.5.into(), result)?,
        (Function::Exp, _) => result.clone(),
        (Function::Log, _) => of_two(Function::Divide, &Envelope::ONE, a)?,
        (Function::Sin, _) => of(Function::Cos, a)?,
        (Function::Cos, _) => of(Function::Sin, a)?.times(&minus)?,
        (Function::Tanh, _) => of_two(Function::Add, &Envelope::ONE, &result.times(result)?.times(&minus)?)?,
        (Function::Interpolate(samples), _) => {
            of(Function::Hold(samples.rises().into()), &of_two(Function::Add, a, &Envelope::ONE)?)?
        }
    };
    partial.times(slope).map(Some)
}
