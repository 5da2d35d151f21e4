// A matrix product for software adapters, where loads are dear and caches are a CPU's. `pack` copies a bounded part of
// each operand into panels, in the order in which `main` then reads them to sum large square tiles in registers.
//
// A panel is [terms, PAIRS] pairs of neighbouring rows, or of columns. The left operand's panels come first. Tiles are
// numbered as [batches, row tiles, column tiles].

alias loaded = complex;

const PAIRS = ROWS;

@compute @workgroup_size(THREADS)
fn pack(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group, lane);
    let left_factor = load_factor(job.slots.x, CONJUGATE_LEFT).xyxy;
    let right_factor = load_factor(job.slots.y, CONJUGATE_RIGHT).xyxy;
    let counts = job.tile_counts;
    let left_panels = job.tiles / counts.y;
    let right_panels = job.tiles / counts.x;

    // An invocation packs one term of one panel, which it finds through the first tile that reads the panel.
    let id = group.x * THREADS + lane;
    let panel = id / job.terms;
    let is_left = panel < left_panels;
    let right_panel = panel - left_panels;
    let right_tile = right_panel / counts.y * counts.x * counts.y + right_panel % counts.y;
    let corner = tile_corner(select(right_tile, panel * counts.y, is_left), group);
    let at = corner.xy + term_offsets(id - panel * job.terms);
    for (var index = 0u; index < select(0u, PAIRS, is_left); index++) {
        let pair = vec4(left[at.x + job.rows[2u * index].x], left[at.x + job.rows[2u * index + 1u].x]);
        write_pair(id * PAIRS, index, pair * left_factor);
    }
    for (var index = 0u; index < select(0u, PAIRS, right_panel < right_panels); index++) {
        let pair = vec4(right[at.y + job.columns[2u * index].x], right[at.y + job.columns[2u * index + 1u].x]);
        write_pair(id * PAIRS, index, pair * right_factor);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group, lane);
    let tile = group.x * THREADS + lane;
    let corner = tile_corner(tile, group).z;
    let position = matrix_position(corner);
    let wanted = (tile < job.tiles) & !is_below_diagonal(position);
    let size = select(vec2(0u), job.tile_size, wanted);
    let terms = select(0u, job.terms, wanted);
    let counts = job.tile_counts;
    let left_panel = tile / counts.y;
    let right_panel = job.tiles / counts.y + left_panel / counts.x * counts.y + tile % counts.y;
    let start = vec2(left_panel, right_panel) * job.terms;

    var even_$r_$c = vec4<real>();
    var odd_$r_$c = vec4<real>();
    for (var term = 0u; term < terms; term++) {
        let at = (start + term) * PAIRS;
        let a_$r = read_pair(at.x, $r);
        let b_$c = read_pair(at.y, $c);
        even_$r_$c = multiply_add_pair(even_$r_$c, a_$r.xy, b_$c);
        odd_$r_$c = multiply_add_pair(odd_$r_$c, a_$r.zw, b_$c);
    }

    // Unrolled stores would take many times as long to compile.
    for (var r = 0u; r < size.x; r++) {
        let row = vec3(corner, position) + job.rows[r].yzw;
        var row_$c = vec4<real>();
        row_$c = select(row_$c, select(even_$r_$c, odd_$r_$c, r % 2u == 1u), r / 2u == $r);
        for (var c = 0u; c < size.y; c++) {
            var pair = vec4<real>();
            pair = select(pair, row_$c, c / 2u == $c);
            let entry = row + job.columns[c].yzw;
            store(entry.x, entry.yz, select(pair.xy, pair.zw, c % 2u == 1u));
        }
    }
    record_extremes();
}
