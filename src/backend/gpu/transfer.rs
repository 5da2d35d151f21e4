//! Moves tensors to and from the device, a bounded part at a time.

use bytemuck::{Zeroable, pod_read_unaligned};

use super::context::{Array, Context, GpuBuffer};
use super::pool::Writer;
use super::scales::{self, Scale};
use super::shaders::lowest_exponent;
use super::stream::Span;
use crate::backend::Precision;
use crate::backend::kernels::Underflow;
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::tensor::{C64, Magnitudes, Tensor, binary_exponent, stretches, times_power_of_two};

/// Normalises on the host, since the device's precision may not have the range.
pub(super) fn write_array(context: &mut Context, tensor: &Tensor) -> Result<Array> {
    const PART_LENGTH: usize = 1 << 16;
    let array = context.allocate(tensor.entries().len(), Writer::Host)?;
    let Magnitudes { largest, smallest } = tensor.magnitudes();
    let shift = binary_exponent(largest);
    let depth = shift - binary_exponent(smallest);
    if -depth < lowest_exponent(context.precision) {
        context.underflow = Underflow::Possible;
    }
    let scaled = scaling(-shift);
    for (page, entries) in array.pages.iter().zip(tensor.entries().chunks(context.page_length())) {
        for (index, part) in entries.chunks(PART_LENGTH).enumerate() {
            let bytes = encode(context.precision, part.iter().map(|&entry| scaled(entry)));
            context.stream.write(&page.buffer, context.bytes(index * PART_LENGTH), &bytes)?;
        }
    }
    if largest > 0.0 {
        let scale = Scale::normalised(tensor.exponent().saturating_add(shift), depth as u32);
        context.stream.write_scale(array.slot.index, scale)?;
    }
    Ok(array)
}

pub(super) fn read_arrays(context: &mut Context, buffers: &[GpuBuffer]) -> Result<Vec<Tensor>> {
    let length: usize = buffers.iter().map(|buffer| buffer.0.length).sum();
    ensure_fits("the result", length as f64 * size_of::<C64>() as f64)?;
    let table = context.stream.scales.buffer.clone();
    let slots = buffers.iter().map(|buffer| scales::offset(buffer.0.slot.index));
    let mut spans: Vec<Span<'_>> = slots.map(|start| Span { buffer: &table, start, bytes: Scale::BYTES }).collect();
    let mut owners = vec![];
    for (owner, buffer) in buffers.iter().enumerate() {
        for (page, entries) in buffer.0.pages.iter().zip(stretches(0..buffer.0.length, context.page_length())) {
            spans.push(Span { buffer: &page.buffer, start: 0, bytes: context.bytes(entries.len()) });
            owners.push(owner);
        }
    }
    let mut scales = vec![Scale::zeroed(); buffers.len()];
    let mut arrays: Vec<Vec<C64>> = buffers.iter().map(|buffer| Vec::with_capacity(buffer.0.length)).collect();
    context.stream.read(&spans, |span, bytes| match span.checked_sub(buffers.len()) {
        None => scales[span] = pod_read_unaligned(bytes),
        Some(page) => {
            let scaled = scaling(-scales[owners[page]].largest_exponent().unwrap_or(0));
            arrays[owners[page]].extend(decode(context.precision, bytes).map(scaled));
        }
    })?;
    let tensors = arrays.into_iter().zip(scales).map(|(entries, scale)| {
        let exponent = scale.largest_exponent().map_or(0, |shift| scale.exponent.saturating_add(shift));
        Tensor::from_parts([entries.len()], entries).with_exponent(exponent)
    });
    Ok(tensors.collect())
}

/// Multiplies by `2^exponent` in two steps, as that number itself may be past the range of f64.
fn scaling(exponent: i64) -> impl Fn(C64) -> C64 {
    let [first, second] = [exponent / 2, exponent - exponent / 2].map(|half| times_power_of_two(C64::ONE, half).re);
    move |entry| entry * first * second
}

pub(super) fn encode(precision: Precision, entries: impl IntoIterator<Item = C64>) -> Vec<u8> {
    let entries = entries.into_iter();
    match precision {
        Precision::F64 => bytemuck::cast_slice(&entries.collect::<Vec<_>>()).to_vec(),
        Precision::F32 => {
            bytemuck::cast_slice(&entries.map(|entry| [entry.re as f32, entry.im as f32]).collect::<Vec<_>>()).to_vec()
        }
    }
}

pub(super) fn decode(precision: Precision, bytes: &[u8]) -> impl Iterator<Item = C64> {
    bytes.chunks_exact(precision.entry_bytes()).map(move |entry| match precision {
        Precision::F64 => pod_read_unaligned(entry),
        Precision::F32 => {
            let [re, im]: [f32; 2] = pod_read_unaligned(entry);
            C64::new(re.into(), im.into())
        }
    })
}
