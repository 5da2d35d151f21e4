//! How much memory a device offers this process. wgpu does not tell, so each API is asked directly.

use wgpu::DeviceType;

use crate::memory::available_bytes;

pub(super) fn memory_bytes(device: &wgpu::Device) -> u64 {
    /// For an API that does not tell. A budget that the user sets overrides it.
    const ASSUMED: u64 = 2 << 30;
    match device.adapter_info().device_type {
        DeviceType::Cpu => available_bytes(),
        DeviceType::IntegratedGpu => reported_bytes(device).unwrap_or(u64::MAX).min(available_bytes() / 2),
        _ => reported_bytes(device).unwrap_or(ASSUMED),
    }
}

pub(super) fn reported_bytes(device: &wgpu::Device) -> Option<u64> {
    let askers: &[fn(&wgpu::Device) -> Option<u64>] = &[
        #[cfg(any(target_os = "linux", windows))]
        vulkan_budget,
        #[cfg(windows)]
        direct3d_budget,
        #[cfg(target_vendor = "apple")]
        metal_budget,
    ];
    askers.iter().find_map(|ask| ask(device)).filter(|&bytes| bytes > 0)
}

/// What other programs leave of the largest device-local heap or, if the driver does not know, all of it.
#[cfg(any(target_os = "linux", windows))]
#[expect(unsafe_code, reason = "only Vulkan itself knows a device's memory")]
fn vulkan_budget(device: &wgpu::Device) -> Option<u64> {
    use ash::vk;
    let mut budgets = vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default();
    // SAFETY: the handles are only read, and the guard keeps them alive. The budget is asked for only with its extension
    // and with Vulkan 1.1, which has the call.
    let memory = unsafe {
        let device = device.as_hal::<wgpu::hal::api::Vulkan>()?;
        let (instance, adapter) = (device.shared_instance(), device.raw_physical_device());
        if device.enabled_device_extensions().contains(&ash::ext::memory_budget::NAME)
            && instance.instance_api_version() >= vk::API_VERSION_1_1
        {
            let mut properties = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budgets);
            instance.raw_instance().get_physical_device_memory_properties2(adapter, &mut properties);
        }
        instance.raw_instance().get_physical_device_memory_properties(adapter)
    };
    let heaps = memory.memory_heaps_as_slice().iter().zip(budgets.heap_budget);
    let local = heaps.filter(|(heap, _)| heap.flags.contains(vk::MemoryHeapFlags::DEVICE_LOCAL));
    local.map(|(heap, budget)| if budget > 0 { budget } else { heap.size }).max()
}

/// What Windows grants this process of the card's own memory.
#[cfg(windows)]
#[expect(unsafe_code, reason = "only DXGI knows a device's memory")]
fn direct3d_budget(device: &wgpu::Device) -> Option<u64> {
    use windows::Win32::Graphics::Dxgi;
    let mut memory = Dxgi::DXGI_QUERY_VIDEO_MEMORY_INFO::default();
    // SAFETY: the device is only read, and the guard keeps it alive. The other objects are made and dropped here.
    unsafe {
        let identity = device.as_hal::<wgpu::hal::api::Dx12>()?.raw_device().GetAdapterLuid();
        let factory: Dxgi::IDXGIFactory4 = Dxgi::CreateDXGIFactory1().ok()?;
        let adapter: Dxgi::IDXGIAdapter3 = factory.EnumAdapterByLuid(identity).ok()?;
        adapter.QueryVideoMemoryInfo(0, Dxgi::DXGI_MEMORY_SEGMENT_GROUP_LOCAL, &mut memory).ok()?;
    }
    Some(memory.Budget)
}

/// What Metal says that a device can use without slowing down.
#[cfg(target_vendor = "apple")]
#[expect(unsafe_code, reason = "only Metal itself knows a device's memory")]
fn metal_budget(device: &wgpu::Device) -> Option<u64> {
    use objc2_metal::MTLDevice;
    // SAFETY: the device is only read, and the guard keeps it alive.
    let device = unsafe { device.as_hal::<wgpu::hal::api::Metal>() }?;
    Some(device.raw_device().recommendedMaxWorkingSetSize())
}
