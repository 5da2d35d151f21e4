//! What kernels ask of an instruction set.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex;

use crate::backend::cpu::float::{Extremes, Float};

/// Arithmetic on vectors `[re, im, re, im, …]`. Unless it says "complex", an operation treats each real lane alone.
pub(crate) trait Lanes<T: Float>: Copy {
    type Vector: Pod;
    /// The complex numbers in a vector.
    const WIDTH: usize = size_of::<Self::Vector>() / size_of::<Complex<T>>();
    const REGISTERS: usize;

    fn splat(self, value: T) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector;
    /// Exchanges real and imaginary parts.
    fn swap(self, a: Self::Vector) -> Self::Vector;
    fn conjugate(self, a: Self::Vector) -> Self::Vector;
    /// `max(|re|, |im|)` in both parts.
    fn magnitude(self, a: Self::Vector) -> Self::Vector;
    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The smaller of the two, or `smallest` where `a` is zero.
    fn min_unless_zero(self, smallest: Self::Vector, a: Self::Vector) -> Self::Vector;
    fn largest_lane(self, a: Self::Vector) -> T;
    fn smallest_lane(self, a: Self::Vector) -> T;
    fn complex_splat(self, value: Complex<T>) -> Self::Vector;
    fn complex_sum(self, a: Self::Vector) -> Complex<T>;
    fn complex_mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector;

    /// The complex `(re + i·im) · b + sum`, where `re` and `im` are splats.
    #[inline(always)]
    fn scalar_mul_add(self, [re, im]: [Self::Vector; 2], b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        self.mul_add(re, b, self.mul_add(im, self.times_i(b), sum))
    }

    /// Stores past the caches, where the processor can and `target` is aligned. [`super::fence`] must follow.
    #[inline(always)]
    fn stream(self, target: &mut [Complex<T>], a: Self::Vector) {
        self.store(target, a);
    }

    #[inline(always)]
    fn zero(self) -> Self::Vector {
        Zeroable::zeroed()
    }

    #[inline(always)]
    fn times_i(self, a: Self::Vector) -> Self::Vector {
        self.swap(self.conjugate(a))
    }

    #[inline(always)]
    fn load(self, source: &[Complex<T>]) -> Self::Vector {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&source[..Self::WIDTH]))
    }

    #[inline(always)]
    fn store(self, target: &mut [Complex<T>], a: Self::Vector) {
        target[..Self::WIDTH].copy_from_slice(bytemuck::cast_slice(&[a]));
    }
}

/// [`Extremes`] in registers.
pub(crate) struct Gauge<T: Float, L: Lanes<T>> {
    lanes: L,
    largest: L::Vector,
    smallest: L::Vector,
}

impl<T: Float, L: Lanes<T>> Gauge<T, L> {
    #[inline(always)]
    pub fn new(lanes: L) -> Self {
        Self { lanes, largest: lanes.zero(), smallest: lanes.splat(T::rounded(f64::INFINITY)) }
    }

    #[inline(always)]
    pub fn include(&mut self, vector: L::Vector) {
        let magnitude = self.lanes.magnitude(vector);
        self.largest = self.lanes.max(self.largest, magnitude);
        self.smallest = self.lanes.min_unless_zero(self.smallest, magnitude);
    }

    #[inline(always)]
    pub fn extremes(&self) -> Extremes {
        let (largest, smallest) = (self.lanes.largest_lane(self.largest), self.lanes.smallest_lane(self.smallest));
        Extremes { largest: largest.into(), smallest: smallest.into() }
    }
}

/// Repeats `body` for each `index` below a constant of at most 4. The compiler leaves long bodies rolled, and an array
/// that a loop indexes cannot live in registers.
macro_rules! unrolled {
    ($index:ident < $count:expr => $body:block) => {
        unrolled!(@ $index < $count => $body 0 1 2 3)
    };
    (@ $index:ident < $count:expr => $body:block $($value:literal)*) => {{
        const { assert!($count <= 4) };
        $(if let Some($index) = const { if $value < $count { Some($value as usize) } else { None } } $body)*
    }};
}
pub(crate) use unrolled;

macro_rules! inline_always {
    ($($function:item)*) => { $(#[inline(always)] $function)* };
}
pub(super) use inline_always;
