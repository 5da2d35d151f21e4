//! Whether a step in time is short enough to see all that an envelope does.
//!
//! Samples cannot tell, since a pulse may lie between them. But a function that stays small on a disc in the complex
//! plane is nearly a polynomial of low degree on a segment inside it, and a short pulse is huge just off the real line.
//! So the envelope is evaluated on a whole disc at once, in the arithmetic of balls.

use super::envelope::{Envelope, Function, Samples};
use crate::tensor::C64;

/// It holds all values of some function on the disc.
#[derive(Clone, Copy)]
struct Ball {
    centre: C64,
    radius: f64,
    /// No value is nearer to zero.
    least: f64,
    /// The function may have a corner or a jump here.
    is_rough: bool,
}

impl Envelope {
    /// Whether it is smooth on the scale of the step from `start` to `end`, or else changes by at most `negligible`.
    pub fn is_resolved(&self, start: f64, end: f64, negligible: f64) -> bool {
        /// The disc is a little wider than the step, so that it has some height at the step's ends.
        const REACH: f64 = 0.6;
        const MOST_GROWTH: f64 = 4.0;
        let middle = start.midpoint(end);
        let ball = self.on(Ball::new(middle.into(), REACH * (end - start).abs()));
        let seen = || [start, middle, end].map(|time| self.at(time).norm()).into_iter().fold(0.0, f64::max);
        ball.radius <= negligible || (!ball.is_rough && ball.radius.is_finite() && ball.radius <= MOST_GROWTH * seen())
    }

    /// About its largest size from `start` to `end`.
    pub fn peak(&self, start: f64, end: f64) -> f64 {
        const MOST_PARTS: usize = 100_000;

        let (mut peak, mut parts) = (0.0, std::collections::VecDeque::from([[start, end]]));
        for _ in 0..MOST_PARTS {
            let Some([first, last]) = parts.pop_front() else { break };
            let sizes = (0..=4).map(|at| self.at(first + (last - first) * f64::from(at) / 4.0).norm());
            peak = sizes.filter(|size| size.is_finite()).fold(peak, f64::max);
            if last - first > 1e-9 * (end - start) && !self.is_resolved(first, last, 0.1 * peak) {
                parts.extend([[first, first.midpoint(last)], [first.midpoint(last), last]]);
            }
        }
        peak
    }

    fn on(&self, disc: Ball) -> Ball {
        let call = match self {
            Self::Constant(value) => return Ball::new(*value, 0.0),
            Self::Clock => return disc,
            Self::Call(call) => call,
        };
        let a = call.arguments[0].on(disc);
        let b = call.arguments.get(1).map_or(Ball::new(C64::ZERO, 0.0), |second| second.on(disc));
        let ball = if a.radius == 0.0 && b.radius == 0.0 {
            Ball::new(call.function.apply(a.centre, b.centre), 0.0)
        } else {
            apply(&call.function, a, b)
        };
        Ball { is_rough: ball.is_rough || a.is_rough || b.is_rough, ..ball }
    }
}

fn apply(function: &Function, a: Ball, b: Ball) -> Ball {
    let (centre, Ball { centre: C64 { re, im }, radius, .. }) = (function.apply(a.centre, b.centre), a);
    match function {
        Function::Add => Ball::new(centre, radius + b.radius).at_least((a.least - b.most()).max(b.least - a.most())),
        Function::Multiply => a.times(b),
        Function::Divide => a.times(b.inverse()),
        Function::Power if b.radius == 0.0 && b.centre.im == 0.0 => a.power(b.centre.re),
        Function::Power => a.log().times(b).exp(),
        Function::Sqrt => a.power(0.5),
        Function::Exp => a.exp(),
        Function::Log => a.log(),
        Function::Sin | Function::Cos => Ball::new(centre, radius * (im.abs() + radius).cosh()),
        Function::Tanh => {
            // The derivative is 1/cosh², and |cosh(x + iy)|² = sinh²x + cos²y.
            let height = (im.abs() + radius).min(std::f64::consts::FRAC_PI_2);
            Ball::new(centre, radius / ((re.abs() - radius).max(0.0).sinh().powi(2) + height.cos().powi(2)))
        }
        Function::Abs => Ball { is_rough: a.least == 0.0, ..Ball::new(centre, radius) },
        Function::Conj => Ball { centre, ..a },
        Function::Floor if (re - radius).floor() == (re + radius).floor() => Ball::new(centre, 0.0),
        Function::Floor => Ball::rough(centre, radius + 1.0),
        Function::Hold(samples) => sampled(samples, centre, a, false),
        Function::Interpolate(samples) => sampled(samples, centre, a, true),
    }
}

fn sampled(samples: &Samples, centre: C64, position: Ball, is_interpolated: bool) -> Ball {
    let [low, high] = [position.centre.re - position.radius, position.centre.re + position.radius];
    let (first, last) = (samples.cell(low), samples.cell(high));
    let slope_at = |position: f64| if is_interpolated { samples.slope(position) } else { C64::ZERO };
    let steepest = (first..=last).map(|cell| slope_at(cell as f64).norm()).fold(0.0, f64::max);
    if first == last && slope_at(low) == slope_at(high) {
        Ball::new(centre, slope_at(low).norm() * position.radius)
    } else if is_interpolated {
        Ball::rough(centre, steepest * position.radius)
    } else {
        Ball::rough(centre, samples.0[first..=last].iter().map(|sample| (sample - centre).norm()).fold(0.0, f64::max))
    }
}

impl Ball {
    fn new(centre: C64, radius: f64) -> Self {
        let radius = if radius.is_nan() || !centre.is_finite() { f64::INFINITY } else { radius };
        Self { centre, radius, least: (centre.norm() - radius).max(0.0), is_rough: false }
    }

    fn rough(centre: C64, radius: f64) -> Self {
        Self { is_rough: true, ..Self::new(centre, radius) }
    }

    fn at_least(self, least: f64) -> Self {
        Self { least: self.least.max(least), ..self }
    }

    fn most(self) -> f64 {
        self.centre.norm() + self.radius
    }

    fn times(self, other: Self) -> Self {
        let radius = self.centre.norm() * other.radius + other.most() * self.radius;
        Self::new(Function::Multiply.apply(self.centre, other.centre), radius).at_least(self.least * other.least)
    }

    fn inverse(self) -> Self {
        let near_centre = self.radius / self.centre.norm() / self.least;
        // As for 1 + exp(x) at a large x, the values may be spread widely and all be large.
        if near_centre <= self.least.recip() {
            Self::new(self.centre.finv(), near_centre)
        } else {
            Self::new(C64::ZERO, self.least.recip())
        }
    }

    fn exp(self) -> Self {
        let radius = (self.centre.re + self.radius).exp() * -(-self.radius).exp_m1();
        Self::new(Function::Exp.apply(self.centre, C64::ZERO), radius).at_least((self.centre.re - self.radius).exp())
    }

    fn log(self) -> Self {
        let centre = Function::Log.apply(self.centre, C64::ZERO);
        // A complex number that crosses the negative axis makes the logarithm jump.
        let may_jump = self.centre.re < 0.0 && self.centre.im != 0.0 && self.centre.im.abs() <= self.radius;
        let radius = self.radius / self.least;
        if may_jump { Self::rough(centre, radius + std::f64::consts::TAU) } else { Self::new(centre, radius) }
    }

    fn power(self, power: f64) -> Self {
        let centre = Function::Power.apply(self.centre, power.into());
        if power < 0.0 {
            let positive = self.power(-power);
            Self { is_rough: positive.is_rough, ..positive.inverse() }
        } else if power.fract() == 0.0 {
            let radius = self.most().powf(power) - self.centre.norm().powf(power);
            Self::new(centre, radius).at_least(self.least.powf(power))
        } else if self.radius >= 0.9 * self.centre.norm() {
            Self::rough(centre, 2.0 * self.most().powf(power))
        } else {
            let log = self.log();
            Self { is_rough: log.is_rough, ..log.times(Self::new(power.into(), 0.0)).exp() }
        }
    }
}
