// Many steps of `state ← matrix · state` on many rows. An invocation owns one entry of one row's state, and the
// states of a workgroup's rows stay in its memory, normalised at every step.

struct Job {
    dimension: u32,
    rows: u32,
    steps: u32,
    // Where in `states` the history `[rows, steps, dimension]` starts, or 0 to keep none.
    history: u32,
}

struct Tally {
    // The power of two that normalising has taken out of the state so far.
    exponent: vec2<u32>,
    may_have_underflowed: atomic<u32>,
}

// A symbol is the index of its matrix, and above that how many powers of two below 1 its smallest entry is.
const INDEX_BITS = 20u;

@group(0) @binding(0) var<uniform> job: Job;
// Transposed, so that neighbouring invocations read neighbouring entries.
@group(0) @binding(1) var<storage, read> matrices: array<complex>;
@group(0) @binding(2) var<storage, read> symbols: array<u32>;
@group(0) @binding(3) var<storage, read_write> states: array<complex>;
@group(0) @binding(4) var<storage, read_write> tallies: array<Tally>;

// Steps take turns with two copies of the states, and three of each state's highest level (one being found, one
// being read, one being cleared), so that one barrier a step is enough.
var<workgroup> shared_states: array<complex, 2u * THREADS>;
var<workgroup> levels: array<atomic<u32>, 3u * THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let size = opaque(job.dimension, group);
    let steps = opaque(job.steps, group);
    let history = opaque(job.history, group);
    let rows_per_group = THREADS / size;
    let row = group.x * rows_per_group + lane / size;
    let index = lane % size;
    let first_lane = lane - index;
    let live = lane < rows_per_group * size && row < job.rows;

    var entry = complex();
    if live {
        entry = states[row * size + index];
    }
    var exponent = 0;
    var deepest = 0u;
    var turn = 0u;
    for (var step = 0u; step < steps; step++) {
        let copy = (step & 1u) * THREADS;
        let next_turn = select(turn + THREADS, 0u, turn == 2u * THREADS);
        let own_level = level_of(size_of(entry));
        shared_states[copy + lane] = entry;
        atomicMax(&levels[turn + first_lane], own_level);
        atomicStore(&levels[next_turn + lane], 0u);
        workgroupBarrier();
        if live {
            let level = atomicLoad(&levels[turn + first_lane]);
            let factor = normaliser(level);
            let symbol = symbols[row * steps + step];
            exponent += exponent_of(level);
            deepest = max(deepest, select(0u, level - own_level + (symbol >> INDEX_BITS), own_level != 0u));
            if history != 0u {
                states[history + (row * steps + step) * size + index] = entry * factor;
            }
            let matrix = (symbol & ((1u << INDEX_BITS) - 1u)) * size * size + index;
            entry = complex();
            for (var k = 0u; k < size; k++) {
                entry = multiply_add(entry, matrices[matrix + k * size], shared_states[copy + first_lane + k] * factor);
            }
        }
        turn = next_turn;
    }

    if live {
        states[row * size + index] = entry;
        atomicOr(&tallies[row].may_have_underflowed, u32(deepest >= UNSAFE_DEPTH));
        if index == 0u {
            tallies[row].exponent = saturating_add(tallies[row].exponent, widen(exponent));
        }
    }
}
