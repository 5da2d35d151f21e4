// A product in which each invocation sums a tile of ROWS × COLUMNS entries in its own registers.
//
// With a 1 × 1 tile this is the kernel for tiny and batched products; with one row, for matrix-vector products,
// reductions and permutations; and with a few rows, for gates on a large state.

alias loaded = complex;

// From the start of the previous run along the fastest summed axis to the start of this one.
fn jump_to_run(run: u32) -> vec2<u32> {
    var jump = vec2(0u);
    var rest = run;
    for (var index = 1u; index < summed_axes; index++) {
        let axis = job.summed[index];
        let above = rest / axis.w;
        jump += axis.xy;
        if rest != above * axis.w {
            break;
        }
        jump -= axis.w * axis.xy;
        rest = above;
    }
    return jump;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group, lane);
    let tile = group.x * THREADS + lane;
    let left_factor = load_factor(job.slots.x, CONJUGATE_LEFT);
    let right_factor = load_factor(job.slots.y, CONJUGATE_RIGHT);
    let corner = tile_corner(tile, group);
    let position = matrix_position(corner.z);
    let wanted = (tile < job.tiles) & !is_below_diagonal(position);
    let size = select(vec2(0u), job.tile_size, wanted);
    let fastest = job.summed[0];
    let run_length = opaque(fastest.w, group);
    let runs = select(0u, job.terms / fastest.w, wanted);
    let row_$r = job.rows[$r].x;
    let column_$c = job.columns[$c].x;

    var sum_$r_$c = complex();
    var start = corner.xy;
    for (var run = 1u; run <= runs; run++) {
        for (var term = 0u; term < run_length; term++) {
            let at = start + term * fastest.xy;
            let a_$r = left[at.x + row_$r] * left_factor;
            let b_$c = right[at.y + column_$c] * right_factor;
            sum_$r_$c = multiply_add(sum_$r_$c, a_$r, b_$c);
        }
        start += jump_to_run(run);
    }

    // Unrolled stores would take many times as long to compile, and an indexed array would leave the registers.
    for (var r = 0u; r < size.x; r++) {
        let row = vec3(corner.z, position) + job.rows[r].yzw;
        for (var c = 0u; c < size.y; c++) {
            var sum = complex();
            sum = select(sum, sum_$r_$c, r * COLUMNS + c == $r * COLUMNS + $c);
            let entry = row + job.columns[c].yzw;
            store(entry.x, entry.yz, sum);
        }
    }
    record_extremes();
}
