// Steps of `state ← matrix · state` on many real vectors. An invocation owns one entry of one vector.
//
// Where a workgroup holds whole vectors, one dispatch takes them through many steps. Longer vectors take one step a
// dispatch, and so does each pass of a series.

struct Job {
    width: u32,
    vectors: u32,
    // The invocations of a workgroup that have an entry.
    entries_per_group: u32,
    steps: u32,
    // This dispatch's first step among the `symbols_each` of a vector.
    first_step: u32,
    symbols_each: u32,
    // Where in `cells` the history starts, or 0 to keep none.
    history: u32,
    // If 0, a later pass of the same series finishes the step.
    completes_step: u32,
    // Where the work vectors start in `entries`. Over several steps, `source` and `result` take turns.
    source: u32,
    result: u32,
    start: u32,
    // Which of a vector's levels is that of `start`.
    turn: u32,
    // The symbols whose matrices `table` holds. Vectors with other symbols are left to other dispatches.
    first_matrix: u32,
    matrix_count: u32,
    // How many neighbouring vectors have the same symbols.
    vectors_per_row: u32,
    // The weights of the product, and of this entry of `source`, `result` and `start`.
    @align(32) weights: vec4<real>,
}

const SKIP = 0xffffffffu;

@group(0) @binding(0) var<uniform> job: Job;
// A cell is one step of one vector. Here are the symbol of each and then its history: the vector before the step, and
// the two words of its exponent. They share a buffer because some devices bind only four.
@group(0) @binding(2) var<storage, read_write> cells: array<word>;
@group(0) @binding(3) var<storage, read_write> entries: array<real>;
@group(0) @binding(4) var<storage, read_write> tallies: array<Tally>;

fn operand(at: u32) -> real {
    return entries[at];
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let steps = opaque(job.steps, group);
    let history = opaque(job.history, group);
    let completes = opaque(job.completes_step, group) != 0u;
    let place = group.x * job.entries_per_group + lane;
    let vector = place / job.width;
    let index = place - vector * job.width;
    let live = lane < job.entries_per_group && vector < job.vectors;
    let first_cell = vector / job.vectors_per_row * job.symbols_each + job.first_step;

    var source = opaque(job.source, group);
    var result = job.result;
    var start = job.start;
    var turn = job.turn;
    for (var step = 0u; step < steps; step++) {
        let next_turn = turn_after(turn);
        let cell = first_cell + step;
        let symbol = u32(cells[select(0u, cell, live)]);
        let in_table = select(symbol - job.first_matrix < job.matrix_count, job.first_matrix == 0u, symbol == SKIP);
        if live && in_table {
            let level = atomicLoad(&tallies[vector].levels[turn]);
            let factor = normaliser(level);
            let of_start = entries[start + place] * factor;
            var sum = of_start;
            var of_matrix = long();
            if symbol != SKIP {
                // Later passes of a series read what the earlier ones have normalised.
                let source_factor = select(real(1), factor, source == start);
                let of_source = entries[source + place] * source_factor;
                let of_result = select(real(0), entries[result + place], job.weights.z != real(0));
                let matrix = matrix_at(symbol - job.first_matrix);
                let product = row_times(matrix, index, source + place - index, source_factor);
                sum = dot(job.weights, vec4(product, of_source, of_result, of_start));
                of_matrix = exponent_of_matrix(matrix);
                check_depth(matrix, of_source);
            }
            entries[result + place] = sum;
            let recorded = history + cell * (job.width + 2u);
            if completes {
                atomicMax(&tallies[vector].levels[next_turn], level_of(abs(sum)));
                if history != 0u {
                    cells[recorded + index] = word_of(of_start);
                }
            }
            if completes && index == 0u {
                let exponent = saturating_add(tallies[vector].exponent, widen(exponent_of(level)));
                tallies[vector].exponent = saturating_add(exponent, of_matrix);
                atomicStore(&tallies[vector].levels[turn_after(next_turn)], 0u);
                if history != 0u {
                    cells[recorded + job.width] = word(exponent.x);
                    cells[recorded + job.width + 1u] = word(exponent.y);
                }
            }
        }
        start = result;
        result = source;
        source = start;
        turn = next_turn;
        storageBarrier();
    }
    if may_have_underflowed {
        atomicStore(&tallies[vector].may_have_underflowed, 1u);
    }
}
