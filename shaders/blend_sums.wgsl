// The weighted sum of matrices for each step of a blend. An invocation owns one entry of one sum.

struct Job {
    // The entries of one matrix, and of all sums.
    area: u32,
    entries: u32,
    most_terms: u32,
    first_entry: u32,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(1) var<storage, read> matrices: array<word>;
// For each step: its first matrix, how many it has, and then `most_terms` weights.
@group(0) @binding(2) var<storage, read> script: array<word>;
@group(0) @binding(3) var<storage, read_write> sums: array<real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let index = job.first_entry + group.x * THREADS + lane;
    if index >= job.entries {
        return;
    }
    let line = index / job.area * (job.most_terms + 2u);
    let first = u32(script[line]) * job.area + index % job.area;
    let count = u32(script[line + 1u]);
    var sum = real(0);
    for (var term = 0u; term < count; term++) {
        sum += real_of(script[line + 2u + term]) * real_of(matrices[first + term * job.area]);
    }
    sums[index] = sum;
}
