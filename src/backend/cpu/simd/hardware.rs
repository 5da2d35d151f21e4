//! [`Lanes`] for AVX2, AVX-512 and NEON.

use num_complex::Complex;

use super::lanes::{Lanes, inline_always};

/// Implements [`Lanes`] by pulp's functions for one precision, with any overrides.
macro_rules! pulp_lanes {
    ($simd:ty, f32 $($overrides:tt)*) => {
        pulp_lanes!(@ $simd, f32, f32s, splat_f32s add_f32s mul_f32s mul_add_f32s swap_re_im_c32s conj_c32s
            abs_f32s max_f32s min_f32s equal_f32s select_f32s reduce_max_f32s reduce_min_f32s reduce_sum_c32s
            splat_c32s mul_add_c32s; $($overrides)*);
    };
    ($simd:ty, f64 $($overrides:tt)*) => {
        pulp_lanes!(@ $simd, f64, f64s, splat_f64s add_f64s mul_f64s mul_add_f64s swap_re_im_c64s conj_c64s
            abs_f64s max_f64s min_f64s equal_f64s select_f64s reduce_max_f64s reduce_min_f64s reduce_sum_c64s
            splat_c64s mul_add_c64s; $($overrides)*);
    };
    (@ $simd:ty, $float:ty, $vector:ident, $splat:ident $add:ident $mul:ident $mul_add:ident $swap:ident $conj:ident
        $abs:ident $max:ident $min:ident $equal:ident $select:ident $largest:ident $smallest:ident $sum:ident
        $complex_splat:ident $complex_mul_add:ident; $($overrides:tt)*) => {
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
                        // Not pulp's `abs_max`, which drops an `abs` in f32 with AVX2.
                        let parts = self.$abs(a);
                        self.$max(parts, self.$swap(parts))
                    }
                    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector { self.$max(a, b) }
                    fn min_unless_zero(self, smallest: Self::Vector, a: Self::Vector) -> Self::Vector {
                        self.$select(self.$equal(a, self.$splat(0.0)), smallest, self.$min(smallest, a))
                    }
                    fn largest_lane(self, a: Self::Vector) -> $float { self.$largest(a) }
                    fn smallest_lane(self, a: Self::Vector) -> $float { self.$smallest(a) }
                    fn complex_splat(self, value: Complex<$float>) -> Self::Vector { self.$complex_splat(value) }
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
    use pulp::x86::{V3, V4};

    x86_lanes!(V3, f32, fma._mm256_fmaddsub_ps, _mm256_stream_ps);
    x86_lanes!(V3, f64, fma._mm256_fmaddsub_pd, _mm256_stream_pd);
    x86_lanes!(V4, f32, avx512f._mm512_fmaddsub_ps, _mm512_stream_ps);
    x86_lanes!(V4, f64, avx512f._mm512_fmaddsub_pd, _mm512_stream_pd);
};
