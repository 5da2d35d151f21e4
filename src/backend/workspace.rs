//! Work vectors and one generator: all that a series or an integrator needs of a backend.

use super::clenshaw::Pass;
use crate::error::Result;
use crate::operator::Generator;
use crate::tensor::{C64, Polynomial};

/// The number of a work vector.
pub(crate) type Vector = usize;

/// It holds the state that the work began with, and is never written.
pub(crate) const START: Vector = 0;

/// In [`Backward`] work it holds the effect, and is never written.
pub(crate) const EFFECT: Vector = 1;

/// `out ← own · out + Σ weight · vector + G(source)`. No other vector in it is `out`.
#[derive(Clone, Debug)]
pub(crate) struct Update {
    pub out: Vector,
    /// If it is zero, `out` may hold anything.
    pub own: f64,
    pub terms: Vec<(C64, Vector)>,
    /// The weight of each of the generator's products, and the source.
    pub generated: Option<(Vec<C64>, Vector)>,
}

/// All its vectors have the state's scale, which none may leave by far.
pub(crate) trait Workspace {
    /// One after another.
    fn update(&mut self, updates: &[Update]) -> Result<()>;

    /// For each of these vectors, the squared norm of each of its `any · blocks` matrices.
    fn squared_norms(&mut self, vectors: &[Vector]) -> Result<Vec<Vec<f64>>>;

    /// Later updates apply this generator: 0 is the work's own, and the others are those of [`Backward`], from 1.
    fn switch_to(&mut self, generator: usize);

    /// Queues `Σ effect · state` over all entries, as they are now.
    fn meet(&mut self, effect: Vector, state: Vector) -> Result<()>;

    /// Takes the queued sums, each at its true scale.
    fn meetings(&mut self) -> Result<Vec<C64>>;
}

/// What work needs to carry an effect backward beside the state. No update mixes the two, since each has its own scale.
/// The result is an effect.
pub(crate) struct Backward<'a, B> {
    pub effect: &'a B,
    /// They have the shape of the work's own, and no charges.
    pub generators: &'a [Generator],
}

/// A use of a workspace.
pub(crate) struct Work<'a> {
    pub generator: &'a Generator,
    /// How many it needs besides the start.
    pub vectors: usize,
    /// The smallest number other than 0 that multiplies an entry, for the check on underflow.
    pub smallest_factor: f64,
    /// The result is multiplied by two to this power.
    pub exponent: i64,
    /// Returns the vector with the result, which is not the start.
    pub run: &'a mut dyn FnMut(&mut dyn Workspace) -> Result<Vector>,
}

/// A polynomial in a constant generator, by Clenshaw's recurrence in the vectors 1 and 2.
pub(crate) struct SeriesSum<'a> {
    generator: &'a Generator,
    /// Of the generator's products, divided by the polynomial's radius.
    pub weights: Vec<C64>,
    passes: Vec<Pass>,
    exponent: i64,
}

impl<'a> SeriesSum<'a> {
    pub fn new(generator: &'a Generator, polynomial: &Polynomial) -> Self {
        let weights = generator.weights_at(0.0).into_iter().map(|weight| weight / polynomial.radius).collect();
        let (passes, exponent) = Pass::all(polynomial);
        Self { generator, weights, passes, exponent }
    }

    /// Leaves the sum in vector 1.
    pub fn run(&self, workspace: &mut dyn Workspace) -> Result<Vector> {
        let update = |(at, pass): (usize, &Pass)| {
            let out = 1 + (self.passes.len() - 1 - at) % 2;
            let newer = if at == 0 { START } else { 3 - out };
            let generated = Some((self.weights.iter().map(|weight| weight * pass.generated).collect(), newer));
            let terms = [(pass.newer, newer), (pass.start, START)].into_iter().filter(|term| term.0 != C64::ZERO);
            Update { out, own: pass.older, terms: terms.collect(), generated }
        };
        workspace.update(&self.passes.iter().enumerate().map(update).collect::<Vec<_>>()).map(|()| 1)
    }

    /// `run` must call [`run`](Self::run).
    pub fn work<'w>(&'w self, run: &'w mut dyn FnMut(&mut dyn Workspace) -> Result<Vector>) -> Work<'w> {
        let products = self.generator.products.iter().zip(&self.weights);
        let factors = products.map(|(product, weight)| {
            product.matrices().fold(weight.norm(), |factor, matrix| factor * matrix.magnitudes().smallest)
        });
        let smallest_factor = factors.filter(|&factor| factor > 0.0).fold(1.0, f64::min);
        Work {
            generator: self.generator,
            vectors: self.passes.len().min(2),
            smallest_factor,
            exponent: self.exponent,
            run,
        }
    }
}
