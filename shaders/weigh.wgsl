// effect · matrix · state for many trials, from the histories of a forward and a backward sweep. A team owns one trial.

struct Job {
    width: u32,
    team_size: u32,
    // The trials of this dispatch.
    first: u32,
    end: u32,
}

// Where the state starts in `states` and the effect in `effects`, and the position of the matrix.
struct Places {
    state: u32,
    effect: u32,
    matrix: u32,
}

struct Weight {
    mantissa: word,
    exponent_low: word,
    exponent_high: word,
    may_have_underflowed: word,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(2) var<storage, read> states: array<word>;
@group(0) @binding(3) var<storage, read> effects: array<word>;
@group(0) @binding(4) var<storage, read> trials: array<Places>;
@group(0) @binding(5) var<storage, read_write> weights: array<Weight>;

fn operand(at: u32) -> real {
    return real_of(states[at]);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let team_size = opaque(job.team_size, group);
    let trial = job.first + (group.x * THREADS + lane) / team_size;
    let live = trial < job.end;
    let places = trials[min(trial, job.end - 1u)];
    let matrix = matrix_at(places.matrix);
    let width = select(0u, job.width, live);
    let mantissa = weigh(Trial(matrix, places.state, real(1), width, places.effect), lane, team_size);
    let is_doubtful = over_team(real(may_have_underflowed), false, lane, team_size) != real(0);

    if live && lane % team_size == 0u {
        let of_state = long(u32(states[places.state + width]), u32(states[places.state + width + 1u]));
        let of_effect = long(u32(effects[places.effect + width]), u32(effects[places.effect + width + 1u]));
        let of_matrix = saturating_add(exponent_of_matrix(matrix), widen(-LIFT));
        let exponent = saturating_add(saturating_add(of_state, of_effect), of_matrix);
        weights[trial] = Weight(word_of(mantissa), word(exponent.x), word(exponent.y), word(is_doubtful));
    }
}
