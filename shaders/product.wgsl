// What the product kernels share: out[kept] = Σ left[…] · right[…] over strided axes, and the scales of all three.
//
// Operands are normalised and conjugated by one multiplication as they are loaded, and the extremes of a result are
// recorded as it is stored, so rescaling takes no pass of its own.

// Offsets and strides are (left, right, out). An axis is its strides and then its length, and the fastest comes first.
struct Job {
    origin: vec3<u32>,
    flags: u32,
    // Indices into `scales`.
    slots: vec3<u32>,
    // The size of a Hermitian result, or 0.
    hermitian_size: u32,
    tiles: u32,
    terms: u32,
    kept_axes: u32,
    summed_axes: u32,
    // How much of a tile is used.
    tile_size: vec2<u32>,
    // The tiles along the rows and along the columns of one batch.
    tile_counts: vec2<u32>,
    // A tile's rows and columns, counted from its corner: the offset in their operand, the offset in `out`, and the
    // `matrix_position`. Zero where unused.
    rows: array<vec4<u32>, 64>,
    columns: array<vec4<u32>, 64>,
    // The axes that lead from tile to tile.
    kept: array<vec4<u32>, 32>,
    summed: array<vec4<u32>, 16>,
}

const CONJUGATE_LEFT = 1u;
const CONJUGATE_RIGHT = 2u;
// Earlier dispatches have left part of each sum in `out`.
const CONTINUES_SUMS = 4u;
const COMPLETES_SUMS = 8u;
const SETS_EXPONENT = 16u;
// For `workgroup_tiles.wgsl`. These are the left operand's, and the next two flags are the right one's.
const TERMS_ARE_NEARER = 32u;
const HAS_ALIGNED_PAIRS = 64u;

@group(0) @binding(0) var<uniform> job: Job;
// The kernel says what it loads at once.
@group(0) @binding(1) var<storage, read> left: array<loaded>;
@group(0) @binding(2) var<storage, read> right: array<loaded>;
@group(0) @binding(3) var<storage, read_write> out: array<complex>;
@group(0) @binding(4) var<storage, read_write> scales: array<Scale>;

// Fields of `job` that steer branches, made `opaque`. WGSL takes a private variable to differ between invocations, so
// no barrier may depend on these.
var<private> flags: u32;
var<private> summed_axes: u32;

// The extreme sizes that this invocation has stored, zeros aside.
var<private> largest: real;
var<private> smallest: real;

fn has(flag: u32) -> bool {
    return (flags & flag) != 0u;
}

// What to multiply the two parts of each entry by.
fn load_factor(slot: u32, conjugate: u32) -> complex {
    let factor = normaliser(atomicLoad(&scales[slot].largest));
    return complex(factor, select(factor, -factor, has(conjugate)));
}

// The exponent of an operand once it is normalised.
fn normalised_exponent(slot: u32) -> long {
    let stored = vec2(atomicLoad(&scales[slot].exponent_low), atomicLoad(&scales[slot].exponent_high));
    let largest = atomicLoad(&scales[slot].largest);
    return select(vec2(0u), saturating_add(stored, widen(exponent_of(largest))), largest != 0u);
}

// How many powers of two lie between the largest and the smallest entry.
fn depth(slot: u32) -> u32 {
    return atomicLoad(&scales[slot].largest) + atomicLoad(&scales[slot].smallest);
}

// Every invocation calls this first. The very first one sets the result's exponent.
fn begin(group: vec3<u32>, lane: u32) {
    flags = opaque(job.flags, group);
    summed_axes = opaque(job.summed_axes, group);
    let exponent = saturating_add(normalised_exponent(job.slots.x), normalised_exponent(job.slots.y));
    let may_underflow = depth(job.slots.x) + depth(job.slots.y) >= UNSAFE_DEPTH;
    let slot = job.slots.z;
    if (group.x + lane == 0u) & has(SETS_EXPONENT) {
        atomicStore(&scales[slot].exponent_low, exponent.x);
        atomicStore(&scales[slot].exponent_high, exponent.y);
        atomicOr(&scales[UNDERFLOW_SLOT].exponent_low, u32(may_underflow));
    }
}

fn tile_corner(tile: u32, group: vec3<u32>) -> vec3<u32> {
    var corner = job.origin;
    var rest = tile;
    for (var index = 0u; index < opaque(job.kept_axes, group); index++) {
        let axis = job.kept[index];
        let above = rest / axis.w;
        corner += (rest - above * axis.w) * axis.xyz;
        rest = above;
    }
    return corner;
}

fn term_offsets(term: u32) -> vec2<u32> {
    var offsets = vec2(0u);
    var rest = term;
    for (var index = 0u; index + 1u < summed_axes; index++) {
        let axis = job.summed[index];
        let above = rest / axis.w;
        offsets += (rest - above * axis.w) * axis.xy;
        rest = above;
    }
    return offsets + rest * job.summed[summed_axes - 1u].xy;
}

// The (row, column) of an offset in a Hermitian result. Other results lie wholly on the diagonal.
fn matrix_position(offset: u32) -> vec2<u32> {
    let row = offset / max(job.hermitian_size, 1u);
    return select(vec2(0u), vec2(row, offset - row * job.hermitian_size), job.hermitian_size != 0u);
}

// Whether a whole tile is left to be mirrored from above the diagonal.
fn is_below_diagonal(corner: vec2<u32>) -> bool {
    return corner.x > corner.y + job.columns[job.tile_size.y - 1u].w;
}

// Stores an entry, unless it is below the diagonal of a Hermitian result, and then its mirror image.
fn store(offset: u32, position: vec2<u32>, part: complex) {
    if position.x > position.y {
        return;
    }
    var sum = part;
    if has(CONTINUES_SUMS) {
        sum += out[offset];
    }
    // Left in, an imaginary part of the diagonal would not decay with the mirrored entries, and could outgrow them.
    sum.y = select(sum.y, real(0), (job.hermitian_size != 0u) & (position.x == position.y));
    out[offset] = sum;
    if position.x != position.y {
        out[position.y * job.hermitian_size + position.x] = complex(sum.x, -sum.y);
    }
    let size = size_of(sum);
    largest = max(largest, size);
    smallest = select(min(smallest, size), max(smallest, size), min(smallest, size) == real(0));
}

// Few invocations find a new extreme, so looking first keeps the atomics free of contention.
fn record_extremes() {
    let slot = job.slots.z;
    let extremes = vec2(level_of(largest), 0u - level_of(smallest));
    let known = vec2(atomicLoad(&scales[slot].largest), atomicLoad(&scales[slot].smallest));
    if has(COMPLETES_SUMS) & any(extremes > known) {
        atomicMax(&scales[slot].largest, extremes.x);
        atomicMax(&scales[slot].smallest, extremes.y);
    }
}
