// Draws one variable for all shots of a dense program. An invocation owns one shot.

struct Job {
    key: Key,
    shots: u32,
    size: u32,
    // The value that the evidence gives, or UNKNOWN.
    known: u32,
    // Of `indicators`, in `scales`.
    slot: u32,
}

const UNKNOWN = 0xffffffffu;

@group(0) @binding(0) var<uniform> job: Job;
// Both are [shots, size]. A shot's indicator is 1 / probability at the value drawn, and 0 elsewhere.
@group(0) @binding(1) var<storage, read> weights: array<complex>;
@group(0) @binding(2) var<storage, read_write> indicators: array<complex>;
// For each shot (value, probability), and then (irregularity, 0).
@group(0) @binding(3) var<storage, read_write> outcomes: array<complex>;
@group(0) @binding(4) var<storage, read_write> scales: array<Scale>;

fn weight_of(shot: u32, value: u32) -> complex {
    return weights[shot * job.size + value];
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let shot = group.x * THREADS + lane;
    let size = opaque(job.size, group);
    if shot >= job.shots {
        return;
    }
    var drawn = Drawn(job.known, real(1), real(0));
    if opaque(job.known, group) == UNKNOWN {
        drawn = draw(job.key, shot, size);
    }
    let indicator = real(1) / drawn.probability;
    for (var value = 0u; value < size; value++) {
        indicators[shot * size + value] = complex(select(real(0), indicator, value == drawn.value), real(0));
    }
    outcomes[2u * shot] = complex(real(drawn.value), drawn.probability);
    outcomes[2u * shot + 1u] = complex(drawn.irregularity, real(0));
    atomicMax(&scales[job.slot].largest, level_of(indicator));
    atomicMax(&scales[job.slot].smallest, 0u - level_of(indicator));
}
