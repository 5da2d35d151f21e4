//! Vectors of interleaved complex numbers, and the choice of instruction set at run time.

use bytemuck::{Pod, Zeroable};
use num_complex::Complex;
#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

use super::float::{Extremes, Float};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Level {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
}

impl Level {
    /// Slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let levels = [
            Some(Self::Scalar),
            #[cfg(target_arch = "x86_64")]
            V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Self::Neon),
        ];
        levels.into_iter().flatten()
    }

    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self::Scalar)
    }

    /// [`Lanes::WIDTH`] at this level.
    pub fn width<T: Real>(self) -> usize {
        struct Width;
        impl<T: Float> Kernel<T> for Width {
            type Output = usize;

            fn run<L: Lanes<T>>(self, _: L) -> usize {
                L::WIDTH
            }
        }
        T::dispatch(self, Width)
    }
}

/// Code that is compiled once for each [`Level`]. Only what is inlined into `run` may use that level's instructions,
/// so `run` and all vector code under it are `#[inline(always)]`, and loops take the place of closures.
pub(crate) trait Kernel<T: Float> {
    type Output;

    fn run<L: Lanes<T>>(self, lanes: L) -> Self::Output;
}

/// A precision that the CPU backend computes in: `f32` or `f64`.
pub(crate) trait Real: Float {
    fn dispatch<K: Kernel<Self>>(level: Level, kernel: K) -> K::Output;
}

macro_rules! real {
    ($float:ty) => {
        impl Real for $float {
            fn dispatch<K: Kernel<Self>>(level: Level, kernel: K) -> K::Output {
                match level {
                    Level::Scalar => kernel.run(Scalar),
                    #[cfg(target_arch = "x86_64")]
                    Level::Avx2(simd) => simd.vectorize(
                        #[inline(always)]
                        || kernel.run(simd),
                    ),
                    #[cfg(target_arch = "x86_64")]
                    Level::Avx512(simd) => simd.vectorize(
                        #[inline(always)]
                        || kernel.run(simd),
                    ),
                    #[cfg(target_arch = "aarch64")]
                    Level::Neon(simd) => simd.vectorize(
                        #[inline(always)]
                        || kernel.run(simd),
                    ),
                }
            }
        }
    };
}

real!(f32);
real!(f64);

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
    fn complex_sum(self, a: Self::Vector) -> Complex<T>;
    fn complex_mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector;

    /// The complex `(re + i·im) · b + sum`, where `re` and `im` are splats.
    #[inline(always)]
    fn scalar_mul_add(self, [re, im]: [Self::Vector; 2], b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        self.mul_add(re, b, self.mul_add(im, self.times_i(b), sum))
    }

    /// Stores past the caches, where the processor can and `target` is aligned. [`fence`] must follow.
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

macro_rules! scalar_lanes {
    ($float:ty) => {
        impl Lanes<$float> for Scalar {
            type Vector = Complex<$float>;
            const REGISTERS: usize = 16;

            inline_always! {
                fn splat(self, value: $float) -> Self::Vector { Complex::new(value, value) }
                fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector { a + b }
                fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                    Complex::new(a.re * b.re, a.im * b.im)
                }
                fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                    Complex::new(a.re * b.re, a.im * b.im) + sum
                }
                fn swap(self, a: Self::Vector) -> Self::Vector { Complex::new(a.im, a.re) }
                fn conjugate(self, a: Self::Vector) -> Self::Vector { a.conj() }
                fn magnitude(self, a: Self::Vector) -> Self::Vector { self.splat(a.re.abs().max(a.im.abs())) }
                fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                    Complex::new(a.re.max(b.re), a.im.max(b.im))
                }
                fn min_unless_zero(self, smallest: Self::Vector, a: Self::Vector) -> Self::Vector {
                    let pick = |smallest: $float, a: $float| if a != 0.0 && a < smallest { a } else { smallest };
                    Complex::new(pick(smallest.re, a.re), pick(smallest.im, a.im))
                }
                fn largest_lane(self, a: Self::Vector) -> $float { a.re.max(a.im) }
                fn smallest_lane(self, a: Self::Vector) -> $float { a.re.min(a.im) }
                fn complex_sum(self, a: Self::Vector) -> Complex<$float> { a }
                fn complex_mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                    a * b + sum
                }
            }
        }
    };
}

macro_rules! inline_always {
    ($($function:item)*) => { $(#[inline(always)] $function)* };
}

/// One complex number at a time. Unlike pulp's fallback, it never emulates a fused multiply-add.
#[derive(Clone, Copy)]
struct Scalar;

scalar_lanes!(f32);
scalar_lanes!(f64);

/// Implements [`Lanes`] by pulp's functions for one precision, with any overrides.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! pulp_lanes {
    ($simd:ty, f32 $($overrides:tt)*) => {
        pulp_lanes!(@ $simd, f32, f32s, splat_f32s add_f32s mul_f32s mul_add_f32s swap_re_im_c32s conj_c32s
            abs_f32s max_f32s min_f32s equal_f32s select_f32s reduce_max_f32s reduce_min_f32s reduce_sum_c32s
            mul_add_c32s; $($overrides)*);
    };
    ($simd:ty, f64 $($overrides:tt)*) => {
        pulp_lanes!(@ $simd, f64, f64s, splat_f64s add_f64s mul_f64s mul_add_f64s swap_re_im_c64s conj_c64s
            abs_f64s max_f64s min_f64s equal_f64s select_f64s reduce_max_f64s reduce_min_f64s reduce_sum_c64s
            mul_add_c64s; $($overrides)*);
    };
    (@ $simd:ty, $float:ty, $vector:ident, $splat:ident $add:ident $mul:ident $mul_add:ident $swap:ident $conj:ident
        $abs:ident $max:ident $min:ident $equal:ident $select:ident $largest:ident $smallest:ident $sum:ident
        $complex_mul_add:ident; $($overrides:tt)*) => {
        const _: () = {
            use pulp::Simd;

            impl Lanes<$float> for $simd {
                type Vector = <Self as Simd>::$vector;
                const REGISTERS: usize = Self::REGISTER_COUNT;

                inline_always! {
                    fn splat(self, value: $float) -> Self::Vector { self.$splat(value) }
                    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector { self.$add(a, b) }
                    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector { self.$mul(a, b) }
                    fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                        self.$mul_add(a, b, sum)
                    }
                    fn swap(self, a: Self::Vector) -> Self::Vector { self.$swap(a) }
                    fn conjugate(self, a: Self::Vector) -> Self::Vector { self.$conj(a) }
                    fn magnitude(self, a: Self::Vector) -> Self::Vector {
                        let parts = self.$abs(a);
                        self.$max(parts, self.$swap(parts))
                    }
                    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector { self.$max(a, b) }
                    fn min_unless_zero(self, smallest: Self::Vector, a: Self::Vector) -> Self::Vector {
                        self.$select(self.$equal(a, self.$splat(0.0)), smallest, self.$min(smallest, a))
                    }
                    fn largest_lane(self, a: Self::Vector) -> $float { self.$largest(a) }
                    fn smallest_lane(self, a: Self::Vector) -> $float { self.$smallest(a) }
                    fn complex_sum(self, a: Self::Vector) -> Complex<$float> { self.$sum(a) }
                    fn complex_mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                        self.$complex_mul_add(a, b, sum)
                    }
                    $($overrides)*
                }
            }
        };
    };
}

#[cfg(target_arch = "aarch64")]
pulp_lanes!(pulp::aarch64::Neon, f32);
#[cfg(target_arch = "aarch64")]
pulp_lanes!(pulp::aarch64::Neon, f64);

#[cfg(target_arch = "x86_64")]
macro_rules! x86_lanes {
    ($simd:ty, $float:ident, $feature:ident.$mul_add_sub:ident, $stream:ident) => {
        pulp_lanes! { $simd, $float
            // Each instruction negates the sum's real parts, so two in a row need no change of sign.
            fn scalar_mul_add(self, [re, im]: [Self::Vector; 2], b: Self::Vector, sum: Self::Vector) -> Self::Vector {
                use bytemuck::cast;
                let inner = self.$feature.$mul_add_sub(cast(im), cast(Lanes::<$float>::swap(self, b)), cast(sum));
                cast(self.$feature.$mul_add_sub(cast(re), cast(b), inner))
            }

            #[allow(unsafe_code)]
            fn stream(self, target: &mut [Complex<$float>], a: Self::Vector) {
                let target = &mut target[..<Self as Lanes<$float>>::WIDTH];
                if target.as_ptr().addr() % size_of::<Self::Vector>() != 0 {
                    return self.store(target, a);
                }
                // SAFETY: `self` proves that the instruction exists, and `target` is one aligned vector.
                unsafe { std::arch::x86_64::$stream(target.as_mut_ptr().cast(), bytemuck::cast(a)) }
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
const _: () = {
    x86_lanes!(V3, f32, fma._mm256_fmaddsub_ps, _mm256_stream_ps);
    x86_lanes!(V3, f64, fma._mm256_fmaddsub_pd, _mm256_stream_pd);
    x86_lanes!(V4, f32, avx512f._mm512_fmaddsub_ps, _mm512_stream_ps);
    x86_lanes!(V4, f64, avx512f._mm512_fmaddsub_pd, _mm512_stream_pd);
};

/// Completes this thread's [`Lanes::stream`] stores.
#[inline(always)]
#[allow(unsafe_code, unused_unsafe)]
pub(super) fn fence() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

/// Hints that the cache line at `address`, which need not be valid, will soon be read.
#[inline(always)]
#[allow(unsafe_code, unused_unsafe)]
pub(super) fn prefetch<E>(address: *const E) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    let _ = address;
}

/// [`Extremes`] in registers.
pub(super) struct Gauge<T: Float, L: Lanes<T>> {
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
