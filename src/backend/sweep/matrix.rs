//! One matrix of a sweep, with its scale.

use std::ops::RangeInclusive;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::entries::{Compressed, Entries, Number};
use crate::backend::clenshaw::Pass;
use crate::program::{Coordinates, MatrixSize};
use crate::tensor::{C64, Polynomial, Tensor, binary_exponent, times_power_of_two};

/// A product of two entries that is below this, beside 1, is not kept.
const SMALLEST_KEPT: f64 = 1e-300;

#[derive(Clone)]
pub(crate) enum Form {
    Real(Entries<f64>),
    /// It reads a state's real numbers in pairs.
    Complex(Entries<C64>),
}

/// Applies `$body` to the entries of either form, and gives the result the same form.
macro_rules! in_same_form {
    ($form:expr, |$entries:ident| $body:expr) => {
        match $form {
            Form::Real($entries) => Form::Real($body),
            Form::Complex($entries) => Form::Complex($body),
        }
    };
}

/// A [`Pass`] of a series whose weights are real.
#[derive(Clone, Copy)]
pub(crate) struct RealPass {
    pub generated: f64,
    pub newer: f64,
    pub older: f64,
    pub start: f64,
}

#[derive(Clone)]
pub(crate) struct Matrix {
    /// Its largest entry is near 1, unless it is zero or the generator of a series.
    pub form: Form,
    /// The power of two that multiplies it.
    pub exponent: i64,
    /// The smallest real or imaginary part that is not zero; 0 if a smaller one has been lost.
    pub smallest: f64,
    pub size: MatrixSize,
    /// If there are any, `form` is only a generator, and the matrix is the sum of these passes over it.
    pub series: Vec<RealPass>,
    /// How many times one step applies it.
    pub repeats: usize,
    /// Differs from that of every other matrix, so that a backend can keep its own copy.
    pub serial: u64,
    in_reals: OnceLock<Compressed<f64>>,
}

impl Matrix {
    fn unscaled(form: Form) -> Self {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        let size = match &form {
            Form::Real(entries) => entries.size(),
            Form::Complex(entries) => entries.size(),
        };
        let mut form = in_same_form!(form, |entries| entries.in_best_form(size));
        let smallest = magnitudes(reals_mut(&mut form)).start().min(1.0);
        let serial = SERIALS.fetch_add(1, Relaxed);
        Self { form, exponent: 0, smallest, size, series: Vec::new(), repeats: 1, serial, in_reals: OnceLock::new() }
    }

    /// `form · 2^exponent`. If `lost_entries`, it lacks some that were too small.
    pub fn new(mut form: Form, exponent: i64, mut lost_entries: bool) -> Self {
        let parts = reals_mut(&mut form);
        let (smallest, largest) = magnitudes(parts).into_inner();
        let shift = binary_exponent(largest);
        let [first, second] = [-shift / 2, shift / 2 - shift].map(|half| times_power_of_two(C64::ONE, half).re);
        lost_entries |= smallest * first * second < SMALLEST_KEPT;
        for part in parts {
            let scaled = *part * first * second;
            *part = if scaled.abs() < SMALLEST_KEPT { 0.0 } else { scaled };
        }
        let matrix = Self::unscaled(form);
        let smallest = if lost_entries { 0.0 } else { matrix.smallest };
        Self { exponent: exponent.saturating_add(shift), smallest, ..matrix }
    }

    /// The sum of some blocks of a sparse stack, each of `rows` rows.
    pub fn of_blocks(stack: &Tensor, rows: usize, blocks: &[usize], coordinates: Coordinates, lost: bool) -> Self {
        Self::new(sum_of_blocks(stack, rows, blocks, 1.0, coordinates), stack.exponent(), lost)
    }

    /// A square complex matrix, as the real one that does the same to the parts of a vector's entries.
    pub fn of_square_in_reals(square: &Tensor) -> Self {
        let size = square.entries().len().isqrt();
        let mut complex = Compressed::empty(size);
        square.entries().chunks(size).for_each(|row| complex.push_row(row.iter().copied().enumerate()));
        Self::new(Form::Real(Entries::Sparse(in_reals(&complex))), square.exponent(), false)
    }

    /// A polynomial with real coefficients in a sparse generator, to be summed on each vector `repeats` times.
    pub fn series(generator: &Tensor, polynomial: &Polynomial, repeats: usize, coordinates: Coordinates) -> Self {
        let (passes, exponent) = Pass::all(polynomial);
        let real = |pass: Pass| RealPass {
            generated: pass.generated.re,
            newer: pass.newer.re,
            older: pass.older,
            start: pass.start.re,
        };
        let form = sum_of_blocks(generator, generator.shape()[0], &[0], polynomial.radius.recip(), coordinates);
        Self { exponent, series: passes.into_iter().map(real).collect(), repeats, ..Self::unscaled(form) }
    }

    /// A series as a plain matrix.
    pub fn summed(&self) -> Self {
        let sum = in_same_form!(&self.form, |generator| sum_of_series(generator, &self.series));
        Self::new(sum, self.exponent, false).power(self.repeats)
    }

    /// The matrix that applies `earlier` and then this one. Neither is a series.
    pub fn after(&self, earlier: &Self) -> Self {
        fn product<E: Number>(later: &Entries<E>, earlier: &Entries<E>, dense: bool) -> Entries<E> {
            if dense { later.dense_product(earlier) } else { later.sparse_product(earlier) }
        }
        let dense = self.size.dense_product_time(earlier.size) < self.size.sparse_product_time(earlier.size);
        let form = match (&self.form, &earlier.form) {
            (Form::Real(later), Form::Real(earlier)) => Form::Real(product(later, earlier, dense)),
            (Form::Complex(later), Form::Complex(earlier)) => Form::Complex(product(later, earlier, dense)),
            _ => unreachable!("the matrices of one sweep have one form"),
        };
        let lost_entries = self.smallest * earlier.smallest < SMALLEST_KEPT;
        Self::new(form, self.exponent.saturating_add(earlier.exponent), lost_entries)
    }

    /// By squaring, for a `count` from 1.
    pub fn power(self, count: usize) -> Self {
        let mut power: Option<Self> = None;
        for bit in (0..count.ilog2()).rev() {
            let so_far = power.as_ref().unwrap_or(&self);
            let square = so_far.after(so_far);
            power = Some(if count >> bit & 1 == 1 { square.after(&self) } else { square });
        }
        power.unwrap_or(self)
    }

    pub fn transposed(&self) -> Self {
        let transposed = Self::unscaled(in_same_form!(&self.form, |entries| entries.transposed()));
        let Self { exponent, smallest, repeats, .. } = *self;
        Self { exponent, smallest, repeats, series: self.series.clone(), ..transposed }
    }

    /// The lengths of its result and of its operand, in real numbers.
    pub fn real_shape(&self) -> [usize; 2] {
        [self.size.rows, self.size.columns].map(|length| length * self.size.coordinates.reals_per_entry())
    }

    /// What it does to a state's real numbers, for kernels that know only one form.
    pub fn in_reals(&self) -> &Compressed<f64> {
        self.in_reals.get_or_init(|| match &self.form {
            Form::Real(entries) => entries.compressed().into_owned(),
            Form::Complex(entries) => in_reals(&entries.compressed()),
        })
    }

    /// In the planner's units, for one of `sharing` vectors that meet it at the same step.
    pub fn step_time(&self, sharing: f64) -> f64 {
        self.size.step_time(sharing) * self.series.len().max(1) as f64 * self.repeats as f64
    }
}

fn in_reals(complex: &Compressed<C64>) -> Compressed<f64> {
    let mut real = Compressed::empty(2 * complex.columns);
    for row in (0..complex.rows()).map(|row| complex.row(row)) {
        real.push_row(row.clone().flat_map(|(at, value)| [(2 * at, value.re), (2 * at + 1, -value.im)]));
        real.push_row(row.flat_map(|(at, value)| [(2 * at, value.im), (2 * at + 1, value.re)]));
    }
    real
}

/// From the smallest that is not zero, which is infinite if there is none, to the largest.
fn magnitudes(parts: &[f64]) -> RangeInclusive<f64> {
    // Magnitudes are ordered as their bits, and loops over integers are vectorised. Zero wraps round to the top.
    let (least, most) = pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let bits = parts.iter().map(|part| part.abs().to_bits());
            bits.fold((f64::INFINITY.to_bits() - 1, 0), |(least, most), bits| {
                (bits.wrapping_sub(1).min(least), bits.max(most))
            })
        },
    );
    f64::from_bits(least + 1)..=f64::from_bits(most)
}

fn reals_mut(form: &mut Form) -> &mut [f64] {
    match form {
        Form::Real(entries) => entries.reals_mut(),
        Form::Complex(entries) => entries.reals_mut(),
    }
}

fn sum_of_blocks(stack: &Tensor, rows: usize, blocks: &[usize], weight: f64, coordinates: Coordinates) -> Form {
    fn entries<E: Number>(stack: &Tensor, rows: usize, blocks: &[usize], weight: f64) -> Entries<E> {
        Entries::Sparse(Compressed::summed(rows, stack.shape()[1], |row, sum| {
            for block in blocks {
                stack.row(block * rows + row).for_each(|(column, value)| sum.add(column, E::of(value) * weight));
            }
        }))
    }
    match coordinates {
        Coordinates::Real => Form::Real(entries(stack, rows, blocks, weight)),
        Coordinates::Amplitudes => Form::Complex(entries(stack, rows, blocks, weight)),
    }
}

/// Clenshaw's recurrence on the identity. Zeros that the generator's powers keep stay exact.
fn sum_of_series<E: Number>(generator: &Entries<E>, passes: &[RealPass]) -> Entries<E> {
    let generator = generator.compressed();
    let size = generator.columns;
    let mut newer = Compressed::summed(size, size, |row, sum| sum.add(row, E::from(1.0)));
    let mut older = newer.clone();
    for pass in passes {
        let next = Compressed::summed(size, size, |row, sum| {
            for (inner, entry) in generator.row(row) {
                let entry = entry * pass.generated;
                newer.row(inner).for_each(|(column, value)| sum.add(column, entry * value));
            }
            newer.row(row).for_each(|(column, value)| sum.add(column, value * pass.newer));
            older.row(row).for_each(|(column, value)| sum.add(column, value * pass.older));
            sum.add(row, E::from(pass.start));
        });
        older = std::mem::replace(&mut newer, next);
    }
    Entries::Sparse(newer)
}
