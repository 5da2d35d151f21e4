// What one would write first, as the benchmark's baseline: one entry an invocation, dense row-major arrays, no scales.

struct Job {
    batches: u32,
    rows: u32,
    columns: u32,
    terms: u32,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(1) var<storage, read_write> out: array<complex>;
@group(0) @binding(2) var<storage, read> left: array<complex>;
@group(0) @binding(3) var<storage, read> right: array<complex>;

// [batches, rows, terms] times [batches, terms, columns].
@compute @workgroup_size(THREADS)
fn product(@builtin(global_invocation_id) id: vec3<u32>) {
    let columns = job.columns;
    let terms = opaque(job.terms, id);
    let row = id.x / columns;
    let batch = row / job.rows;
    if batch < job.batches {
        let column = batch * terms * columns + id.x % columns;
        var sum = complex();
        for (var k = 0u; k < terms; k++) {
            sum = multiply_add(sum, left[row * terms + k], right[column + k * columns]);
        }
        out[id.x] = sum;
    }
}

// [columns, rows] to [rows, columns].
@compute @workgroup_size(THREADS)
fn transposition(@builtin(global_invocation_id) id: vec3<u32>) {
    let source = id.x % job.columns * job.rows + id.x / job.columns;
    if id.x < job.rows * job.columns {
        out[id.x] = left[source];
    }
}

// [rows, terms] to [rows].
@compute @workgroup_size(THREADS)
fn row_sums(@builtin(global_invocation_id) id: vec3<u32>) {
    let terms = opaque(job.terms, id);
    if id.x < job.rows {
        var sum = complex();
        for (var k = 0u; k < terms; k++) {
            sum += left[id.x * terms + k];
        }
        out[id.x] = sum;
    }
}
