// A product in which a whole workgroup sums one entry: neighbouring invocations take neighbouring terms, and a tree
// adds their parts. For long sums, and for matrix-vector products along contiguous rows.

var<workgroup> parts: array<complex, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group, lane);
    let terms = opaque(job.terms, group);
    let left_factor = load_factor(job.slots.x, CONJUGATE_LEFT);
    let right_factor = load_factor(job.slots.y, CONJUGATE_RIGHT);
    let corner = tile_corner(group.x);
    let position = matrix_position(corner.z);
    if is_below_diagonal(position) {
        return;
    }

    var sum = complex();
    for (var term = lane; term < terms; term += THREADS) {
        let at = corner.xy + term_offsets(term);
        sum = multiply_add(sum, left[at.x] * left_factor, right[at.y] * right_factor);
    }
    parts[lane] = sum;
    for (var half = THREADS / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if lane < half {
            sum += parts[lane + half];
            parts[lane] = sum;
        }
    }

    if lane == 0u {
        store(corner.z, position, sum);
        record_extremes();
    }
}
