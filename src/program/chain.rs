//! A whole graph as one vector that matrices multiply in time order.
//!
//! The vector holds only the state's *support*: the entries that the start can reach and that the question can see.

use serde::{Deserialize, Serialize};

use crate::graph::Register;
use crate::model::Variable;
use crate::tensor::{C64, Polynomial, stored};

/// A GPU takes vectors of at most this many real numbers through many steps in one dispatch.
pub(crate) const LARGEST_IN_ONE_DISPATCH: usize = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Chain {
    pub coordinates: Coordinates,
    /// In time order. The vector starts as the number 1.
    pub segments: Vec<Segment>,
    pub result: ChainResult,
    /// How many records or shots go through side by side.
    pub at_once: usize,
}

/// What the vector's entries are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Coordinates {
    /// The complex amplitudes of a pure state, for each value of the classical variables.
    Amplitudes,
    /// The diagonal of a density matrix, and the real and imaginary parts above it. Rounding cannot make such a
    /// matrix any less Hermitian.
    Real,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ChainResult {
    /// The partition sum, which is all that the readout gives.
    Total(Readout),
    Array(Readout),
    /// The partition sum, and the distribution of each probed digit.
    Marginals(Readout),
    /// The partition sum, while each probed digit is drawn.
    Draws(Readout),
    /// Only what the segments read out after each pass.
    EachPass,
}

/// The passes of a loop, or one pass over all that stands between two loops.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub count: usize,
    pub links: Vec<Link>,
    /// The most real numbers that the vector has at any point of a pass.
    pub width: usize,
    /// The norm and an expectation, wanted after each pass.
    pub readout: Option<Readout>,
    /// A record's first unknown value is its end: the passes from there on are left out.
    pub padded: bool,
    /// Of all that the chain does with one pass of one record, in the planner's units.
    pub time: f64,
}

/// Neighbouring stages that act as one matrix. There is one such matrix for each *symbol*: the values of `digits` as
/// one number, with the first digit least significant.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Link {
    pub digits: Vec<Digit>,
    pub stages: Vec<Stage>,
    /// Its one stage is an exponential whose series is summed on the vector, since its matrix would cost more.
    pub by_series: bool,
}

/// `value / divisor % size`, of a variable that a matrix depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Digit {
    pub register: Register,
    /// The variable in the first pass. Each later pass is `stride` writes further on.
    pub first: Variable,
    pub stride: usize,
    /// The number of the variable's own values.
    pub alphabet: usize,
    pub divisor: usize,
    pub size: usize,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Role {
    /// The evidence always gives it.
    Given,
    /// Where the evidence has a gap, the matrices of all its values are added.
    SometimesGiven,
    /// An earlier link has drawn it.
    Drawn,
    /// Where the evidence has a gap, its distribution is reported or it is drawn.
    Probed,
}

/// What one node of the graph does to the vector.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Stage {
    Table {
        /// The position among the program's constants of a sparse `[values · rows, columns]` stack, with one block
        /// for each value of `digits`, the last least significant.
        stack: usize,
        /// Positions in the link's digits.
        digits: Vec<usize>,
        /// Some entries were too small for `f64` beside the others.
        lost_entries: bool,
    },
    /// `substeps` times a polynomial in a sparse constant.
    Exponential {
        generator: usize,
        polynomial: Polynomial,
        substeps: usize,
    },
    Power {
        count: usize,
        stages: Vec<Stage>,
    },
}

/// From the vector to an array of `length` entries.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Readout {
    pub length: usize,
    pub terms: Vec<ReadoutTerm>,
}

/// Adds `weight · x[entry]` to `output`, times `conj(x[partner])` if the entries are amplitudes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct ReadoutTerm {
    pub output: usize,
    pub entry: u32,
    pub partner: u32,
    #[serde(with = "stored::complex")]
    pub weight: C64,
}

impl ChainResult {
    /// The readout after the last segment.
    pub fn readout(&self) -> Option<&Readout> {
        match self {
            Self::Total(readout) | Self::Array(readout) | Self::Marginals(readout) | Self::Draws(readout) => {
                Some(readout)
            }
            Self::EachPass => None,
        }
    }
}

impl Coordinates {
    pub fn reals_per_entry(self) -> usize {
        match self {
            Self::Amplitudes => 2,
            Self::Real => 1,
        }
    }
}

impl Digit {
    pub fn variable(&self, pass: usize) -> Variable {
        Variable { write: self.first.write + pass * self.stride, ..self.first }
    }

    /// Its value in `symbol`, where it has this place value; `None` if it is unknown.
    pub fn value_in(&self, symbol: u32, place: usize) -> Option<usize> {
        // Most links have one digit, and then need no division.
        let higher = if place == 1 { symbol as usize } else { symbol as usize / place };
        Some(if higher < self.radix() { higher } else { higher % self.radix() }).filter(|&value| value < self.size)
    }

    /// A symbol in which it is unknown, with this value filled in.
    pub fn filled_in(&self, symbol: u32, place: usize, value: usize) -> u32 {
        symbol - ((self.size - value) * place) as u32
    }

    /// How many values it takes in a symbol. The value `size` stands for "unknown".
    pub fn radix(&self) -> usize {
        self.size + usize::from(self.role != Role::Given)
    }
}

impl Segment {
    pub fn digits(&self) -> impl Iterator<Item = &Digit> {
        self.links.iter().flat_map(|link| &link.digits)
    }

    pub fn is_probed(&self) -> bool {
        self.digits().any(|digit| digit.role == Role::Probed)
    }

    /// Whether shots can differ in the matrices that they meet here.
    pub fn is_drawn(&self) -> bool {
        self.digits().any(|digit| digit.role >= Role::Drawn)
    }

    /// The most values that one of its probes tries.
    pub fn most_trials(&self) -> usize {
        self.digits().filter(|digit| digit.role == Role::Probed).map(|digit| digit.size).max().unwrap_or(0)
    }
}

impl Link {
    pub fn symbol_count(&self) -> usize {
        self.digits.iter().map(Digit::radix).fold(1, usize::saturating_mul)
    }

    /// Each digit with its place value in a symbol.
    pub fn places(&self) -> impl Iterator<Item = (&Digit, usize)> + Clone {
        self.digits.iter().scan(1, |place, digit| Some((digit, std::mem::replace(place, *place * digit.radix()))))
    }
}

/// The size of one of a chain's matrices, and what it costs. Times are in the planner's units, and their weights
/// were fitted to the CPU's kernels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MatrixSize {
    pub rows: usize,
    pub columns: usize,
    pub non_zeros: usize,
    pub coordinates: Coordinates,
}

impl MatrixSize {
    /// A dense matrix of more real numbers than this does not stay in a core's cache beside a few others.
    pub const CACHED: f64 = 16_384.0;

    /// From this many non-zeros on, several threads share the rows of a sparse matrix.
    pub const SHARED_NON_ZEROS: usize = 1 << 14;

    /// Of a fused loop on this many complex entries.
    pub fn of_fused_loop(entries: f64) -> Self {
        let size = 2 * entries as usize;
        Self { rows: size, columns: size, non_zeros: size * size, coordinates: Coordinates::Real }
    }

    pub fn is_shared_among_threads(self) -> bool {
        self.non_zeros >= Self::SHARED_NON_ZEROS && !self.is_better_dense()
    }

    fn reals(self) -> f64 {
        self.coordinates.reals_per_entry() as f64
    }

    pub fn area(self) -> f64 {
        self.rows as f64 * self.columns as f64
    }

    fn sparse_time(self) -> f64 {
        let alone = (6.0 + 3.0 * self.reals()) * self.non_zeros as f64 + 12.0 * self.rows as f64;
        if self.non_zeros < Self::SHARED_NON_ZEROS { alone } else { 0.6 * alone }
    }

    fn dense_time(self) -> f64 {
        let numbers = self.reals() * self.area();
        numbers * if numbers <= Self::CACHED { 1.0 } else { 3.0 }
    }

    /// Whether it is quicker with its zeros stored.
    pub fn is_better_dense(self) -> bool {
        self.dense_time() <= self.sparse_time()
    }

    /// The real numbers that it holds, with an index counted as half of one.
    pub fn storage(self) -> f64 {
        if self.is_better_dense() {
            (self.reals() * self.rows as f64 + 7.0) * self.columns as f64
        } else {
            // A large one may be held along its diagonals too.
            let copies = if self.rows < 256 { 1.0 } else { 3.0 };
            (copies * self.reals() + 0.5) * self.non_zeros as f64 + 0.5 * self.rows as f64
        }
    }

    /// To multiply one vector, when `sharing` vectors meet the matrix at the same step.
    pub fn step_time(self, sharing: f64) -> f64 {
        const PER_STEP: f64 = 150.0;
        let arithmetic = if self.is_better_dense() {
            self.dense_time() / sharing.max(1.0) + 0.25 * self.reals().powi(2) * self.area()
        } else {
            self.sparse_time()
        };
        PER_STEP + 2.0 * self.reals() * self.rows as f64 + arithmetic.min(self.dense_time())
    }

    /// To multiply it by `earlier` as dense matrices.
    pub fn dense_product_time(self, earlier: Self) -> f64 {
        let traffic = 20.0 * self.reals() * (self.area() + earlier.area() + self.rows as f64 * earlier.columns as f64);
        0.3 * self.reals().powi(2) * self.area() * earlier.columns as f64 + traffic
    }

    /// The same as sparse matrices.
    pub fn sparse_product_time(self, earlier: Self) -> f64 {
        let terms = self.non_zeros as f64 * earlier.non_zeros as f64 / earlier.rows as f64;
        25.0 * terms + 40.0 * (self.non_zeros + earlier.non_zeros) as f64 + 100.0 * self.rows as f64
    }

    pub fn product_time(self, earlier: Self) -> f64 {
        const PER_PRODUCT: f64 = 5000.0;
        PER_PRODUCT + self.dense_product_time(earlier).min(self.sparse_product_time(earlier))
    }
}
