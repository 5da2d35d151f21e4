//! A quasi-Newton descent that keeps to the valley in which it starts.
//!
//! A line search may leap to another period of an oscillation. Here the first step is one standard error long, each is at
//! most twice the one before, and a step is refused unless the slopes at its ends explain how far it went down.

use super::curvature::{Axis, Covariance, Curvature, Sides};
use super::landscape::{Landscape, Point, Resolution, dot};
use super::trust_region::{TrustRegion, movable};
use crate::error::{Error, Result};

/// No unit of a step is more than this share of its coordinate, however weak the data are.
const LONGEST_UNIT: f64 = 0.1;

/// Is told the number of steps so far, the best place, and its height.
type Watch<'a> = &'a dyn Fn(usize, &[f64], f64);

pub(super) struct Descent<'a> {
    landscape: &'a mut dyn Landscape,
    watch: Watch<'a>,
    resolution: Resolution,
    point: Point,
    /// The largest size that each coordinate has had, or a guess if it began at 0.
    sizes: Vec<f64>,
    /// An estimate, which is never negative.
    curvature: Curvature,
    steps: usize,
    most_steps: usize,
    /// Why the latest point without a likelihood had none.
    obstacle: Option<Error>,
}

/// Where a descent ends.
pub(super) struct Bottom {
    pub point: Point,
    pub covariance: Covariance,
    pub steps: usize,
    /// Why this is not a minimum.
    pub trouble: Option<String>,
}

impl<'a> Descent<'a> {
    pub fn new(landscape: &'a mut dyn Landscape, point: Point, most_steps: usize, watch: Watch<'a>) -> Result<Self> {
        watch(0, &point.place, point.height);
        let size = |(value, [lowest, highest]): (&f64, &[f64; 2])| match value.abs() {
            0.0 => (highest - lowest).clamp(f64::MIN_POSITIVE, 1.0),
            size => size,
        };
        let sizes: Vec<f64> = point.place.iter().zip(landscape.bounds()).map(size).collect();
        // As if each were known to a few digits, since a step that is too short does less harm than one too long.
        let guess: Vec<f64> = sizes.iter().map(|size| 1e4 / (size * size)).collect();
        let curvature = Curvature::measure(landscape, &point, &sizes, &guess, Sides::One)?.made_positive(&sizes)?;
        let resolution = Resolution::of(landscape.precision());
        Ok(Self { landscape, watch, resolution, point, sizes, curvature, steps: 0, most_steps, obstacle: None })
    }

    /// An estimated curvature may be wrong about the bottom, so a measured one has the last word.
    pub fn run(mut self) -> Result<Bottom> {
        const MOST_ROUNDS: usize = 8;

        for round in 1.. {
            let height_before = self.point.height;
            self.go_down()?;
            let measured =
                Curvature::measure(self.landscape, &self.point, &self.sizes, &self.curvature.diagonal(), Sides::Both)?;
            self.curvature = measured.made_positive(&self.sizes)?;
            let hill = self.hill_among(&measured, &movable(&self.point, self.landscape.bounds()))?;
            let is_level = self.greatest_gain()? <= self.resolution.gain_when_stuck;
            let may_go_on = round < MOST_ROUNDS && self.steps < self.most_steps;
            let goes_on = match &hill {
                Some(hill) if is_level => may_go_on && self.roll_off(hill, &measured.units(&self.sizes))?,
                _ => {
                    may_go_on
                        && !is_level
                        && (round == 1 || height_before - self.point.height > self.resolution.gain_when_stuck)
                }
            };
            if !goes_on {
                return self.end(&measured, is_level);
            }
        }
        unreachable!("the last round ends it")
    }

    fn greatest_gain(&self) -> Result<f64> {
        let units = &self.curvature.units(&self.sizes);
        let bounds = self.landscape.bounds();
        TrustRegion { point: &self.point, curvature: &self.curvature, bounds, units, flat: self.resolution.flat }
            .greatest_gain()
    }

    fn noise(&self) -> f64 {
        self.resolution.noise * (1.0 + self.point.height.abs())
    }

    /// `None` if there is no likelihood there.
    fn try_at(&mut self, place: &[f64]) -> Result<Option<Point>> {
        self.steps += 1;
        Ok(self.landscape.try_at(place)?.map_err(|error| self.obstacle = Some(error)).ok())
    }

    fn move_to(&mut self, point: Point) {
        self.sizes.iter_mut().zip(&point.place).for_each(|(size, value)| *size = size.max(value.abs()));
        self.point = point;
    }

    /// Until nothing is left to gain, or no step gains it.
    fn go_down(&mut self) -> Result<()> {
        const SHORTEST_RADIUS: f64 = 1e-7;

        let mut radius = 1.0;
        while self.steps < self.most_steps && radius > SHORTEST_RADIUS {
            let left = self.greatest_gain()?;
            if left <= self.resolution.gain_at_the_bottom {
                break;
            }
            let has_moved = self.step(&mut radius)?;
            (self.watch)(self.steps, &self.point.place, self.point.height);
            if !has_moved && left <= self.resolution.gain_when_stuck {
                break;
            }
        }
        Ok(())
    }

    /// Tries one step, and sets the radius of the next.
    fn step(&mut self, radius: &mut f64) -> Result<bool> {
        let own_units = self.curvature.units(&self.sizes);
        let units: Vec<f64> =
            own_units.iter().zip(&self.sizes).map(|(unit, size)| unit.min(LONGEST_UNIT * size)).collect();
        // A short unit makes a true curvature look small.
        let shortening = units.iter().zip(&own_units).map(|(unit, own)| unit / own).fold(1.0, f64::min);
        let flat = self.resolution.flat * shortening * shortening;
        let region = TrustRegion {
            point: &self.point,
            curvature: &self.curvature,
            bounds: self.landscape.bounds(),
            units: &units,
            flat,
        };
        let place = region.lowest_place(*radius)?;
        let step = region.step_to(&place);
        let (length, promised) = (region.length_of(&step), region.gain_of(&step));
        let trial = if promised > 0.0 { self.try_at(&place)? } else { None };
        let Some(trial) = trial else {
            *radius = 0.5 * radius.min(length);
            return Ok(false);
        };

        // The trapezoid rule is exact in a quadratic valley, and has digits left where the heights have none.
        let by_slopes = -0.5 * (dot(&self.point.gradient, &step) + dot(&trial.gradient, &step));
        let by_heights = self.point.height - trial.height;
        let scale = dot(&self.point.gradient, &step).abs();
        let is_explained = (by_slopes - by_heights).abs() <= 0.2 * scale + self.noise();
        let gain = if by_heights.abs() <= self.noise() { by_slopes } else { by_heights };
        if is_explained {
            let change: Vec<f64> =
                trial.gradient.iter().zip(&self.point.gradient).map(|(after, before)| after - before).collect();
            self.curvature.learn(&step, &change);
        }
        let is_taken = is_explained && gain > 0.01 * promised;
        *radius = match gain / promised {
            _ if !is_taken => 0.25 * radius.min(length),
            ..0.25 => 0.5 * radius.min(length),
            ..0.75 => *radius,
            _ => radius.max(2.0 * length),
        };
        if is_taken {
            self.move_to(trial);
        }
        Ok(is_taken)
    }

    /// A direction in which the landscape curves down, if there is one.
    fn hill_among(&self, measured: &Curvature, among: &[usize]) -> Result<Option<Axis>> {
        let least = measured.axes(among, &measured.units(&self.sizes))?.into_iter().next();
        Ok(least.filter(|axis| axis.curvature < -self.resolution.flat))
    }

    /// Leaves a saddle, such as an angle that starts at 0. Returns whether it found a lower point.
    fn roll_off(&mut self, hill: &Axis, units: &[f64]) -> Result<bool> {
        let forward = hill.direction.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(1.0).signum();
        for length in [1.0, -1.0, 0.1, -0.1].map(|length| length * forward) {
            let moved = |(at, &[lowest, highest]): (usize, &[f64; 2])| {
                let unit = units[at].min(LONGEST_UNIT * self.sizes[at]);
                (self.point.place[at] + length * hill.direction[at] * unit).clamp(lowest, highest)
            };
            let place: Vec<f64> = self.landscape.bounds().iter().enumerate().map(moved).collect();
            if let Some(trial) = self.try_at(&place)?.filter(|trial| trial.height < self.point.height - self.noise()) {
                self.move_to(trial);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The landscape need not curve up across a bound. If it does not, what the bounds hold has no error.
    fn end(self, measured: &Curvature, is_level: bool) -> Result<Bottom> {
        let mut among = Vec::from_iter(0..self.sizes.len());
        if self.hill_among(measured, &among)?.is_some() {
            among = movable(&self.point, self.landscape.bounds());
        }
        let covariance = measured.covariance(&among, &self.sizes, self.resolution.flat)?;
        let trouble = (!is_level).then(|| match &self.obstacle {
            _ if self.steps >= self.most_steps => format!("it was still climbing after {} steps", self.steps),
            Some(error) => {
                let cause = error.to_string().lines().next().unwrap_or_default().to_owned();
                format!("uphill the model has no likelihood, so a parameter needs a `min` or a `max` ({cause})")
            }
            None => "the likelihood is not smooth here".into(),
        });
        Ok(Bottom { point: self.point, covariance, steps: self.steps, trouble })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Precision;
    use crate::error::ErrorKind;

    struct Formula<F>(F, Vec<[f64; 2]>);

    impl<F: Fn(&[f64]) -> (f64, Vec<f64>)> Landscape for Formula<F> {
        fn bounds(&self) -> &[[f64; 2]] {
            &self.1
        }

        fn precision(&self) -> Precision {
            Precision::F64
        }

        fn at(&mut self, place: &[f64]) -> Result<Point> {
            assert!(place.iter().zip(&self.1).all(|(value, [lowest, highest])| (lowest..=highest).contains(&value)));
            let (height, gradient) = self.0(place);
            let point = height.is_finite().then(|| Point { place: place.into(), height, gradient });
            point.ok_or_else(|| Error::new(ErrorKind::InvalidModel, "off the map"))
        }
    }

    const FREE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

    fn bottom(start: &[f64], bounds: &[[f64; 2]], formula: impl Fn(&[f64]) -> (f64, Vec<f64>)) -> Bottom {
        let mut landscape = Formula(formula, bounds.to_vec());
        let start = landscape.at(start).unwrap();
        Descent::new(&mut landscape, start, 1000, &|_, _, _| {}).unwrap().run().unwrap()
    }

    fn assert_ends_at(bottom: &Bottom, place: &[f64]) {
        assert_eq!(bottom.trouble, None, "at {:?}", bottom.point);
        for (found, wanted) in bottom.point.place.iter().zip(place) {
            assert!((found - wanted).abs() <= 1e-5 * wanted.abs(), "{:?} is not {place:?}", bottom.point);
        }
    }

    #[test]
    fn it_follows_a_bent_valley_in_any_units() {
        for [a, b] in [[1.0, 1.0], [1e9, 1e-6]] {
            let rosenbrock = |place: &[f64]| {
                let (x, y) = (place[0] / a, place[1] / b);
                let off = y - x * x;
                (100.0 * off * off + (1.0 - x).powi(2), vec![(-400.0 * off * x - 2.0 * (1.0 - x)) / a, 200.0 * off / b])
            };
            let found = bottom(&[-1.2 * a, b], &[FREE; 2], rosenbrock);
            assert_ends_at(&found, &[a, b]);
            assert!((found.covariance.0[0].unwrap() / (a * a) - 0.5).abs() < 1e-3);
        }
    }

    #[test]
    fn it_never_leaps_to_a_deeper_period() {
        for depth in [1.0, 1e3, 1e6] {
            for start in (1..60).map(|at| 100.0 * std::f64::consts::TAU - 3.0 + 0.1 * f64::from(at)) {
                let tilted = |place: &[f64]| {
                    (-depth * (place[0].cos() + 0.01 * place[0]), vec![depth * (place[0].sin() - 0.01)])
                };
                let found = bottom(&[start], &[FREE], tilted);
                assert!(
                    (found.point.place[0] - 100.0 * std::f64::consts::TAU - 0.01).abs() < 1e-4,
                    "from {start}: {:?}",
                    found.point
                );
            }
        }
    }

    #[test]
    fn it_stops_at_a_bound_and_slides_along_it() {
        let bowl = |p: &[f64]| {
            ((p[0] - 2.0).powi(2) + (p[0] - p[1]).powi(2), vec![4.0 * p[0] - 4.0 - 2.0 * p[1], 2.0 * (p[1] - p[0])])
        };
        assert_ends_at(&bottom(&[0.0, 5.0], &[[0.0, 1.0], FREE], bowl), &[1.0, 1.0]);
    }

    #[test]
    fn it_leaves_a_saddle() {
        let wells = |p: &[f64]| ((p[0] * p[0] - 1.0).powi(2), vec![4.0 * p[0] * (p[0] * p[0] - 1.0)]);
        assert_ends_at(&bottom(&[0.0], &[FREE], wells), &[1.0]);
    }

    #[test]
    fn a_point_without_a_height_shortens_the_step() {
        let steep = |p: &[f64]| (1e3 * p[0] - p[0].ln(), vec![1e3 - p[0].recip()]);
        assert_ends_at(&bottom(&[5.0], &[FREE], steep), &[1e-3]);
        let cliff = |p: &[f64]| (if p[0] > 1.0 { f64::NAN } else { (p[0] - 3.0).powi(2) }, vec![2.0 * (p[0] - 3.0)]);
        let found = bottom(&[0.5], &[FREE], cliff);
        assert!(found.trouble.unwrap().contains("off the map") && found.point.place[0] > 0.999);
    }

    #[test]
    fn only_what_a_ridge_leaves_open_has_no_error() {
        let ridge = |p: &[f64]| {
            let off = p[0] * p[1] - 2.0;
            (
                50.0 * off * off + 2.0 * (p[2] - 1.0).powi(2),
                vec![100.0 * off * p[1], 100.0 * off * p[0], 4.0 * (p[2] - 1.0), 0.0],
            )
        };
        let found = bottom(&[1.0, 3.0, 0.0, 7.0], &[FREE; 4], ridge);
        let variances: Vec<_> =
            found.covariance.0.iter().step_by(5).map(|own| own.map(|own| (own * 1e4).round())).collect();
        assert_eq!((found.trouble, variances), (None, vec![None, None, Some(2500.0), None]));
    }
}
