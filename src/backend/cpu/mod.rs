//! The CPU backend: SIMD kernels on all cores.
