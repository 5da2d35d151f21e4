// A product in which a whole workgroup sums one entry: neighbouring invocations take neighbouring terms, and then add
// their parts. For long sums, and for matrix-vector products along contiguous rows.
//
// One of the `total_by_…` files has the entry point, and says how the parts are added.

alias loaded = complex;

// Where the workgroup's entry goes, and whether it is wanted.
struct Entry {
    corner: vec3<u32>,
    position: vec2<u32>,
    is_wanted: bool,
}

fn entry_of(group: vec3<u32>) -> Entry {
    let corner = tile_corner(group.x, group);
    let position = matrix_position(corner.z);
    return Entry(corner, position, !is_below_diagonal(position));
}

fn part_of(entry: Entry, group: vec3<u32>, lane: u32) -> complex {
    let terms = select(0u, opaque(job.terms, group), entry.is_wanted);
    let left_factor = load_factor(job.slots.x, CONJUGATE_LEFT);
    let right_factor = load_factor(job.slots.y, CONJUGATE_RIGHT);
    var sum = complex();
    for (var term = lane; term < terms; term += THREADS) {
        let at = entry.corner.xy + term_offsets(term);
        sum = multiply_add(sum, left[at.x] * left_factor, right[at.y] * right_factor);
    }
    return sum;
}

fn store_total(entry: Entry, total: complex) {
    store(entry.corner.z, entry.position, total);
    record_extremes();
}
