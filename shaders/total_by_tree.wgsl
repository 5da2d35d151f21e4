// Adds the parts of `tree_sums.wgsl` pairwise in workgroup memory.

var<workgroup> parts: array<complex, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group, lane);
    let entry = entry_of(group);
    var sum = part_of(entry, group, lane);
    parts[lane] = sum;
    for (var half = THREADS / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if lane < half {
            sum += parts[lane + half];
            parts[lane] = sum;
        }
    }
    if lane == 0u {
        store_total(entry, sum);
    }
}
