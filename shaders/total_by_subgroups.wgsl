// Adds the parts of `tree_sums.wgsl` within each subgroup, which takes one barrier instead of six.

var<workgroup> parts: array<complex, THREADS>;

@compute @workgroup_size(THREADS)
fn main(
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(local_invocation_index) lane: u32,
    @builtin(subgroup_invocation_id) member: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
) {
    begin(group, lane);
    let entry = entry_of(group);
    let of_subgroup = subgroupAdd(part_of(entry, group, lane));
    if member == 0u {
        parts[subgroup] = of_subgroup;
    }
    workgroupBarrier();
    if lane == 0u {
        var sum = complex();
        for (var index = 0u; index < subgroups; index++) {
            sum += parts[index];
        }
        store_total(entry, sum);
    }
}
