// All that is particular to double precision.

enable wgpu_f64;

alias real = f64;

// The `binary_exponent` of the smallest normal number.
const LOWEST_EXPONENT = -1021;

// The e with 2^(e−1) ≤ size < 2^e, to within a rounding to f32, for sizes below 2^127. wgpu's `frexp` of an f64
// needs 64-bit integers, so this lifts small sizes into the range of f32.
fn binary_exponent(size: real) -> i32 {
    var lifted = size;
    var exponent = 0;
    lift(&lifted, &exponent, 512);
    lift(&lifted, &exponent, 256);
    lift(&lifted, &exponent, 128);
    lift(&lifted, &exponent, 64);
    return exponent + frexp(f32(lifted)).exp;
}

fn lift(size: ptr<function, real>, exponent: ptr<function, i32>, bits: i32) {
    let raised = *size * ldexp(real(1), bits);
    let small = raised < real(1);
    *size = select(*size, raised, small);
    *exponent -= select(0, bits, small);
}

// What a buffer holds if it mixes indices and numbers. Making an f64 from its bits would need 64-bit integers.
alias word = f64;

fn real_of(stored: word) -> real {
    return stored;
}

fn word_of(number: real) -> word {
    return number;
}

// A number in [0, 1) from the highest 53 of 64 random bits, exactly as on the host.
fn fraction_of(bits: vec2<u32>) -> real {
    return (real(bits.y) + real(bits.x >> 11u) * 0x1p-21) * 0x1p-32;
}
