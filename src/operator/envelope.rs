//! Complex functions of time, and the smooth pieces between their corners.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{C64, stored};

/// They bound the recursion of everything that reads an envelope, and its time.
const DEEPEST: usize = 100;
const MOST_NODES: usize = 1_000_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Envelope {
    Constant(#[serde(with = "stored::complex")] C64),
    Clock,
    Call(Arc<Call>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Call {
    nodes: usize,
    depth: usize,
    pub(super) function: Function,
    /// One or two, of which at least one depends on time.
    pub(super) arguments: Vec<Envelope>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Function {
    Add,
    Multiply,
    Divide,
    Power,
    Floor,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tanh,
    Abs,
    Conj,
    Hold(Arc<Samples>),
    Interpolate(Arc<Samples>),
}

/// At least one.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Samples(#[serde(with = "stored::numbers")] pub Vec<C64>);

impl Samples {
    /// From each sample to the next, with a zero before and after.
    pub fn rises(&self) -> Self {
        let within = self.0.windows(2).map(|pair| pair[1] - pair[0]);
        Self([C64::ZERO].into_iter().chain(within).chain([C64::ZERO]).collect())
    }

    /// The number of the sample at or before `position`, within the ends.
    pub(super) fn cell(&self, position: f64) -> usize {
        (position as usize).min(self.0.len() - 1)
    }

    /// From the sample at or before `position` to the next. Beyond the ends it is zero.
    pub(super) fn slope(&self, position: f64) -> C64 {
        let cell = self.cell(position);
        self.0.get(cell + 1).filter(|_| position >= 0.0).map_or(C64::ZERO, |next| next - self.0[cell])
    }
}

impl Function {
    /// Real numbers stay in real arithmetic, where an infinity makes no NaN and whole numbers stay exact. `b` counts
    /// only for a function of two.
    pub(super) fn apply(&self, a: C64, b: C64) -> C64 {
        let (x, y, are_real) = (a.re, b.re, a.im == 0.0 && b.im == 0.0);
        let either = |real: f64, complex: &dyn Fn() -> C64| if are_real { real.into() } else { complex() };
        match self {
            Self::Add => a + b,
            Self::Multiply => either(x * y, &|| a * b),
            Self::Divide if b.im == 0.0 => either(x / y, &|| a / y),
            Self::Divide => a.fdiv(b),
            Self::Power if are_real && (x >= 0.0 || y.fract() == 0.0) => x.powf(y).into(),
            Self::Power if b.im == 0.0 && y.fract() == 0.0 && y.abs() <= 1024.0 => a.powi(y as i32),
            Self::Power => above_the_cut(a).powc(b),
            Self::Floor => x.floor().into(),
            Self::Sqrt => above_the_cut(a).sqrt(),
            Self::Exp if are_real => x.exp().into(),
            Self::Exp => a.exp(),
            Self::Log => above_the_cut(a).ln(),
            Self::Sin if are_real => x.sin().into(),
            Self::Sin => a.sin(),
            Self::Cos if are_real => x.cos().into(),
            Self::Cos => a.cos(),
            // The complex formula overflows where the result is ±1.
            Self::Tanh if are_real || x.abs() > 20.0 => x.tanh().into(),
            Self::Tanh => a.tanh(),
            Self::Abs => a.norm().into(),
            Self::Conj => a.conj(),
            Self::Hold(_) | Self::Interpolate(_) if x.is_nan() => x.into(),
            Self::Hold(samples) => samples.0[samples.cell(x)],
            Self::Interpolate(samples) => {
                let cell = samples.cell(x);
                samples.0[cell] + samples.slope(x) * (x - cell as f64).clamp(0.0, 1.0)
            }
        }
    }
}

/// A negative number may have −0 as its imaginary part, whose root would be the other one.
fn above_the_cut(number: C64) -> C64 {
    C64::new(number.re, number.im + 0.0)
}

impl From<C64> for Envelope {
    fn from(number: C64) -> Self {
        Self::Constant(number)
    }
}

impl From<f64> for Envelope {
    fn from(number: f64) -> Self {
        Self::Constant(number.into())
    }
}

/// `offset + slope · t`.
#[derive(Clone, Copy)]
struct Line {
    offset: f64,
    slope: f64,
}

impl Envelope {
    pub const ONE: Self = Self::Constant(C64::ONE);

    /// A function of constants is a constant.
    pub fn of(function: Function, arguments: impl Into<Vec<Self>>) -> Result<Self> {
        let called = Self::call(function, arguments.into());
        if let Self::Call(call) = &called
            && (call.depth > DEEPEST || call.nodes > MOST_NODES)
        {
            let cause =
                format!("this function of time is past the limit of {DEEPEST} levels or {MOST_NODES} operations");
            return Err(Error::new(ErrorKind::TooLarge, cause));
        }
        Ok(called)
    }

    fn call(function: Function, arguments: Vec<Self>) -> Self {
        if let (Some(a), Some(b)) = (arguments[0].constant(), arguments.get(1).map_or(Some(C64::ZERO), Self::constant))
        {
            return Self::Constant(function.apply(a, b));
        }
        let calls =
            || arguments.iter().filter_map(|argument| if let Self::Call(call) = argument { Some(call) } else { None });
        let (nodes, depth) = (calls().map(|call| call.nodes).sum::<usize>(), calls().map(|call| call.depth).max());
        Self::Call(Arc::new(Call { nodes: nodes + 1, depth: depth.unwrap_or(0) + 1, function, arguments }))
    }

    pub fn constant(&self) -> Option<C64> {
        if let Self::Constant(value) = *self { Some(value) } else { None }
    }

    pub fn times(&self, other: &Self) -> Result<Self> {
        match (self, other) {
            (&Self::ONE, only) | (only, &Self::ONE) => Ok(only.clone()),
            _ => Self::of(Function::Multiply, [self.clone(), other.clone()]),
        }
    }

    pub fn conjugate(&self) -> Result<Self> {
        if self.is_surely_real() { Ok(self.clone()) } else { Self::of(Function::Conj, [self.clone()]) }
    }

    pub fn is_surely_real(&self) -> bool {
        let Self::Call(call) = self else { return self.constant().is_none_or(|value| value.im == 0.0) };
        let are_real = || call.arguments.iter().all(Self::is_surely_real);
        match &call.function {
            Function::Abs | Function::Floor => true,
            Function::Hold(samples) | Function::Interpolate(samples) => samples.0.iter().all(|sample| sample.im == 0.0),
            Function::Power => call.arguments[1].constant().is_some_and(|power| power.re.fract() == 0.0) && are_real(),
            Function::Sqrt | Function::Log => false,
            _ => are_real(),
        }
    }

    pub fn at(&self, time: f64) -> C64 {
        match self {
            Self::Constant(value) => *value,
            Self::Clock => time.into(),
            Self::Call(call) => {
                let second = call.arguments.get(1).map_or(C64::ZERO, |second| second.at(time));
                call.function.apply(call.arguments[0].at(time), second)
            }
        }
    }

    /// The same function near `time`, without the corners whose times follow from a linear argument. It narrows `span`
    /// to the nearest of those on either side.
    pub fn piece_at(&self, time: f64, span: &mut Range<f64>) -> Self {
        let Self::Call(call) = self else { return self.clone() };
        let arguments: Vec<Self> = call.arguments.iter().map(|argument| argument.piece_at(time, span)).collect();
        let has_corners =
            matches!(call.function, Function::Floor | Function::Abs | Function::Hold(_) | Function::Interpolate(_));
        let line = has_corners.then(|| arguments[0].line()).flatten().filter(|line| line.slope != 0.0);
        let Some(Line { offset, slope }) = line else {
            // Slopes may cancel, as in |x| + x, which a bound on the terms would not see.
            let piece = Self::call(call.function.clone(), arguments);
            let is_flat = piece.line().is_some_and(|line| line.slope == 0.0);
            return if is_flat { Self::Constant(piece.at(time)) } else { piece };
        };
        let position = offset + slope * time;
        let (value, cell) = (call.function.apply(position.into(), C64::ZERO), position.floor());
        // Here the function is `value + rise · (x − position)`, for x from `low` to `high`.
        let (low, high, rise) = match &call.function {
            Function::Abs if position < 0.0 => (f64::NEG_INFINITY, 0.0, -C64::ONE),
            Function::Abs => (0.0, f64::INFINITY, C64::ONE),
            Function::Hold(samples) | Function::Interpolate(samples) => {
                let last = (samples.0.len() - 1) as f64;
                let is_held = matches!(call.function, Function::Hold(_));
                let low = if cell < 0.0 { f64::NEG_INFINITY } else { cell.min(last) };
                let high = if cell >= last { f64::INFINITY } else { cell.max(-1.0) + 1.0 };
                (low, high, if is_held { C64::ZERO } else { samples.slope(position) })
            }
            _ => (cell, cell + 1.0, C64::ZERO),
        };
        let [first, second] = [low, high].map(|edge| (edge - offset) / slope);
        *span = span.start.max(first.min(second))..span.end.min(first.max(second));
        if rise == C64::ZERO {
            return Self::Constant(value);
        }
        let since = Self::call(Function::Add, vec![Self::Clock, (-time).into()]);
        let change = Self::call(Function::Multiply, vec![Self::Constant(rise * slope), since]);
        Self::call(Function::Add, vec![Self::Constant(value), change])
    }

    /// How fast it grows, if it is real and linear in the clock.
    pub fn rate(&self) -> Option<f64> {
        self.line().map(|line| line.slope)
    }

    fn line(&self) -> Option<Line> {
        let call = match self {
            Self::Constant(value) => return (value.im == 0.0).then_some(Line { offset: value.re, slope: 0.0 }),
            Self::Clock => return Some(Line { offset: 0.0, slope: 1.0 }),
            Self::Call(call) => call,
        };
        let (a, b) = (call.arguments[0].line()?, call.arguments.get(1)?.line()?);
        match call.function {
            Function::Add => Some(Line { offset: a.offset + b.offset, slope: a.slope + b.slope }),
            Function::Multiply if a.slope == 0.0 || b.slope == 0.0 => {
                Some(Line { offset: a.offset * b.offset, slope: a.slope * b.offset + a.offset * b.slope })
            }
            Function::Divide if b.slope == 0.0 => Some(Line { offset: a.offset / b.offset, slope: a.slope / b.offset }),
            _ => None,
        }
    }
}
