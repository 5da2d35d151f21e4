// Complex numbers and powers of two, in either precision.
//
// The host puts `f32.wgsl` or `f64.wgsl` before this file, and a kernel after it. It also unrolls the kernel: a line
// with `$r` is written once for each of ROWS, and a line with `$c` once for each of COLUMNS. A block whose opening
// line ends in `// for each $t` is written once for each of UNROLLED_TERMS.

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

// Two complex numbers side by side.
fn multiply_add_pair(sums: vec4<real>, a: complex, pair: vec4<real>) -> vec4<real> {
    return vec4(multiply_add(sums.xy, a, pair.xy), multiply_add(sums.zw, a, pair.zw));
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

// `value · 2^exponent`, for an exponent that is not positive. It takes two steps, as that power may itself be too small.
fn lowered(value: real, exponent: i32) -> real {
    let half = max(exponent / 2, LOWEST_EXPONENT);
    let rest = max(exponent - half, LOWEST_EXPONENT);
    return select(real(0), value * ldexp(real(1), half) * ldexp(real(1), rest), exponent >= 2 * LOWEST_EXPONENT);
}
