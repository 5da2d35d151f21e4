//! A wgpu device whose failures are errors, and its compiled pipelines.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rustc_hash::FxHashMap;
use wgpu::ErrorFilter;

use super::shaders::Kernel;
use crate::backend::Precision;
use crate::error::{Error, ErrorKind, Result};

/// Submissions take a fraction of a second, so a device that is silent for this long has hung.
pub(super) const PATIENCE: Duration = Duration::from_secs(300);

pub(super) struct Device {
    pub raw: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: wgpu::Limits,
    pipelines: Mutex<FxHashMap<(Kernel, Precision), Pipeline>>,
}

#[derive(Clone)]
pub(super) struct Pipeline {
    pub raw: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
}

#[derive(Clone, Copy)]
pub(super) struct Submission(Option<u64>);

impl Submission {
    /// Everything that has been submitted.
    pub const ALL: Self = Self(None);
}

impl Device {
    pub fn new(raw: wgpu::Device, queue: wgpu::Queue) -> Self {
        Self { limits: raw.limits(), raw, queue, pipelines: Mutex::default() }
    }

    /// Runs wgpu calls inside error scopes. An error outside them would panic, or reach a host's own handler.
    pub fn checked<T>(&self, calls: impl FnOnce() -> T) -> Result<T> {
        let filters = [ErrorFilter::Internal, ErrorFilter::Validation, ErrorFilter::OutOfMemory];
        let [internal, validation, memory] = filters.map(|filter| self.raw.push_error_scope(filter));
        let value = calls();
        let errors = [memory, validation, internal].map(|scope| pollster::block_on(scope.pop()));
        // Scopes never hear of a lost device.
        if self.raw.as_core().is_some_and(|device| !device.is_valid()) {
            return Err(failure("the device was lost"));
        }
        match errors.into_iter().flatten().next() {
            None => Ok(value),
            Some(wgpu::Error::OutOfMemory { .. }) => Err(out_of_memory()),
            Some(error) => Err(failure(error.to_string().split_whitespace().collect::<Vec<_>>().join(" "))),
        }
    }

    pub fn submit(&self, commands: wgpu::CommandBuffer) -> Result<Submission> {
        // wgpu hides a submission's number, which the layer beneath it needs in order to wait.
        self.checked(|| match (self.queue.as_core(), commands.as_core()) {
            (Some(queue), Some(commands)) => Submission(queue.submit(&[commands])),
            _ => {
                self.queue.submit([commands]);
                Submission::ALL
            }
        })
    }

    pub fn wait_for(&self, Submission(submission_index): Submission) -> Result<()> {
        let timeout = Some(PATIENCE);
        // `wgpu::Device::poll` panics on a lost device, where the layer beneath it returns an error.
        match self.raw.as_core() {
            Some(core) => core.poll(wgpu::wgt::PollType::Wait { submission_index, timeout }).map_err(failure),
            None => self.raw.poll(wgpu::PollType::Wait { submission_index: None, timeout }).map_err(failure),
        }?;
        Ok(())
    }

    pub fn buffer(&self, size: u64, usage: wgpu::BufferUsages) -> Result<wgpu::Buffer> {
        let descriptor = wgpu::BufferDescriptor { label: Some("qfg"), size, usage, mapped_at_creation: false };
        self.checked(|| self.raw.create_buffer(&descriptor))
    }

    pub fn storage(&self, size: u64) -> Result<wgpu::Buffer> {
        self.buffer(size, wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC | wgpu::BufferUsages::COPY_DST)
    }

    /// The size of a page of a tensor: the largest power of two that can be bound whole and indexed in 32 bits.
    pub fn page_bytes(&self) -> u64 {
        1 << self.limits.max_storage_buffer_binding_size.min(self.limits.max_buffer_size).clamp(16, 1 << 31).ilog2()
    }

    /// Compiles on first use.
    pub fn pipeline(&self, kernel: Kernel, precision: Precision) -> Result<Pipeline> {
        let mut pipelines = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = pipelines.get(&(kernel, precision)) {
            return Ok(known.clone());
        }
        let pipeline = self.checked(|| self.compile(kernel, precision))?;
        pipelines.insert((kernel, precision), pipeline.clone());
        Ok(pipeline)
    }

    #[cfg(test)]
    pub fn compiled_pipelines(&self) -> usize {
        self.pipelines.lock().unwrap().len()
    }

    fn compile(&self, kernel: Kernel, precision: Precision) -> Pipeline {
        let name = kernel.to_string();
        let (label, source) = (Some(name.as_str()), wgpu::ShaderSource::Wgsl(kernel.source(precision).into()));
        let raw = self.raw.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: None,
            module: &self.raw.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
            entry_point: Some(kernel.entry_point()),
            compilation_options: Default::default(),
            cache: None,
        });
        Pipeline { layout: raw.get_bind_group_layout(0), raw }
    }
}

pub(super) fn failure(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Device, format!("the GPU failed: {cause}")).advise("try again, or use the cpu backend")
}

pub(super) fn out_of_memory() -> Error {
    Error::new(ErrorKind::Device, "the GPU ran out of memory")
        .advise("set a smaller memory budget, or use the cpu backend")
}
