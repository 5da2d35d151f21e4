// Joins the legs of a record that were swept side by side. A workgroup owns one record, and an invocation one entry.
//
// Each leg has become a matrix, whose columns are the basis vectors after its steps. Every column has its own exponent,
// so a leg that favours one state by any factor loses nothing of the others.

struct Job {
    width: u32,
    legs: u32,
    // Where the state starts in `entries`, and which of its levels is its own.
    source: u32,
    turn: u32,
    // The same for the columns, [records, legs, width].
    column_source: u32,
    column_turn: u32,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(1) var<storage, read> columns: array<real>;
@group(0) @binding(2) var<storage, read_write> column_tallies: array<Tally>;
// The state before all legs, and afterwards that after them.
@group(0) @binding(3) var<storage, read_write> entries: array<real>;
@group(0) @binding(4) var<storage, read_write> tallies: array<Tally>;
// These receive the state before each leg, [records, legs]. They are zero.
@group(0) @binding(5) var<storage, read_write> starts: array<real>;
@group(0) @binding(6) var<storage, read_write> start_tallies: array<Tally>;

// Of each column times its entry of the state: whether it is not zero, its exponent, and its factor at the common one.
var<workgroup> counts: array<u32, THREADS>;
var<workgroup> exponents: array<long, THREADS>;
var<workgroup> factors: array<real, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let width = opaque(job.width, group);
    let record = group.x;
    let live = lane < width;
    // Spare invocations repeat the work of the last, and store nothing.
    let index = min(lane, width - 1u);
    let level = atomicLoad(&tallies[record].levels[job.turn]);
    var entry = entries[job.source + record * width + index] * normaliser(level);
    var exponent = saturating_add(tallies[record].exponent, widen(exponent_of(level)));
    var may_have_underflowed = false;

    for (var leg = record * job.legs; leg < (record + 1u) * job.legs; leg++) {
        let entry_level = level_of(abs(entry));
        if live {
            starts[leg * width + index] = entry;
            atomicMax(&start_tallies[leg].levels[0], entry_level);
        }
        if lane == 0u {
            start_tallies[leg].exponent = exponent;
        }
        let column = leg * width + index;
        let column_level = atomicLoad(&column_tallies[column].levels[job.column_turn]);
        let is_used = entry_level != 0u;
        let is_counted = is_used & (column_level != 0u);
        let levels = widen(exponent_of(column_level) + exponent_of(entry_level));
        let own_exponent = saturating_add(column_tallies[column].exponent, levels);
        may_have_underflowed |= is_used & (atomicLoad(&column_tallies[column].may_have_underflowed) != 0u);
        counts[lane] = u32(is_counted);
        exponents[lane] = select(MOST_NEGATIVE, own_exponent, is_counted);
        workgroupBarrier();

        var top = MOST_NEGATIVE;
        for (var other = 0u; other < width; other++) {
            top = larger(top, exponents[other]);
        }
        let factor = entry * normaliser(entry_level) * normaliser(column_level);
        factors[lane] = select(real(0), lowered(factor, below(own_exponent, top)), is_counted);
        workgroupBarrier();

        var sum = real(0);
        var largest_term = real(0);
        var is_reached = false;
        for (var other = 0u; other < width; other++) {
            let of_column = columns[job.column_source + (leg * width + other) * width + index];
            let term = of_column * factors[other];
            sum += term;
            largest_term = max(largest_term, abs(term));
            is_reached |= (of_column != real(0)) & (counts[other] != 0u);
        }
        may_have_underflowed |= is_reached & (largest_term < ldexp(real(1), -i32(UNSAFE_DEPTH)));
        entry = sum;
        exponent = saturating_add(exponent, select(top, long(), all(top == MOST_NEGATIVE)));
        workgroupBarrier();
    }

    // Every invocation has read the state that is now replaced.
    storageBarrier();
    let next_turn = turn_after(job.turn);
    if live {
        entries[job.source + record * width + index] = entry;
        atomicMax(&tallies[record].levels[next_turn], level_of(abs(entry)));
    }
    if lane == 0u {
        tallies[record].exponent = exponent;
        atomicStore(&tallies[record].levels[turn_after(next_turn)], 0u);
    }
    if may_have_underflowed {
        atomicStore(&tallies[record].may_have_underflowed, 1u);
    }
}
