// Panels of f32 pairs, a pair to a texel: lavapipe reads an image several times as fast as a buffer.

const PANELS_WIDTH = 2048u;

@group(0) @binding(5) var panels_in: texture_storage_2d<rgba32float, read>;
@group(0) @binding(6) var panels_out: texture_storage_2d<rgba32float, write>;

// `first` is a multiple of PAIRS, so a term's pairs share a row of the image.
fn read_pair(first: u32, index: u32) -> vec4<real> {
    return textureLoad(panels_in, vec2(first % PANELS_WIDTH + index, first / PANELS_WIDTH));
}

fn write_pair(first: u32, index: u32, pair: vec4<real>) {
    textureStore(panels_out, vec2(first % PANELS_WIDTH + index, first / PANELS_WIDTH), pair);
}
