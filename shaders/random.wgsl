// Draws from a counter-based generator: the host's `uniform` and `choose`. A kernel supplies `weight_of`.

// With the number of a shot, all that its random number for one digit depends on.
struct Key {
    seed: long,
    first_shot: long,
    name: long,
    write: long,
}

// SplitMix64's finaliser.
fn mixed(state: long, part: long) -> long {
    var bits = wrapping_add(state ^ part, long(0x7f4a7c15u, 0x9e3779b9u));
    bits = wrapping_multiply(bits ^ shifted_right(bits, 30u), long(0x1ce4e5b9u, 0xbf58476du));
    bits = wrapping_multiply(bits ^ shifted_right(bits, 27u), long(0x133111ebu, 0x94d049bbu));
    return bits ^ shifted_right(bits, 31u);
}

fn random_fraction(key: Key, shot: u32) -> real {
    let of_shot = mixed(mixed(key.seed, long()), wrapping_add(key.first_shot, long(shot, 0u)));
    return fraction_of(mixed(mixed(of_shot, key.name), key.write));
}

struct Drawn {
    value: u32,
    // Never 0, so that it can be divided by.
    probability: real,
    // The share of the weights that was not real and non-negative.
    irregularity: real,
}

// A value of weight 0 is never drawn, unless all are.
fn draw(key: Key, shot: u32, size: u32) -> Drawn {
    var kept = real(0);
    var lost = real(0);
    for (var value = 0u; value < size; value++) {
        let weight = weight_of(shot, value);
        kept += max(weight.x, real(0));
        lost += abs(weight.y) - min(weight.x, real(0));
    }
    let threshold = random_fraction(key, shot) * kept;
    var drawn = Drawn();
    var so_far = real(0);
    for (var value = 0u; value < size; value++) {
        let weight = weight_of(shot, value).x;
        if (weight > real(0)) & (so_far <= threshold) {
            drawn.value = value;
            drawn.probability = weight / kept;
            so_far += weight;
        }
    }
    drawn.probability = max(drawn.probability, real(0x1p-100));
    if lost > real(0) {
        drawn.irregularity = lost / (kept + lost);
    }
    return drawn;
}
