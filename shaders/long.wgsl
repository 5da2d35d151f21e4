// 64-bit integers, which not every adapter has, as (low word, high word).

alias long = vec2<u32>;

const MOST_NEGATIVE = long(0u, 0x80000000u);

fn widen(value: i32) -> long {
    return bitcast<long>(vec2(value, value >> 31u));
}

fn wrapping_add(a: long, b: long) -> long {
    let low = a.x + b.x;
    return long(low, a.y + b.y + u32(low < a.x));
}

fn saturating_add(a: long, b: long) -> long {
    let sum = wrapping_add(a, b);
    let overflowed = ((a.y ^ sum.y) & (b.y ^ sum.y)) >> 31u != 0u;
    return select(sum, select(~MOST_NEGATIVE, MOST_NEGATIVE, a.y >> 31u != 0u), overflowed);
}

fn larger(a: long, b: long) -> long {
    return select(a, b, (bitcast<i32>(a.y) < bitcast<i32>(b.y)) | ((a.y == b.y) & (a.x < b.x)));
}

// `exponent − top`, where `top` is the larger. It stops far past the range of any precision.
fn below(exponent: long, top: long) -> i32 {
    const FARTHEST = 1u << 16u;
    let distance = wrapping_add(wrapping_add(top, ~exponent), long(1u, 0u));
    return -i32(select(FARTHEST, min(distance.x, FARTHEST), distance.y == 0u));
}

fn wrapping_multiply(a: long, b: long) -> long {
    let a_halves = vec2(a.x & 0xffffu, a.x >> 16u);
    let by_low = a_halves * (b.x & 0xffffu);
    let by_high = a_halves * (b.x >> 16u);
    let middle = (by_low.x >> 16u) + (by_low.y & 0xffffu) + (by_high.x & 0xffffu);
    let carried = by_high.y + (by_low.y >> 16u) + (by_high.x >> 16u) + (middle >> 16u);
    return long(a.x * b.x, carried + a.x * b.y + a.y * b.x);
}

// For 1 to 31 bits.
fn shifted_right(a: long, bits: u32) -> long {
    return long((a.x >> bits) | (a.y << (32u - bits)), a.y >> bits);
}
