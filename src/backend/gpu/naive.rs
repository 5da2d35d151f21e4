//! The untuned shaders that the benchmark measures the kernels against.

use super::context::{Context, GpuBuffer};
use super::pool::Writer;
use super::scales::Scale;
use super::shaders::{Kernel, THREADS};
use super::stream::bindings;
use crate::error::{Error, ErrorKind, Result};

/// An operation on dense row-major arrays.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Dense {
    /// `[batches, rows, terms]` times `[batches, terms, columns]`.
    Product { batches: usize, rows: usize, columns: usize, terms: usize },
    /// `[columns, rows]` to `[rows, columns]`.
    Transposition { rows: usize, columns: usize },
    /// `[rows, terms]` to `[rows]`.
    RowSums { rows: usize, terms: usize },
}

/// Ignores scales, so the largest entry of each operand must be in `[1/2, 1)`, where uploads leave it as it is.
/// Work that does not fit one dispatch is [`ErrorKind::Unsupported`].
pub(super) fn run(context: &mut Context, operation: Dense, operands: &[GpuBuffer]) -> Result<GpuBuffer> {
    let (entry_point, sizes) = match operation {
        Dense::Product { batches, rows, columns, terms } => ("product", [batches, rows, columns, terms]),
        Dense::Transposition { rows, columns } => ("transposition", [1, rows, columns, 1]),
        Dense::RowSums { rows, terms } => ("row_sums", [1, rows, 1, terms]),
    };
    let length: usize = sizes[..3].iter().product();
    let (workgroups, work) = (length.div_ceil(THREADS), length * sizes[3]);
    let longest = operands.iter().map(|operand| operand.0.length).fold(length, usize::max);
    let most_workgroups = context.most_workgroups();
    if longest > context.page_length() || workgroups > most_workgroups || work > context.tuning.dispatch_work {
        return Err(Error::new(ErrorKind::Unsupported, "the work is too large for the naive shader"));
    }
    let result = context.allocate(length, Writer::Shader)?;
    context.stream.write_scale(result.slot.index, Scale::normalised(0, 0))?;
    let arrays = [&result].into_iter().chain(operands.iter().map(|operand| &*operand.0));
    let (parameters, resources) = (sizes.map(|size| size as u32), bindings(arrays.map(|array| &array.pages[0].buffer)));
    context.launch(Kernel::Naive { entry_point }, bytemuck::bytes_of(&parameters), resources, workgroups, work)?;
    Ok(result.into())
}
