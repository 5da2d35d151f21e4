//! What is known of a GPU before it is opened.

/// A GPU, or a driver that imitates one, as wgpu reports it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adapter {
    /// The name that its driver gives it.
    pub name: String,
    /// The graphics API through which it is reached, such as `Vulkan`.
    pub api: String,
    /// The driver's name and version.
    pub driver: String,
    /// False for a software adapter, which runs shaders on the CPU.
    pub hardware: bool,
    /// Whether it can compute in [`Precision::F64`](crate::Precision::F64).
    pub supports_f64: bool,
    /// The most bytes that a shader can see through one binding. Larger tensors take several.
    pub largest_binding: u64,
}

impl Adapter {
    pub(super) fn describe(info: &wgpu::AdapterInfo, features: wgpu::Features, limits: &wgpu::Limits) -> Self {
        let api = match info.backend {
            wgpu::Backend::Dx12 => "Direct3D 12".to_owned(),
            other => format!("{other:?}"),
        };
        Self {
            name: info.name.clone(),
            api,
            driver: format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
            hardware: info.device_type != wgpu::DeviceType::Cpu,
            supports_f64: features.contains(wgpu::Features::SHADER_F64),
            largest_binding: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size),
        }
    }
}
