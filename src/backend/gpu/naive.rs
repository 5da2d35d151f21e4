//! The untuned shaders that the benchmark measures the kernels against.

use std::sync::Arc;

use super::kernels::{GpuBuffer, GpuKernels};
use super::pool::Writer;
use super::scales::Scale;
use super::shaders::{Kernel, THREADS};
use super::stream::{Dispatch, bindings};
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

impl GpuKernels {
    /// Ignores scales, so the largest entry of each operand must be in `[1/2, 1)`, where uploads leave it as it is.
    /// Work that does not fit one dispatch is [`ErrorKind::Unsupported`].
    pub fn naive(&mut self, operation: Dense, operands: &[GpuBuffer]) -> Result<GpuBuffer> {
        let (entry_point, sizes) = match operation {
            Dense::Product { batches, rows, columns, terms } => ("product", [batches, rows, columns, terms]),
            Dense::Transposition { rows, columns } => ("transposition", [1, rows, columns, 1]),
            Dense::RowSums { rows, terms } => ("row_sums", [1, rows, 1, terms]),
        };
        let length: usize = sizes[..3].iter().product();
        let (workgroups, work) = (length.div_ceil(THREADS), length * sizes[3]);
        let longest = operands.iter().map(|operand| operand.0.length).fold(length, usize::max);
        let most_workgroups = self.stream.device.limits.max_compute_workgroups_per_dimension as usize;
        if longest > self.page_length() || workgroups > most_workgroups || work > self.tuning.submission_work {
            return Err(Error::new(ErrorKind::Unsupported, "the work is too large for the naive shader"));
        }
        let result = self.allocate(length, Writer::Shader)?;
        self.stream.write_scale(result.slot.index, Scale::normalised(0, 0))?;
        let arrays = [&result].into_iter().chain(operands.iter().map(|operand| &*operand.0));
        self.stream.dispatch(Dispatch {
            pipeline: self.stream.device.pipeline(Kernel::Naive { entry_point }, self.precision)?,
            parameters: bytemuck::bytes_of(&sizes.map(|size| size as u32)),
            resources: bindings(arrays.map(|array| &array.pages[0].buffer)),
            workgroups,
            work,
        })?;
        Ok(GpuBuffer(Arc::new(result)))
    }
}
