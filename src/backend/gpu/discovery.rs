//! Finds this machine's adapters, and opens one.

use std::sync::{Mutex, OnceLock, PoisonError};

use wgpu::DeviceType;

use super::adapter::Adapter;
use crate::error::{Error, ErrorKind, Result};

/// Drivers have crashed when called to set up from several threads at once.
static SETTING_UP: Mutex<()> = Mutex::new(());

pub(super) fn adapters() -> Vec<Adapter> {
    let _alone = SETTING_UP.lock().unwrap_or_else(PoisonError::into_inner);
    best_first()
        .iter()
        .map(|adapter| Adapter::describe(&adapter.get_info(), adapter.features(), &adapter.limits()))
        .collect()
}

/// Opens an adapter with f64 and subgroups if it has them and with its own limits, unless `adjust` asks for less.
pub(super) fn open(
    name_part_or_number: &str,
    adjust: impl FnOnce(&mut wgpu::DeviceDescriptor<'_>),
) -> Result<(wgpu::Device, wgpu::Queue)> {
    let _alone = SETTING_UP.lock().unwrap_or_else(PoisonError::into_inner);
    let adapters = best_first();
    let names: Vec<String> = adapters.iter().map(|adapter| adapter.get_info().name).collect();
    let chosen = choose(&names, name_part_or_number)?;
    let adapter = &adapters[chosen];
    let mut request = wgpu::DeviceDescriptor {
        label: Some("qfg"),
        required_features: adapter.features() & (wgpu::Features::SHADER_F64 | wgpu::Features::SUBGROUP),
        required_limits: adapter.limits(),
        memory_hints: wgpu::MemoryHints::MemoryUsage,
        ..Default::default()
    };
    adjust(&mut request);
    pollster::block_on(adapter.request_device(&request))
        .map_err(|error| Error::new(ErrorKind::Device, format!("cannot open {}: {error}", names[chosen])))
}

/// A number that is no position is taken as part of a name, such as `4090`.
pub(super) fn choose(names: &[String], wanted: &str) -> Result<usize> {
    if names.is_empty() {
        return Err(Error::new(ErrorKind::Device, "no GPU adapter was found").advise(
            "install your GPU's Vulkan driver (on Debian, `apt install mesa-vulkan-drivers`, which also has a \
             software adapter), or use the cpu backend",
        ));
    }
    let by_name = || names.iter().position(|name| name.to_lowercase().contains(&wanted.to_lowercase()));
    let found = match wanted.parse::<usize>() {
        Ok(position) if position < names.len() => Some(position),
        Ok(0..100) => None,
        _ => by_name(),
    };
    found.ok_or_else(|| {
        let known: Vec<String> = names.iter().enumerate().map(|(number, name)| format!("{number}: {name}")).collect();
        Error::new(ErrorKind::Device, format!("there is no adapter `{wanted}`"))
            .advise(format!("choose from {}", known.join("; ")))
    })
}

fn best_first() -> Vec<wgpu::Adapter> {
    static INSTANCE: OnceLock<wgpu::Instance> = OnceLock::new();
    let mut adapters = pollster::block_on(INSTANCE.get_or_init(instance).enumerate_adapters(wgpu::Backends::PRIMARY));
    adapters.sort_by_key(|adapter| {
        let rank = match adapter.get_info().device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu | DeviceType::Other => 2,
            DeviceType::Cpu => 3,
        };
        (rank, !adapter.features().contains(wgpu::Features::SHADER_F64))
    });
    adapters
}

fn instance() -> wgpu::Instance {
    // No debugging layers unless wgpu's environment variables ask for them.
    let flags = wgpu::InstanceFlags::empty();
    wgpu::Instance::new(
        wgpu::InstanceDescriptor { flags, ..wgpu::InstanceDescriptor::new_without_display_handle() }.with_env(),
    )
}
