// Complex numbers and powers of two, in either precision.
//
// The host puts `f32.wgsl` or `f64.wgsl` before this file, and a kernel after it. It also unrolls the kernel: a line
// with `$r` is written once for each of ROWS, and a line with `$c` once for each of COLUMNS.

alias complex = vec2<real>;

// Exponents are compared as unsigned "levels", `LEVEL_OF_ONE + exponent`, so that 0 can stand for the number zero.
const LEVEL_OF_ONE = 2048u;

// A product this many powers of two below 1 is within 2^24 of the smallest normal number.
const UNSAFE_DEPTH = u32(-LOWEST_EXPONENT - 24);

// Lavapipe compiles a shader anew for every dispatch if a branch or a loop depends on nothing but uniforms. So
// kernels pass such values through this, with the second coordinate of their workgroup, which is always 0.
fn opaque(value: u32, group: vec3<u32>) -> u32 {
    return value + group.y;
}

fn multiply_add(sum: complex, a: complex, b: complex) -> complex {
    return sum + a.x * b + a.y * complex(-b.y, b.x);
}

fn size_of(value: complex) -> real {
    return max(abs(value.x), abs(value.y));
}

fn level_of(size: real) -> u32 {
    return select(0u, u32(i32(LEVEL_OF_ONE) + max(binary_exponent(size), LOWEST_EXPONENT)), size > real(0));
}

fn exponent_of(level: u32) -> i32 {
    return select(0, i32(level) - i32(LEVEL_OF_ONE), level != 0u);
}

// The power of two that brings numbers of this level into [1/2, 1).
fn normaliser(level: u32) -> real {
    return ldexp(real(1), -exponent_of(level));
}

// 64-bit integers, as (low word, high word).

fn widen(value: i32) -> vec2<u32> {
    return bitcast<vec2<u32>>(vec2(value, value >> 31u));
}

fn saturating_add(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    let low = a.x + b.x;
    let high = a.y + b.y + u32(low < a.x);
    let overflowed = ((a.y ^ high) & (b.y ^ high)) >> 31u != 0u;
    let bound = select(vec2(0xffffffffu, 0x7fffffffu), vec2(0u, 0x80000000u), a.y >> 31u != 0u);
    return select(vec2(low, high), bound, overflowed);
}
