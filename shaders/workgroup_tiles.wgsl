// A matrix product for hardware: SIDE × SIDE invocations share panels in workgroup memory, and each sums 4 × 4 entries
// of the workgroup's tile.
//
// Entries travel in pairs, which in f32 are loads of 128 bits. A panel holds SIDE terms of each pair of neighbouring
// rows, or of columns. What follows says "rows" for both.

alias loaded = vec4<real>;

const PAIRS = 2u * SIDE;
// The padding puts the pairs that neighbouring invocations store into different memory banks.
const PITCH = PAIRS + 16u / SIDE;
// A panel has its even terms first and then its odd ones, for the same reason.
const ODD_TERMS = SIDE / 2u;

alias Panel = array<array<vec4<real>, PITCH>, SIDE>;

var<workgroup> left_panel: Panel;
var<workgroup> right_panel: Panel;

// What one invocation brings to a panel: two neighbouring terms of one pair of rows.
struct Block {
    even: vec4<real>,
    odd: vec4<real>,
}

// Where an invocation finds its block of one operand.
struct Source {
    is_right: bool,
    terms_are_nearer: bool,
    has_aligned_pairs: bool,
    // Its place in the panel.
    term_pair: u32,
    row_pair: u32,
    // The offsets of its two rows in the operand.
    rows: vec2<u32>,
    factor: vec4<real>,
}

// Neighbouring invocations go along the terms or along the rows, whichever lie nearer together in the operand.
fn source_of(is_right: bool, lane: u32, corner: vec3<u32>) -> Source {
    let own_flags = select(flags, flags >> 2u, is_right);
    var source: Source;
    source.is_right = is_right;
    source.terms_are_nearer = (own_flags & TERMS_ARE_NEARER) != 0u;
    source.has_aligned_pairs = (own_flags & HAS_ALIGNED_PAIRS) != 0u;
    source.term_pair = select(lane / PAIRS, lane % ODD_TERMS, source.terms_are_nearer);
    source.row_pair = select(lane % PAIRS, lane / ODD_TERMS, source.terms_are_nearer);
    let row = 2u * source.row_pair;
    if is_right {
        source.rows = corner.y + vec2(job.columns[row].x, job.columns[row + 1u].x);
        source.factor = load_factor(job.slots.y, CONJUGATE_RIGHT).xyxy;
    } else {
        source.rows = corner.x + vec2(job.rows[row].x, job.rows[row + 1u].x);
        source.factor = load_factor(job.slots.x, CONJUGATE_LEFT).xyxy;
    }
    return source;
}

// The pair that holds the entry at this offset.
fn pair_at(source: Source, offset: u32) -> vec4<real> {
    if source.is_right {
        return right[offset / 2u];
    }
    return left[offset / 2u];
}

fn entry_at(source: Source, offset: u32) -> complex {
    let pair = pair_at(source, offset);
    return select(pair.xy, pair.zw, offset % 2u == 1u);
}

// For the panel that starts at the term `first`. Terms past the end are zero.
fn load_block(source: Source, first: u32, terms: u32) -> Block {
    let even = first + 2u * source.term_pair;
    var block = Block();
    if even >= terms {
        return block;
    }
    let even_offsets = term_offsets(even);
    let at_even = source.rows + select(even_offsets.x, even_offsets.y, source.is_right);
    if source.has_aligned_pairs & source.terms_are_nearer {
        let upper = pair_at(source, at_even.x);
        let lower = pair_at(source, at_even.y);
        return Block(vec4(upper.xy, lower.xy), vec4(upper.zw, lower.zw));
    }
    let odd_offsets = term_offsets(min(even + 1u, terms - 1u));
    let at_odd = source.rows + select(odd_offsets.x, odd_offsets.y, source.is_right);
    if source.has_aligned_pairs {
        block = Block(pair_at(source, at_even.x), pair_at(source, at_odd.x));
    } else {
        block.even = vec4(entry_at(source, at_even.x), entry_at(source, at_even.y));
        block.odd = vec4(entry_at(source, at_odd.x), entry_at(source, at_odd.y));
    }
    return Block(block.even, select(vec4<real>(), block.odd, even + 1u < terms));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    begin(group, lane);
    let terms = opaque(job.terms, group);
    let corner = tile_corner(group.x, group);
    let position = matrix_position(corner.z);
    if is_below_diagonal(position) {
        return;
    }
    let of_left = source_of(false, lane, corner);
    let of_right = source_of(true, lane, corner);
    // An invocation sums two pairs of rows and two of columns, each SIDE pairs apart.
    let own = vec2(lane / SIDE, lane % SIDE);

    var upper_$r_$c = vec4<real>();
    var lower_$r_$c = vec4<real>();
    var left_block = load_block(of_left, 0u, terms);
    var right_block = load_block(of_right, 0u, terms);
    for (var first = 0u; first < terms; first += SIDE) {
        left_panel[of_left.term_pair][of_left.row_pair] = left_block.even * of_left.factor;
        left_panel[of_left.term_pair + ODD_TERMS][of_left.row_pair] = left_block.odd * of_left.factor;
        right_panel[of_right.term_pair][of_right.row_pair] = right_block.even * of_right.factor;
        right_panel[of_right.term_pair + ODD_TERMS][of_right.row_pair] = right_block.odd * of_right.factor;
        workgroupBarrier();
        // The next blocks are on their way while these panels are multiplied.
        left_block = load_block(of_left, first + SIDE, terms);
        right_block = load_block(of_right, first + SIDE, terms);
        let term_pairs = (min(terms - first, SIDE) + 1u) / 2u;
        for (var term_pair = 0u; term_pair < term_pairs; term_pair += UNROLLED_TERMS / 2u) {
            // The bound is always met. It lets a compiler drop its checks of the indices.
            let base = min(term_pair, ODD_TERMS - UNROLLED_TERMS / 2u);
            { // for each $t
                let term = base + $tu / 2u + $tu % 2u * ODD_TERMS;
                let a_$r = left_panel[term][own.x + $r * SIDE];
                let b_$c = right_panel[term][own.y + $c * SIDE];
                upper_$r_$c = multiply_add_pair(upper_$r_$c, a_$r.xy, b_$c);
                lower_$r_$c = multiply_add_pair(lower_$r_$c, a_$r.zw, b_$c);
            }
        }
        workgroupBarrier();
    }

    // Unrolled stores would take many times as long to compile.
    for (var index = 0u; index < 16u; index++) {
        let pair = vec2(index / 8u, index / 2u % 2u);
        let within = vec2(index / 4u % 2u, index % 2u);
        var sums = vec4<real>();
        sums = select(sums, select(upper_$r_$c, lower_$r_$c, within.x == 1u), all(pair == vec2($ru, $cu)));
        let place = 2u * (own + pair * SIDE) + within;
        if all(place < job.tile_size) {
            let entry = job.rows[place.x] + job.columns[place.y];
            store(corner.z + entry.y, position + entry.zw, select(sums.xy, sums.zw, within.y == 1u));
        }
    }
    record_extremes();
}
