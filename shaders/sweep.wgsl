// Steps of `state ← matrix · state` on many real vectors. An invocation owns one entry of one vector.
//
// Where a workgroup holds whole vectors, one dispatch takes them through many steps. Longer vectors take one step a
// dispatch, and so does each pass of a series. A vector is normalised as it is read, by the level that the step before
// found.

struct Job {
    width: u32,
    vectors: u32,
    // The invocations of a workgroup that have an entry.
    entries_per_group: u32,
    steps: u32,
    // This dispatch's first step among the `symbols_each` of a vector.
    first_step: u32,
    symbols_each: u32,
    // Where in `entries` the history `[vectors, symbols_each, width + 1]` starts, or 0 to keep none.
    history: u32,
    flags: u32,
    // Where the work vectors start in `entries`. Over several steps, `source` and `result` take turns.
    source: u32,
    result: u32,
    start: u32,
    // Which of a vector's levels is that of `start`.
    turn: u32,
    // The symbols whose matrices `table` holds. Vectors with other symbols are left to other dispatches.
    first_matrix: u32,
    matrix_count: u32,
    // The weights of the product, and of this entry of `source`, `result` and `start`.
    @align(32) weights: vec4<real>,
}

// Without this flag, a later pass of the same series finishes the step.
const COMPLETES_STEP = 1u;
const SKIP = 0xffffffffu;
// A history holds this many low bits of each exponent, which any precision stores exactly.
const EXPONENT_MASK = 0x7fffffu;

struct Tally {
    // The power of two that normalising has taken out of the vector so far.
    exponent: vec2<u32>,
    // Of its largest entry. One is being read, one found and one cleared, so that one barrier a step is enough.
    levels: array<atomic<u32>, 3>,
    may_have_underflowed: atomic<u32>,
}

@group(0) @binding(0) var<uniform> job: Job;
// Where each matrix starts. There stand its rows, its columns if it is dense or else 0, and how many powers of two
// below 1 its smallest entry is. A dense matrix follows column by column. A sparse one has where each row starts and
// the last ends, and then each entry's column and value.
@group(0) @binding(1) var<storage, read> table: array<word>;
@group(0) @binding(2) var<storage, read> symbols: array<u32>;
@group(0) @binding(3) var<storage, read_write> entries: array<real>;
@group(0) @binding(4) var<storage, read_write> tallies: array<Tally>;

// One row of a matrix times the vector that starts at `source`, times `factor`.
fn row_times(matrix: u32, row: u32, source: u32, factor: real) -> real {
    let rows = u32(table[matrix]);
    let columns = u32(table[matrix + 1u]);
    var sum = real(0);
    if row >= rows {
        return sum;
    }
    let first = matrix + 3u + row;
    if columns != 0u {
        for (var column = 0u; column < columns; column++) {
            sum += real_of(table[first + column * rows]) * (entries[source + column] * factor);
        }
        return sum;
    }
    let end = matrix + u32(table[first + 1u]);
    for (var at = matrix + u32(table[first]); at < end; at += 2u) {
        sum += real_of(table[at + 1u]) * (entries[source + u32(table[at])] * factor);
    }
    return sum;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let steps = opaque(job.steps, group);
    let history = opaque(job.history, group);
    let completes = (opaque(job.flags, group) & COMPLETES_STEP) != 0u;
    let place = group.x * job.entries_per_group + lane;
    let vector = place / job.width;
    let index = place - vector * job.width;
    let live = lane < job.entries_per_group && vector < job.vectors;

    var source = opaque(job.source, group);
    var result = job.result;
    var start = job.start;
    var turn = job.turn;
    var deepest = 0;
    for (var step = 0u; step < steps; step++) {
        let next_turn = select(turn + 1u, 0u, turn == 2u);
        let cell = vector * job.symbols_each + job.first_step + step;
        let symbol = symbols[select(0u, cell, live)];
        let in_table = select(symbol - job.first_matrix < job.matrix_count, job.first_matrix == 0u, symbol == SKIP);
        if live && in_table {
            let level = atomicLoad(&tallies[vector].levels[turn]);
            let factor = normaliser(level);
            let of_start = entries[start + place] * factor;
            var sum = of_start;
            if symbol != SKIP {
                // Later passes of a series read what the earlier ones have normalised.
                let source_factor = select(real(1), factor, source == start);
                let of_source = entries[source + place] * source_factor;
                let of_result = select(real(0), entries[result + place], job.weights.z != real(0));
                let matrix = u32(table[symbol - job.first_matrix]);
                let product = row_times(matrix, index, source + place - index, source_factor);
                sum = dot(job.weights, vec4(product, of_source, of_result, of_start));
                let depth = i32(table[matrix + 2u]) - exponent_of(level_of(abs(of_source)));
                deepest = max(deepest, select(0, depth, entries[source + place] != real(0)));
            }
            entries[result + place] = sum;
            let recorded = history + cell * (job.width + 1u);
            if completes {
                atomicMax(&tallies[vector].levels[next_turn], level_of(abs(sum)));
                if history != 0u {
                    entries[recorded + index] = of_start;
                }
            }
            if completes && index == 0u {
                let exponent = saturating_add(tallies[vector].exponent, widen(exponent_of(level)));
                tallies[vector].exponent = exponent;
                atomicStore(&tallies[vector].levels[select(next_turn + 1u, 0u, next_turn == 2u)], 0u);
                if history != 0u {
                    entries[recorded + job.width] = real(exponent.x & EXPONENT_MASK);
                }
            }
        }
        start = result;
        result = source;
        source = start;
        turn = next_turn;
        storageBarrier();
    }
    if live && deepest >= i32(UNSAFE_DEPTH) {
        atomicStore(&tallies[vector].may_have_underflowed, 1u);
    }
}
