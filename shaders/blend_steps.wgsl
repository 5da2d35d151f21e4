// Takes vectors through the sums of `blend_sums.wgsl`. A team of invocations owns one vector, in workgroup memory.

struct Job {
    width: u32,
    // A power of two that divides THREADS.
    team_size: u32,
    vectors: u32,
    steps: u32,
    // The vectors that are stored for each: the last alone, or also the one before each step.
    stored: u32,
}

const WIDEST = 512u;

@group(0) @binding(0) var<uniform> job: Job;
// `[vectors, steps]` matrices, column after column.
@group(0) @binding(1) var<storage, read> sums: array<real>;
@group(0) @binding(2) var<storage, read> starts: array<word>;
// `[vectors, stored]` vectors. After each stands the power of two that it has gained.
@group(0) @binding(3) var<storage, read_write> results: array<word>;

// Two copies of each team's vector, which take turns.
var<workgroup> states: array<real, 2u * WIDEST>;

fn store(own: u32, member: u32, slot: u32, exponent: i32) {
    let first = slot * (job.width + 1u);
    for (var row = member; row < job.width; row += job.team_size) {
        results[first + row] = word_of(states[own + row]);
    }
    if member == 0u {
        results[first + job.width] = word_of(real(exponent));
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let width = opaque(job.width, group);
    let steps = opaque(job.steps, group);
    let team = lane / job.team_size;
    let member = lane % job.team_size;
    let vector = group.x * (THREADS / job.team_size) + team;
    // Idle teams go through the loop too, for the sake of its barrier.
    let is_active = vector < job.vectors;
    var own = team * width;
    var exponent = 0;
    for (var row = member; row < width && is_active; row += job.team_size) {
        states[own + row] = real_of(starts[vector * width + row]);
    }
    for (var step = 0u; step < steps; step++) {
        workgroupBarrier();
        let next = own ^ WIDEST;
        if is_active {
            if job.stored > 1u {
                store(own, member, vector * job.stored + step, exponent);
            }
            var largest = real(0);
            for (var column = 0u; column < width; column++) {
                largest = max(largest, abs(states[own + column]));
            }
            let level = level_of(largest);
            let factor = normaliser(level);
            exponent += exponent_of(level);
            let matrix = (vector * steps + step) * width * width;
            for (var row = member; row < width; row += job.team_size) {
                var sum = real(0);
                for (var column = 0u; column < width; column++) {
                    sum += sums[matrix + column * width + row] * (factor * states[own + column]);
                }
                states[next + row] = sum;
            }
        }
        own = next;
    }
    if is_active {
        store(own, member, (vector + 1u) * job.stored - 1u, exponent);
    }
}
