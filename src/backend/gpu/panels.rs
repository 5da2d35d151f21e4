//! The workspace in which `packed_tiles.wgsl` keeps its panels.

use wgpu::TextureUsages;

use super::device::Device;
use crate::backend::Precision;
use crate::error::Result;

pub(super) const MOST_PANEL_BYTES: u64 = 8 << 20;

/// `PANELS_WIDTH` in `panel_image.wgsl`: the widest image that every device allows.
const IMAGE_WIDTH: u32 = 2048;

#[derive(Clone)]
pub(super) enum Panels {
    Image(wgpu::TextureView),
    Buffer(wgpu::Buffer),
}

impl Panels {
    pub fn bytes(device: &Device) -> u64 {
        MOST_PANEL_BYTES.min(device.page_bytes())
    }

    pub fn new(device: &Device, precision: Precision) -> Result<Self> {
        if precision == Precision::F64 {
            return device.storage(Self::bytes(device)).map(Self::Buffer);
        }
        let texels = Self::bytes(device) as u32 / size_of::<[f32; 4]>() as u32;
        let image = wgpu::TextureDescriptor {
            label: Some("qfg"),
            size: wgpu::Extent3d { width: IMAGE_WIDTH, height: texels.div_ceil(IMAGE_WIDTH), depth_or_array_layers: 1 },
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: wgpu::TextureFormat::Rgba32Float,
            usage: TextureUsages::STORAGE_BINDING,
            view_formats: &[],
            texture_binding_view_dimension: None,
        };
        device.checked(|| Self::Image(device.raw.create_texture(&image).create_view(&Default::default())))
    }

    pub fn binding(&self) -> wgpu::BindingResource<'_> {
        match self {
            Self::Image(image) => wgpu::BindingResource::TextureView(image),
            Self::Buffer(buffer) => buffer.as_entire_binding(),
        }
    }
}
