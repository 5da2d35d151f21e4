// The real matrices of a sweep. A kernel supplies `operand`, which reads the vectors that they multiply.

// Where each matrix starts, and then the matrices. Each has a header. A dense one follows column by column. A sparse
// one has where each row starts and the last ends, and then each entry's column and value.
@group(0) @binding(1) var<storage, read> table: array<word>;

// The header has the rows, the columns if the matrix is dense or else 0, how many powers of two below 1 the smallest
// entry is, and the two words of the exponent.
const HEADER = 5u;

var<private> may_have_underflowed: bool;

fn matrix_at(position: u32) -> u32 {
    return u32(table[position]);
}

fn exponent_of_matrix(matrix: u32) -> long {
    return long(u32(table[matrix + 3u]), u32(table[matrix + 4u]));
}

// Every entry of a normalised operand goes through this.
fn check_depth(matrix: u32, entry: real) {
    let depth = i32(table[matrix + 2u]) - exponent_of(level_of(abs(entry)));
    may_have_underflowed |= (entry != real(0)) & (depth >= i32(UNSAFE_DEPTH));
}

// One row of a matrix times the vector that starts at `source`, times `factor`.
fn row_times(matrix: u32, row: u32, source: u32, factor: real) -> real {
    let rows = u32(table[matrix]);
    let columns = u32(table[matrix + 1u]);
    var sum = real(0);
    if row >= rows {
        return sum;
    }
    let first = matrix + HEADER + row;
    if columns != 0u {
        for (var column = 0u; column < columns; column++) {
            sum += real_of(table[first + column * rows]) * (operand(source + column) * factor);
        }
        return sum;
    }
    let end = matrix + u32(table[first + 1u]);
    for (var at = matrix + u32(table[first]); at < end; at += 2u) {
        sum += real_of(table[at + 1u]) * (operand(source + u32(table[at])) * factor);
    }
    return sum;
}
