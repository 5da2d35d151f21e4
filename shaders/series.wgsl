// A sparse matrix times a state, plus multiples of three vectors. An invocation owns one entry of `out`.
//
// A state is `[any, matrix_rows]` lines of `width` entries. From the left, a matrix combines the lines of one of its
// blocks. From the right, its conjugate combines the entries of one line.

struct Job {
    // The entries of `out` to compute.
    first: u32,
    count: u32,
    // The line of the first of them, modulo `matrix_rows`, and its place in that line.
    first_line: u32,
    first_place: u32,
    width: u32,
    size: u32,
    matrix_rows: u32,
    flags: u32,
    // The rows that `matrix` holds.
    first_row: u32,
    rows: u32,
    // From a place in `out` to the same place in `source`, modulo 2^32. Terms outside `source` are left to others.
    source_shift: u32,
    source_length: u32,
    // The weights of the product, and of this entry of `source`, `start` and `out`.
    of_product: complex,
    of_source: complex,
    of_start: complex,
    of_out: complex,
}

const FROM_RIGHT = 1u;
const HAS_IMAGINARY_PARTS = 2u;
// Without these, the weights of `out`, and of `source` and `start`, are zero.
const READS_OUT = 4u;
const READS_VECTORS = 8u;

@group(0) @binding(0) var<uniform> job: Job;
// Where each row starts and the last ends, then each entry's column, real part and perhaps imaginary part. They share
// a buffer because some devices bind only four.
@group(0) @binding(1) var<storage, read> matrix: array<word>;
@group(0) @binding(2) var<storage, read> source: array<complex>;
@group(0) @binding(3) var<storage, read> start: array<complex>;
@group(0) @binding(4) var<storage, read_write> out: array<complex>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let flags = opaque(job.flags, group);
    let from_right = (flags & FROM_RIGHT) != 0u;
    let is_complex = (flags & HAS_IMAGINARY_PARTS) != 0u;
    let index = group.x * THREADS + lane;
    let lines_on = (job.first_place + index) / job.width;
    let place = job.first_place + index - lines_on * job.width;
    let line = (job.first_line + lines_on) % job.matrix_rows;
    let line_in_block = line % job.size;
    let row_in_block = select(line_in_block, place, from_right);
    let row = line / job.size * select(job.size, job.width, from_right) + row_in_block - job.first_row;
    if index >= job.count || row >= job.rows {
        return;
    }

    let at = job.first + index;
    let stride = select(job.width, 1u, from_right);
    let column_zero = at + job.source_shift - row_in_block * stride;
    let last_word = select(1u, 2u, is_complex);
    let imaginary_sign = select(real(0), select(real(1), real(-1), from_right), is_complex);
    let end = u32(matrix[row + 1u]);
    var product = complex();
    for (var entry = u32(matrix[row]); entry < end; entry += last_word + 1u) {
        let term = column_zero + u32(matrix[entry]) * stride;
        let value = complex(real_of(matrix[entry + 1u]), imaginary_sign * real_of(matrix[entry + last_word]));
        let inside = term < job.source_length;
        product = multiply_add(product, select(complex(), value, inside), source[select(0u, term, inside)]);
    }

    var sum = multiply_add(complex(), job.of_product, product);
    if (flags & READS_OUT) != 0u {
        sum += job.of_out.x * out[at];
    }
    if (flags & READS_VECTORS) != 0u {
        sum = multiply_add(multiply_add(sum, job.of_source, source[at]), job.of_start, start[at]);
    }
    out[at] = sum;
}
