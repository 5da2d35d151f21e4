// Takes the shots of a chain through many steps, and makes their draws on the way. A team owns one shot.
//
// Every member of a team makes the same draws from the same weights, so none has to tell the others.

struct Job {
    width: u32,
    team_size: u32,
    // The shots of this dispatch, and the number of all.
    first_shot: u32,
    end_shot: u32,
    shots: u32,
    first_instruction: u32,
    end_instruction: u32,
    // Where two work vectors start in `entries`. They take turns.
    source: u32,
    result: u32,
    // Which of a vector's levels is its own. It stays so.
    turn: u32,
    // From one shot's effects to the next one's: 0 if all share theirs.
    effect_stride: u32,
    // The largest size of a digit.
    most_trials: u32,
}

const RECALL = 0u;
const DRAW = 1u;
const STEP = 2u;

// As on the host, which explains it. `effect` is where the first shot's effect starts, or NO_EFFECT.
struct Instruction {
    key: Key,
    action: u32,
    code: u32,
    row: u32,
    divisor: u32,
    size: u32,
    place: u32,
    effect: u32,
}

// The probability of all that a shot has drawn, and the largest irregularity among its weights.
struct Chance {
    mantissa: real,
    exponent: real,
    irregularity: real,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(2) var<storage, read> script: array<Instruction>;
@group(0) @binding(3) var<storage, read> effects: array<word>;
@group(0) @binding(4) var<storage, read_write> entries: array<real>;
@group(0) @binding(5) var<storage, read_write> tallies: array<Tally>;
// The position of each code's matrix.
@group(0) @binding(6) var<storage, read> letters: array<u32>;
// [rows, shots].
@group(0) @binding(7) var<storage, read_write> values: array<u32>;
// Each shot's `Chance`, and then [shots, most_trials] weights.
@group(0) @binding(8) var<storage, read_write> notes: array<real>;

const CHANCE_LENGTH = 3u;

fn operand(at: u32) -> real {
    return entries[at];
}

fn place_of_weight(shot: u32, value: u32) -> u32 {
    return job.shots * CHANCE_LENGTH + shot * job.most_trials + value;
}

// The digit that is being drawn: the code with its value 0, its place value, and the exponent of its largest weight.
var<private> first_code: u32;
var<private> place: u32;
var<private> top: long;
var<private> is_squared: bool;

fn exponent_of_weight(value: u32) -> long {
    let exponent = exponent_of_matrix(matrix_at(letters[first_code + value * place]));
    return saturating_add(exponent, select(long(), exponent, is_squared));
}

fn weight_of(shot: u32, value: u32) -> complex {
    return complex(lowered(notes[place_of_weight(shot, value)], below(exponent_of_weight(value), top)), real(0));
}

fn with_draw(chance: Chance, drawn: Drawn) -> Chance {
    let product = chance.mantissa * drawn.probability;
    let level = level_of(product);
    let exponent = chance.exponent + real(exponent_of(level));
    return Chance(product * normaliser(level), exponent, max(chance.irregularity, drawn.irregularity));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let team_size = opaque(job.team_size, group);
    let team = job.first_shot + (group.x * THREADS + lane) / team_size;
    // Spare teams meet every barrier, but have no rows and read no shot's numbers.
    let live = team < job.end_shot;
    let leads = live && lane % team_size == 0u;
    let shot = min(team, job.end_shot - 1u);
    let width = select(0u, job.width, live);
    var source = job.source + shot * job.width;
    var result = job.result + shot * job.width;
    var level = 0u;
    var exponent = long();
    var chance = Chance();
    if live {
        level = atomicLoad(&tallies[shot].levels[job.turn]);
        exponent = tallies[shot].exponent;
        chance = Chance(notes[shot * CHANCE_LENGTH], notes[shot * CHANCE_LENGTH + 1u], notes[shot * CHANCE_LENGTH + 2u]);
    }

    // What the values that this shot has filled in take off the code of the current step.
    var filled_in = 0u;
    for (var at = opaque(job.first_instruction, group); at < job.end_instruction; at++) {
        let instruction = script[at];
        let size = instruction.size;
        let cell = instruction.row * job.shots + shot;
        var value = 0u;
        if instruction.action == RECALL {
            if live {
                value = values[cell] / instruction.divisor % size;
            }
            filled_in += (size - value) * instruction.place;
        } else if instruction.action == DRAW {
            place = instruction.place;
            first_code = instruction.code - filled_in - size * place;
            is_squared = instruction.effect == NO_EFFECT;
            let effect = select(instruction.effect + shot * job.effect_stride, NO_EFFECT, is_squared);
            top = MOST_NEGATIVE;
            for (var tried = 0u; tried < size; tried++) {
                let matrix = matrix_at(letters[first_code + tried * place]);
                let weight = weigh(Trial(matrix, source, normaliser(level), width, effect), lane, team_size);
                top = select(top, larger(top, exponent_of_weight(tried)), weight != real(0));
                if leads {
                    notes[place_of_weight(shot, tried)] = weight;
                }
            }
            storageBarrier();
            if live {
                let drawn = draw(instruction.key, shot, size);
                value = drawn.value;
                chance = with_draw(chance, drawn);
            }
            if leads {
                values[cell] += value * instruction.divisor;
            }
            filled_in += (size - value) * place;
            storageBarrier();
        } else {
            let matrix = matrix_at(letters[instruction.code - filled_in]);
            let factor = normaliser(level);
            var largest = real(0);
            for (var row = lane % team_size; row < width; row += team_size) {
                let entry = row_times(matrix, row, source, factor);
                check_depth(matrix, entries[source + row] * factor);
                entries[result + row] = entry;
                largest = max(largest, abs(entry));
            }
            exponent = saturating_add(saturating_add(exponent, widen(exponent_of(level))), exponent_of_matrix(matrix));
            level = level_of(over_team(largest, false, lane, team_size));
            let written = result;
            result = source;
            source = written;
            filled_in = 0u;
            storageBarrier();
        }
    }

    if leads {
        atomicStore(&tallies[shot].levels[job.turn], level);
        tallies[shot].exponent = exponent;
        notes[shot * CHANCE_LENGTH] = chance.mantissa;
        notes[shot * CHANCE_LENGTH + 1u] = chance.exponent;
        notes[shot * CHANCE_LENGTH + 2u] = chance.irregularity;
    }
    if may_have_underflowed {
        atomicStore(&tallies[shot].may_have_underflowed, 1u);
    }
}
