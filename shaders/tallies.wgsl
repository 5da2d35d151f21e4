// The scale of one vector of a sweep. A vector is normalised as it is read, by the level that the step before found.

struct Tally {
    // The power of two that multiplies the vector.
    exponent: long,
    // Of its largest entry. One is being read, one found and one cleared, so that one barrier a step is enough.
    levels: array<atomic<u32>, 3>,
    may_have_underflowed: atomic<u32>,
}

fn turn_after(turn: u32) -> u32 {
    return select(turn + 1u, 0u, turn == 2u);
}
