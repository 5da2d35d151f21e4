// One slot of the table that holds every buffer's scale.

// The entries of a buffer are to be multiplied by two to the power (exponent_low, exponent_high).
struct Scale {
    exponent_low: atomic<u32>,
    exponent_high: atomic<u32>,
    // The level of the largest entry.
    largest: atomic<u32>,
    // The negated level of the smallest entry that is not zero: both extremes start at 0 and only grow.
    smallest: atomic<u32>,
}

// The slot whose first word is set when a product may have underflowed.
const UNDERFLOW_SLOT = 0u;
