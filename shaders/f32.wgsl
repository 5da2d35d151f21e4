// All that is particular to single precision.

alias real = f32;

// The `binary_exponent` of the smallest normal number.
const LOWEST_EXPONENT = -125;

// The e with 2^(e−1) ≤ size < 2^e.
fn binary_exponent(size: real) -> i32 {
    return frexp(size).exp;
}

// What a buffer holds if it mixes indices and numbers.
alias word = u32;

fn real_of(stored: word) -> real {
    return bitcast<f32>(stored);
}

fn word_of(number: real) -> word {
    return bitcast<u32>(number);
}

// A number in (0, 1) from the highest of 64 random bits: the middle of the interval that they choose.
fn fraction_of(bits: vec2<u32>) -> real {
    return (real(bits.y >> 9u) + 0.5) * 0x1p-23;
}
