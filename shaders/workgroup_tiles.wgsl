// A matrix product for hardware: 8 × 8 invocations share panels in workgroup memory, and each sums ROWS × COLUMNS
// entries of the workgroup's tile.

const SIDE = 8u;
// One more than a panel's width, so that its terms fall in different memory banks.
const LEFT_PITCH = SIDE * ROWS + 1u;
const RIGHT_PITCH = SIDE * COLUMNS + 1u;

// SIDE terms of every row, and of every column.
var<workgroup> left_panel: array<complex, SIDE * LEFT_PITCH>;
var<workgroup> right_panel: array<complex, SIDE * RIGHT_PITCH>;

fn store_in_tile(corner: u32, position: vec2<u32>, place: vec2<u32>, sum: complex) {
    if all(place < job.tile_size) {
        let entry = job.rows[place.x] + job.columns[place.y];
        store(corner + entry.y, position + entry.zw, sum);
    }
}

@compute @workgroup_size(SIDE, SIDE)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_id) local: vec3<u32>) {
    begin(group, local.y * SIDE + local.x);
    let terms = opaque(job.terms, group);
    let left_factor = load_factor(job.slots.x, CONJUGATE_LEFT);
    let right_factor = load_factor(job.slots.y, CONJUGATE_RIGHT);
    let corner = tile_corner(group.x);
    let position = matrix_position(corner.z);
    if is_below_diagonal(position) {
        return;
    }
    // Each round of loads covers 8 terms of 8 rows, so it reads whole segments whichever of the two is contiguous.
    let row_$r = job.rows[local.y + $r * SIDE].x;
    let column_$c = job.columns[local.y + $c * SIDE].x;

    var sum_$r_$c = complex();
    for (var first = 0u; first < terms; first += SIDE) {
        let at = corner.xy + term_offsets(min(first + local.x, terms - 1u));
        left_panel[local.x * LEFT_PITCH + local.y + $r * SIDE] = left[at.x + row_$r] * left_factor;
        right_panel[local.x * RIGHT_PITCH + local.y + $c * SIDE] = right[at.y + column_$c] * right_factor;
        workgroupBarrier();
        for (var term = 0u; term < min(SIDE, terms - first); term++) {
            let a_$r = left_panel[term * LEFT_PITCH + local.y + $r * SIDE];
            let b_$c = right_panel[term * RIGHT_PITCH + local.x + $c * SIDE];
            sum_$r_$c = multiply_add(sum_$r_$c, a_$r, b_$c);
        }
        workgroupBarrier();
    }

    store_in_tile(corner.z, position, local.yx + vec2($r, $c) * SIDE, sum_$r_$c);
    record_extremes();
}
