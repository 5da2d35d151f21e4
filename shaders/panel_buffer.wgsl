// Panels of f64 pairs, which no image can hold.

@group(0) @binding(5) var<storage, read> panels_in: array<vec4<real>>;
@group(0) @binding(6) var<storage, read_write> panels_out: array<vec4<real>>;

fn read_pair(first: u32, index: u32) -> vec4<real> {
    return panels_in[first + index];
}

fn write_pair(first: u32, index: u32, pair: vec4<real>) {
    panels_out[first + index] = pair;
}
