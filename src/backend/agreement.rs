//! Checks that any [`Kernels`] agree with the reference, on seeded shapes of awkward sizes.

use fastrand::Rng;

use super::kernels::{Kernels, Underflow, View};
use super::reference::Reference;
use super::sweep::{Blend, Matrix, SKIP, States, Sweep, Terms};
use crate::program::{Axis, Contraction, Coordinates, PairAxis, Reduction, Series};
use crate::tensor::{C64, Polynomial, Tensor, times_power_of_two};

pub fn random_tensor(rng: &mut Rng, length: usize) -> Tensor {
    let entries: Vec<C64> = (0..length).map(|_| C64::new(rng.f64() - 0.5, rng.f64() - 0.5)).collect();
    Tensor::from_parts([length], entries)
}

#[track_caller]
pub fn assert_close(got: &Tensor, want: &Tensor, tolerance: f64, context: &dyn std::fmt::Debug) {
    assert_eq!(got.entries().len(), want.entries().len(), "{context:?}");
    let allowed = tolerance * want.magnitudes().largest;
    for (at, (&a, &b)) in got.entries().iter().zip(want.entries()).enumerate() {
        let a = times_power_of_two(a, got.exponent() - want.exponent());
        assert!((a - b).norm() <= allowed, "entry {at} is {a}, not {b}, in {context:?}");
    }
}

/// An operand before upload: its tensor, offset and whether it is conjugated.
pub type Operand = (Tensor, usize, bool);

pub fn contracted<K: Kernels>(kernels: &mut K, shape: &Contraction, left: &Operand, right: &Operand) -> Tensor {
    let (a, b) = (kernels.upload(&left.0).unwrap(), kernels.upload(&right.0).unwrap());
    let left = View { buffer: &a, offset: left.1, conjugate: left.2 };
    let right = View { buffer: &b, offset: right.1, conjugate: right.2 };
    let result = kernels.contract(shape, left, right).unwrap();
    kernels.download(&[result]).unwrap().remove(0)
}

fn reduced<K: Kernels>(kernels: &mut K, shape: &Reduction, source: &Operand) -> Tensor {
    let buffer = kernels.upload(&source.0).unwrap();
    let result = kernels.reduce(shape, View { buffer: &buffer, offset: source.1, conjugate: source.2 }).unwrap();
    kernels.download(&[result]).unwrap().remove(0)
}

fn random_lengths(rng: &mut Rng, most_positions: usize) -> Vec<usize> {
    let choices: &[usize] = [&[2][..], &[2, 3, 4, 5], &[2, 3, 7, 16, 17, 33, 67, 130]][rng.usize(..3)];
    let mut lengths = vec![];
    for _ in 0..rng.usize(..20) {
        let length = choices[rng.usize(..choices.len())];
        if lengths.iter().product::<usize>() * length <= most_positions {
            lengths.push(length);
        }
    }
    lengths
}

/// Lays some of the axes out in a random order, and makes an operand that is long enough.
fn random_layout(rng: &mut Rng, lengths: &[usize]) -> (Vec<usize>, Operand) {
    let mut order: Vec<usize> = (0..lengths.len()).filter(|_| rng.f64() < 0.67).collect();
    rng.shuffle(&mut order);
    let (mut strides, mut span) = (vec![0; lengths.len()], 1);
    for axis in order {
        strides[axis] = span + usize::from(rng.f64() < 0.1);
        span = strides[axis] * lengths[axis];
    }
    let offset = rng.usize(..4);
    (strides, (random_tensor(rng, span + offset).with_exponent(rng.i64(-500..500)), offset, rng.bool()))
}

pub fn contractions_agree(kernels: &mut impl Kernels, tolerance: f64) {
    let mut rng = Rng::with_seed(1);
    for _ in 0..150 {
        let lengths = random_lengths(&mut rng, 100_000);
        let ((left_strides, left), (right_strides, right)) =
            (random_layout(&mut rng, &lengths), random_layout(&mut rng, &lengths));
        let mut shape = Contraction::default();
        for (axis, &length) in lengths.iter().enumerate() {
            let axis = PairAxis { length, left: left_strides[axis], right: right_strides[axis] };
            let chance = if axis.left > 0 && axis.right > 0 { 0.75 } else { 0.05 };
            if rng.f64() < chance { shape.summed.push(axis) } else { shape.kept.push(axis) }
        }
        let want = contracted(&mut Reference, &shape, &left, &right);
        assert_close(&contracted(kernels, &shape, &left, &right), &want, tolerance, &shape);
    }
}

pub fn hermitian_products_agree(kernels: &mut impl Kernels, tolerance: f64) {
    let mut rng = Rng::with_seed(2);
    for (size, rank) in [(2, 3), (17, 5), (67, 33), (203, 9)] {
        let factor = random_tensor(&mut rng, size * rank);
        let kept =
            vec![PairAxis { length: size, left: rank, right: 0 }, PairAxis { length: size, left: 0, right: rank }];
        let shape = Contraction { kept, summed: vec![PairAxis { length: rank, left: 1, right: 1 }], hermitian: true };
        let (left, right) = ((factor.clone(), 0, false), (factor, 0, true));
        let want = contracted(&mut Reference, &shape, &left, &right);
        assert_close(&contracted(kernels, &shape, &left, &right), &want, tolerance, &shape);
    }
}

pub fn reductions_agree(kernels: &mut impl Kernels, tolerance: f64) {
    let mut rng = Rng::with_seed(3);
    for _ in 0..80 {
        let lengths = random_lengths(&mut rng, 100_000);
        let (strides, source) = random_layout(&mut rng, &lengths);
        let axes = lengths.iter().zip(strides).map(|(&length, stride)| Axis { length, stride });
        let (summed, kept) = axes.partition(|_| rng.f64() < 0.3);
        let shape = Reduction { kept, summed };
        assert_close(&reduced(kernels, &shape, &source), &reduced(&mut Reference, &shape, &source), tolerance, &shape);
    }
}

fn random_sparse(rng: &mut Rng, shape: [usize; 2], per_row: usize, scale: f64, real: bool) -> Tensor {
    let entries = (0..shape[0] * per_row).map(|_| {
        let value = C64::new(rng.f64() - 0.5, if real { 0.0 } else { rng.f64() - 0.5 });
        (rng.usize(..shape[0]), rng.usize(..shape[1]), value * scale / per_row as f64)
    });
    Tensor::sparse(shape, entries.collect::<Vec<_>>()).unwrap()
}

/// A seeded series, with its matrices and a state.
pub struct SeriesCase {
    pub series: Series,
    pub drift: Tensor,
    pub jumps: Vec<Tensor>,
    pub state: Tensor,
}

impl SeriesCase {
    /// The seed also picks the units, the degree and whether the matrices are real.
    pub fn random(seed: usize, [outer, blocks, size]: [usize; 3], per_row: usize, jumps: usize) -> Self {
        let mut rng = Rng::with_seed(seed as u64);
        let (radius, real): (f64, bool) = ([1.0, 1e-60, 1e290][seed % 3], seed % 2 == 1);
        let coefficients = random_tensor(&mut rng, 2 + seed % 5).entries().to_vec();
        let polynomial = Polynomial { radius, shift: C64::new(0.1, -0.2), curvature: -0.7, coefficients };
        let state = random_tensor(&mut rng, outer * blocks * size * if jumps == 0 { 1 } else { size });
        let mut matrix = |scale| random_sparse(&mut rng, [blocks * size, size], per_row, scale, real);
        Self {
            series: Series { size, blocks, polynomial },
            drift: matrix(radius),
            jumps: (0..jumps).map(|_| matrix(radius.sqrt())).collect(),
            state: state.with_exponent(-300),
        }
    }

    /// Moves every entry to within two places of the diagonal.
    pub fn banded(self) -> Self {
        let size = self.series.size;
        let band = |matrix: &Tensor| {
            let near = |row: usize, column: usize| (row % size + column % 4).saturating_sub(2).min(size - 1);
            let entries = matrix.stored().map(|(row, column, value)| (row, near(row, column), value));
            Tensor::sparse(matrix.matrix_shape(), entries).unwrap()
        };
        Self { drift: band(&self.drift), jumps: self.jumps.iter().map(band).collect(), ..self }
    }

    /// The second time finds the matrices that the first has kept.
    pub fn applied_twice<K: Kernels>(&self, kernels: &mut K) -> Tensor {
        let start = kernels.upload(&self.state).unwrap();
        let end =
            (0..2).fold(start, |state, _| kernels.series(&self.series, &self.drift, &self.jumps, &state).unwrap());
        kernels.download(&[end]).unwrap().remove(0)
    }

    #[track_caller]
    pub fn assert_agrees(&self, kernels: &mut impl Kernels, tolerance: f64) {
        assert_close(&self.applied_twice(kernels), &self.applied_twice(&mut Reference), tolerance, &self.series);
    }
}

pub fn series_agree(kernels: &mut impl Kernels, tolerance: f64) {
    let cases = [
        ([1, 1, 1], 1, 0),
        ([1, 1, 777], 9, 0),
        ([5, 3, 33], 2, 0),
        ([70, 1, 17], 40, 0),
        ([1, 1, 9], 0, 0),
        ([1, 1, 37], 3, 1),
        ([3, 2, 5], 5, 3),
        ([1, 1, 2], 1, 2),
        ([19, 2, 21], 3, 0),
        ([2, 3, 101], 7, 0),
    ];
    for (seed, (shape, per_row, jumps)) in cases.into_iter().enumerate() {
        SeriesCase::random(seed, shape, per_row, jumps).assert_agrees(kernels, tolerance);
    }
    for seed in [2, 3] {
        SeriesCase::random(seed, [1, 2, 35], 3, 2).banded().assert_agrees(kernels, tolerance);
    }
    // An observable, in units past the range of f32.
    let mut case = SeriesCase::random(1, [2, 1, 6], 2, 0);
    case.series.polynomial = Polynomial::linear(C64::I, case.series.polynomial.radius);
    case.assert_agrees(kernels, tolerance);
    // One matrix at two radii, and as a jump besides.
    let mut case = SeriesCase::random(9, [1, 1, 6], 2, 1);
    case.jumps[0] = case.drift.clone();
    for radius in [1.0, 3.0] {
        case.series.polynomial.radius = radius;
        case.assert_agrees(kernels, tolerance);
    }
    assert_eq!(kernels.finish().unwrap(), Underflow::None);
    case.drift = Tensor::sparse([6, 6], [(0, 0, C64::ONE), (1, 1, C64::from(1e-305))]).unwrap();
    case.assert_agrees(kernels, tolerance);
    assert_eq!(kernels.finish().unwrap(), Underflow::Possible);
}

/// The matrix with these `(row, column, entry)`, times `2^exponent`.
pub fn sweep_matrix(
    shape: [usize; 2],
    entries: Vec<(usize, usize, C64)>,
    exponent: i64,
    coordinates: Coordinates,
) -> Matrix {
    let stack = Tensor::sparse(shape, entries).unwrap().with_exponent(exponent);
    Matrix::of_blocks(&stack, shape[0], &[0], coordinates, false)
}

/// Each vector with its exponent.
pub fn as_tensors(states: &States) -> Vec<Tensor> {
    let tensor = |vector| {
        let (entries, exponent) = states.at_one_scale(vector);
        Tensor::real([entries.len()], entries.iter().copied()).unwrap().with_exponent(exponent)
    };
    (0..states.len()).map(tensor).collect()
}

/// Seeded matrices, symbols and vectors. Even steps go from `sizes[0]` entries to `sizes[1]`, and odd ones back.
#[derive(Clone, Copy, Debug)]
pub struct SweepCase {
    pub sizes: [usize; 2],
    /// At most this many entries of a row are not zero.
    pub per_row: usize,
    pub vectors: usize,
    pub steps: usize,
    pub coordinates: Coordinates,
    /// Odd steps sum a series.
    pub with_series: bool,
}

impl SweepCase {
    const MATRICES_PER_STEP: usize = 3;

    pub fn all() -> impl Iterator<Item = Self> {
        let shapes = [
            ([1, 1], 1, 3, 5, false),
            ([4, 4], 4, 1, 700, false),
            ([9, 5], 9, 70, 11, false),
            ([16, 16], 16, 5, 300, false),
            ([4, 4], 4, 2, 0, false),
            ([30, 37], 37, 21, 7, false),
            ([70, 65], 70, 110, 2, false),
            ([150, 131], 2, 3, 40, false),
            ([700, 600], 3, 2, 4, false),
            ([9000, 9000], 2, 1, 3, false),
            ([7, 7], 3, 4, 9, true),
            ([140, 140], 2, 2, 4, true),
        ];
        shapes.into_iter().flat_map(|(sizes, per_row, vectors, steps, with_series)| {
            [Coordinates::Real, Coordinates::Amplitudes].map(|coordinates| Self {
                sizes,
                per_row,
                vectors,
                steps,
                coordinates,
                with_series,
            })
        })
    }

    fn matrix(self, rng: &mut Rng, parity: usize) -> Matrix {
        let (rows, columns) = (self.sizes[1 - parity], self.sizes[parity]);
        let mut entries = Vec::new();
        for row in 0..rows {
            // Entries in one quadrant make the product contract, so that rounding errors do not grow.
            let chosen = match columns {
                ..256 => rng.choose_multiple(0..columns, self.per_row),
                // Large matrices go one way along a few diagonals, and back scattered.
                _ => {
                    (0..self.per_row).map(|at| (if parity == 0 { row } else { 31 * row } + 5 * at) % columns).collect()
                }
            };
            entries.extend(chosen.into_iter().map(|column| (row, column, C64::new(rng.f64() + 0.1, 0.1 * rng.f64()))));
        }
        if !self.with_series || parity == 0 {
            return sweep_matrix([rows, columns], entries, rng.i64(-40..4), self.coordinates);
        }
        let coefficients = (0..rng.usize(2..6)).map(|_| C64::from(rng.f64() + 0.1)).collect();
        let polynomial = Polynomial { radius: 5.0, shift: C64::from(-0.1), curvature: -0.2, coefficients };
        Matrix::series(&Tensor::sparse([rows, columns], entries).unwrap(), &polynomial, 2, self.coordinates)
    }

    /// The final states, and then those of the history.
    pub fn run(self, exponent_per_entry: bool, sweep: impl FnOnce(Sweep<'_>)) -> Vec<Tensor> {
        let (mut rng, each) = (Rng::with_seed(4), Self::MATRICES_PER_STEP);
        let mut matrices: Vec<Matrix> = (0..2 * each).map(|at| self.matrix(&mut rng, at / each)).collect();
        if self.with_series {
            // A step has one series.
            matrices.truncate(each + 1);
        }
        let symbol = |at: usize| match at % self.steps % 2 * each + rng.usize(..each) {
            _ if self.sizes[0] == self.sizes[1] && rng.f64() < 0.1 => SKIP,
            symbol => symbol.min(matrices.len() - 1) as u32,
        };
        let symbols: Vec<u32> = (0..self.vectors * self.steps).map(symbol).collect();
        let reals = self.coordinates.reals_per_entry();
        let mut states = States::new(reals * self.sizes[0].max(self.sizes[1]), exponent_per_entry);
        for vector in 0..self.vectors {
            // Every third starts like the first, as the records of a batch do.
            let mut own = Rng::with_seed(if vector % 3 == 0 { 0 } else { vector as u64 });
            states.push(&(0..reals * self.sizes[0]).map(|_| own.f64() + 0.1).collect::<Vec<f64>>(), 7);
        }
        let mut history = states.empty_like();
        sweep(Sweep { matrices: &matrices, symbols: &symbols, states: &mut states, history: Some(&mut history) });
        [as_tensors(&states), as_tensors(&history)].concat()
    }

    #[track_caller]
    pub fn assert_agrees(self, exponent_per_entry: bool, tolerance: f64, sweep: impl FnOnce(Sweep<'_>)) {
        let (got, want) =
            (self.run(exponent_per_entry, sweep), self.run(false, |sweep| Reference.sweep(sweep).unwrap()));
        assert_eq!(got.len(), self.vectors * (1 + self.steps));
        got.iter().zip(&want).for_each(|(got, want)| assert_close(got, want, 10.0 * tolerance, &self));
    }
}

pub fn sweeps_agree(kernels: &mut impl Kernels, tolerance: f64) {
    SweepCase::all().for_each(|case| case.assert_agrees(false, tolerance, |sweep| kernels.sweep(sweep).unwrap()));
}

/// The final states, and then their histories.
fn blended(kernels: &mut impl Kernels, [width, count, steps]: [usize; 3], is_backward: bool) -> Vec<Tensor> {
    const MATRICES: usize = 7;
    const MOST_TERMS: usize = 5;

    let rng = &mut Rng::with_seed(steps as u64);
    let terms = (0..count * steps)
        .map(|_| Terms { first: rng.u32(..=(MATRICES - MOST_TERMS) as u32), count: rng.u32(1..=MOST_TERMS as u32) });
    let terms: Vec<Terms> = terms.collect();
    let mut numbers = |count: usize, scale: f64| (0..count).map(|_| scale * (rng.f64() - 0.1)).collect::<Vec<_>>();
    let (matrices, weights) = (numbers(MATRICES * width * width, 1.0), numbers(count * steps * MOST_TERMS, 1e-3));
    let mut states = States::new(width, false);
    (0..count).for_each(|state| states.push(&numbers(width, 1.0), 100 * state as i64));
    let mut history = states.empty_like();
    let blend = Blend {
        matrices: &matrices,
        terms: &terms,
        weights: &weights,
        is_backward,
        states: &mut states,
        history: Some(&mut history),
    };
    kernels.blend(blend).unwrap();
    [as_tensors(&states), as_tensors(&history)].concat()
}

pub fn blends_agree(kernels: &mut impl Kernels, tolerance: f64) {
    blends_agree_up_to(kernels, tolerance, usize::MAX);
}

pub fn blends_agree_up_to(kernels: &mut impl Kernels, tolerance: f64, widest: usize) {
    let cases = [[4, 1, 300], [4, 70, 9], [8, 3, 40], [36, 5, 6], [132, 2, 3]];
    for case in cases.into_iter().filter(|case| case[0] <= widest) {
        for is_backward in [false, true] {
            let (got, want) = (blended(kernels, case, is_backward), blended(&mut Reference, case, is_backward));
            assert_eq!(got.len(), want.len());
            got.iter().zip(&want).for_each(|(got, want)| assert_close(got, want, tolerance, &(case, is_backward)));
        }
    }
}

/// The vector of ones, after `steps` of diag(1, `factor`).
pub fn decayed(factor: f64, steps: usize, exponent_per_entry: bool, sweep: impl FnOnce(Sweep<'_>)) -> States {
    let matrices = [sweep_matrix([2, 2], vec![(0, 0, C64::ONE), (1, 1, factor.into())], 0, Coordinates::Real)];
    let mut states = States::new(2, exponent_per_entry);
    states.push(&[1.0; 2], 0);
    sweep(Sweep { matrices: &matrices, symbols: &vec![0; steps], states: &mut states, history: None });
    states
}

/// Squares a number far past the range of f64, then multiplies entries that no precision can hold side by side.
pub fn scales_are_kept<K: Kernels>(kernels: &mut K) {
    kernels.finish().unwrap();
    let mut buffer = kernels.upload(&Tensor::real([1], [2f64.powi(-900)]).unwrap()).unwrap();
    for _ in 0..30 {
        let view = View { buffer: &buffer, offset: 0, conjugate: false };
        buffer = kernels.contract(&Contraction::default(), view, view).unwrap();
    }
    let want = Tensor::real([1], [1.0]).unwrap().with_exponent(-900 << 30);
    assert_close(&kernels.download(&[buffer]).unwrap()[0], &want, 1e-6, &"repeated squares");
    assert_eq!(kernels.finish().unwrap(), Underflow::None);

    let mut buffer = kernels.upload(&Tensor::real([2], [1.0, 1e-6]).unwrap()).unwrap();
    let each = Contraction { kept: vec![PairAxis { length: 2, left: 1, right: 1 }], ..Contraction::default() };
    for _ in 0..8 {
        let view = View { buffer: &buffer, offset: 0, conjugate: false };
        buffer = kernels.contract(&each, view, view).unwrap();
    }
    assert_eq!(kernels.finish().unwrap(), Underflow::Possible);
}
