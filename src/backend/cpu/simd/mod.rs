//! Vectors of interleaved complex numbers, and the choice of instruction set at run time.

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod hardware;
mod lanes;
mod scalar;

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

pub(super) use self::lanes::{Gauge, Lanes, unrolled};
use self::scalar::Scalar;
use super::float::Float;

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
