// Weighs the vector that a matrix makes. A team of neighbouring invocations shares its rows.
//
// A kernel supplies `effects`, a history as `sweep.wgsl` keeps it.

// A weight is this many powers of two too large, so that it keeps the product of two very small entries.
const LIFT = i32(UNSAFE_DEPTH) - 12;
// In place of an effect: the weight is the squared norm.
const NO_EFFECT = 0xffffffffu;

var<workgroup> parts: array<real, THREADS>;

// The sum over a team, or else its largest value, for every member. The size of a team is a power of two.
fn over_team(own: real, is_sum: bool, lane: u32, team_size: u32) -> real {
    parts[lane] = own;
    for (var half = team_size / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if lane % team_size < half {
            parts[lane] = select(max(parts[lane], parts[lane + half]), parts[lane] + parts[lane + half], is_sum);
        }
    }
    workgroupBarrier();
    let whole = parts[lane - lane % team_size];
    workgroupBarrier();
    return whole;
}

// A matrix on a vector of `width` entries from `source` on, which `factor` normalises.
struct Trial {
    matrix: u32,
    source: u32,
    factor: real,
    width: u32,
    // Where its effect starts in `effects`.
    effect: u32,
}

fn weigh(trial: Trial, lane: u32, team_size: u32) -> real {
    var part = real(0);
    for (var row = lane % team_size; row < trial.width; row += team_size) {
        let entry = row_times(trial.matrix, row, trial.source, trial.factor);
        var partner = entry;
        if trial.effect != NO_EFFECT {
            partner = real_of(effects[trial.effect + row]);
        }
        part += entry * (partner * ldexp(real(1), LIFT));
        check_depth(trial.matrix, operand(trial.source + row) * trial.factor);
    }
    return over_team(part, true, lane, team_size);
}
