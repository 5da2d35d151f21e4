//! Draws one variable for all shots of a dense program.

use bytemuck::{Pod, Zeroable};

use super::context::{Context, GpuBuffer};
use super::pool::Writer;
use super::scales::Scale;
use super::shaders::{Kernel, MOST_ITERATIONS, THREADS};
use super::stream::bindings;
use crate::backend::inputs::DrawKey;
use crate::backend::kernels::{Draw, DrawnBuffers};
use crate::error::Result;

/// `Key` in `random.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Key([u64; 4]);

impl From<DrawKey> for Key {
    fn from(DrawKey { seed, first_shot, variable }: DrawKey) -> Self {
        Self([seed, first_shot as u64, variable.name as u64, variable.write as u64])
    }
}

/// `Job` in `draw.wgsl`, which explains the fields.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    key: Key,
    shots: u32,
    size: u32,
    known: u32,
    slot: u32,
}

/// `None` if the weights do not fit one dispatch.
pub(super) fn run(context: &mut Context, draw: Draw, weights: &GpuBuffer) -> Result<Option<DrawnBuffers<GpuBuffer>>> {
    let length = weights.0.length;
    let shots = length / draw.size;
    let workgroups = shots.div_ceil(THREADS);
    if length.max(2 * shots) > context.page_length()
        || 3 * draw.size > MOST_ITERATIONS
        || workgroups > context.most_workgroups()
    {
        return Ok(None);
    }
    let indicators = context.allocate(length, Writer::Shader)?;
    let outcomes = context.allocate(2 * shots, Writer::Shader)?;
    context.stream.write_scale(outcomes.slot.index, Scale::normalised(0, 0))?;
    let job = Job {
        key: draw.key.into(),
        shots: shots as u32,
        size: draw.size as u32,
        known: draw.known.map_or(u32::MAX, |value| value as u32),
        slot: indicators.slot.index,
    };
    let scales = context.stream.scales.buffer.clone();
    let arrays = [&*weights.0, &indicators, &outcomes].map(|array| &array.pages[0].buffer);
    let resources = bindings(arrays.into_iter().chain([&scales]));
    context.launch(Kernel::Draw, bytemuck::bytes_of(&job), resources, workgroups, 32 * length)?;
    Ok(Some(DrawnBuffers { indicators: indicators.into(), outcomes: outcomes.into() }))
}
