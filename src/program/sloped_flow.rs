//! An evolution on a tape, with all that going forward and back through it needs.

use super::evolution::Drive;
use crate::error::Result;
use crate::graph::Moment;
use crate::operator::{Direction, Envelope, Generator, HermitianCheck, Product, Sloped, SlopedDynamics};
use crate::tensor::{C64, Rectangle, Tensor};

#[derive(Debug)]
pub(crate) struct SlopedFlow {
    pub generator: Generator,
    /// The transposed generator, and then its slope by each of the `directions`.
    pub for_the_way_back: Vec<Generator>,
    pub directions: Vec<Direction>,
    /// Those of the generator, and then those of each slope.
    pub products: Vec<Product>,
    /// It holds the numerical range of each of the generator's products, without its weight.
    ranges: Vec<Rectangle>,
    pub is_driven: bool,
    pub moving_corners: Vec<Sloped<Envelope>>,
    /// Only its checks and its accuracy count.
    pub drive: Drive,
    /// How errors name the step.
    pub place: String,
}

/// What a model says of all its evolutions, and how errors name one of them.
#[derive(Clone, Debug)]
pub(crate) struct Setting {
    pub accuracy: f64,
    pub driven_time: f64,
    pub place: String,
}

fn range_of(product: &Product) -> Result<Rectangle> {
    let (matrix, is_conjugated) = match product.sides() {
        [Some(left), None] => (left, false),
        [None, Some(right)] => (right, true),
        _ => {
            return Ok(Rectangle {
                centre: C64::ZERO,
                half_width: product.norm_bound(),
                half_height: product.norm_bound(),
            });
        }
    };
    let adjoint = matrix.adjoint()?;
    let bounds = |turn: C64| {
        Tensor::weighted_sum([(0.5 * turn, matrix), (0.5 * turn.conj(), &adjoint)]).map(|part| part.eigenvalue_bounds())
    };
    let ((left, right), (bottom, top)) = (bounds(C64::ONE)?, bounds(-C64::I)?);
    let centre = C64::new(left.midpoint(right), bottom.midpoint(top));
    Ok(Rectangle {
        centre: if is_conjugated { centre.conj() } else { centre },
        half_width: 0.5 * (right - left),
        half_height: 0.5 * (top - bottom),
    })
}

impl SlopedFlow {
    pub fn new(dynamics: &SlopedDynamics, generators: Sloped<Generator>, setting: &Setting) -> Result<Self> {
        let (generator, (directions, slopes)): (_, (_, Vec<_>)) =
            (generators.value, generators.slopes.into_iter().unzip());
        let check =
            |block: &crate::operator::SlopedBlock| HermitianCheck::of(&block.hamiltonian.value, dynamics.tolerance);
        let is_driven = dynamics.depends_on_time();
        let drive = Drive {
            start: Moment { offset: 0.0, periods: Vec::new() },
            duration: dynamics.time.value,
            is_backward: false,
            accuracy: setting.accuracy,
            driven_time: setting.driven_time,
            checks: dynamics.blocks.iter().filter(|_| is_driven).map(check).collect(),
        };
        Ok(Self {
            products: [&generator].into_iter().chain(&slopes).flat_map(|each| each.products.iter().cloned()).collect(),
            ranges: generator.products.iter().map(range_of).collect::<Result<_>>()?,
            for_the_way_back: [generator.transposed()?].into_iter().chain(slopes).collect(),
            generator,
            directions,
            is_driven,
            moving_corners: dynamics.moving_corners.clone(),
            drive,
            place: setting.place.clone(),
        })
    }

    /// It holds the numerical range of the generator with these weights.
    pub fn range(&self, weights: &[C64]) -> Rectangle {
        let mut sum = Rectangle { centre: C64::ZERO, half_width: 0.0, half_height: 0.0 };
        for (range, weight) in self.ranges.iter().zip(weights) {
            sum.centre += weight * range.centre;
            sum.half_width += weight.re.abs() * range.half_width + weight.im.abs() * range.half_height;
            sum.half_height += weight.im.abs() * range.half_width + weight.re.abs() * range.half_height;
        }
        sum
    }

    /// About how far it turns a state from `start` on, in the units of a series' radius.
    pub fn turn(&self, start: f64, duration: f64) -> f64 {
        let samples = if self.is_driven { 16 } else { 1 };
        let radius = |sample: u32| {
            let range = self
                .range(&self.generator.weights_at(start + duration * (f64::from(sample) + 0.37) / f64::from(samples)));
            range.half_width.midpoint(range.half_height)
        };
        duration.abs() * (0..samples).map(radius).filter(|radius| radius.is_finite()).sum::<f64>() / f64::from(samples)
    }

    /// How many of its corners lie in this time, up to `most`.
    pub fn corner_count(&self, start: f64, duration: f64, most: usize) -> usize {
        let (first, last) = (start.min(start + duration), start.max(start + duration));
        let next = |time: &f64| {
            let mut span = f64::NEG_INFINITY..f64::INFINITY;
            self.products
                .iter()
                .for_each(|product| drop(product.weight.piece_at(time + 1e-9 * duration.abs(), &mut span)));
            Some(span.end).filter(|&end| end < last)
        };
        std::iter::successors(Some(first), next).skip(1).take(most).count()
    }
}
