//! The public handle to a GPU.

use std::fmt;
use std::sync::Arc;

use super::adapter::Adapter;
use super::device::Device;
use super::discovery;
use super::kernels::GpuKernels;
use super::memory::memory_bytes;
use super::remembered::{Calibration, TuningFile};
use super::shaders::{MOST_ITERATIONS, Variant};
use super::tuning::Tuning;
use crate::backend::Precision;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::SweepLimits;

/// An open GPU. Clones share the device and its compiled shaders, so open it once.
///
/// ```
/// let gpu = qfg::Gpu::new()?;
/// assert_eq!(gpu.adapter().name, qfg::Gpu::adapters()[0].name);
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone)]
pub struct Gpu {
    pub(super) device: Arc<Device>,
    adapter: Arc<Adapter>,
    calibrations: Arc<[(Precision, Calibration)]>,
}

impl Gpu {
    /// Opens the best adapter, the first of [`adapters`](Self::adapters).
    pub fn new() -> Result<Self> {
        Self::open("0")
    }

    /// Opens an adapter by its position in [`adapters`](Self::adapters), counted from 0, or by a part of its name in
    /// any letter case. It uses what [`bench::remember`](crate::bench::remember) has saved for that adapter.
    pub fn open(name_part_or_number: &str) -> Result<Self> {
        let (device, queue) = discovery::open(name_part_or_number, |_| {})?;
        let gpu = Self::from_device(device, queue);
        Ok(match TuningFile::path() {
            Some(path) => gpu.remembering(&TuningFile::read(&path)),
            None => gpu,
        })
    }

    pub(crate) fn remembering(self, file: &TuningFile) -> Self {
        let saved = |precision| Some((precision, file.get(&self.adapter, precision)?));
        Self { calibrations: [Precision::F64, Precision::F32].into_iter().filter_map(saved).collect(), ..self }
    }

    /// Computes on a host's own device, within its limits and features: f64 needs `Features::SHADER_F64`. The
    /// device's error and device-lost callbacks stay the host's.
    pub fn from_device(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let adapter = Adapter::describe(&device.adapter_info(), device.features(), &device.limits());
        Self { device: Arc::new(Device::new(device, queue)), adapter: Arc::new(adapter), calibrations: Arc::new([]) }
    }

    /// This machine's adapters, the best first: discrete GPUs, then other hardware, then software.
    pub fn adapters() -> Vec<Adapter> {
        discovery::adapters()
    }

    /// What this GPU is, with the limits and features that it was opened with.
    pub fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    #[cfg(test)]
    pub(crate) fn posing_as(&self, hardware: bool) -> Self {
        Self { adapter: Arc::new(Adapter { hardware, ..Adapter::clone(&self.adapter) }), ..self.clone() }
    }

    #[cfg(test)]
    pub(crate) fn named(self, name: &str) -> Self {
        Self { adapter: Arc::new(Adapter { name: name.into(), ..Adapter::clone(&self.adapter) }), ..self }
    }

    /// The device's memory, as well as it can be known.
    pub(crate) fn memory_bytes(&self) -> u64 {
        memory_bytes(&self.device.raw)
    }

    /// They leave room for an index beside each entry, and for complex entries written as real ones.
    pub(crate) fn sweep_limits(&self) -> SweepLimits {
        let page_words = self.device.page_bytes() as f64 / size_of::<f64>() as f64;
        SweepLimits { largest_matrix: page_words / 8.0, longest_row: MOST_ITERATIONS / 4 }
    }

    pub(crate) fn kernels(&self, precision: Precision, memory_budget_bytes: u64) -> Result<GpuKernels> {
        self.tuned_kernels(precision, memory_budget_bytes, self.tuning(precision))
    }

    fn calibration(&self, precision: Precision) -> Option<&Calibration> {
        self.calibrations.iter().find(|saved| saved.0 == precision).map(|saved| &saved.1)
    }

    pub(crate) fn acts_as_hardware(&self) -> bool {
        self.adapter.hardware || hardware_variants_are_forced()
    }

    pub(crate) fn tuning(&self, precision: Precision) -> Tuning {
        if hardware_variants_are_forced() {
            return Tuning::HARDWARE.eager();
        }
        let usual = if self.adapter.hardware { Tuning::HARDWARE } else { Tuning::SOFTWARE };
        self.calibration(precision).map_or(usual, |calibration| usual.with_tiles(&calibration.tiles))
    }

    /// Those worth trying here. Hardware would keep the large tiles of software in memory, not in registers.
    pub(crate) fn variants(&self, precision: Precision) -> impl Iterator<Item = Variant> {
        Tuning::VARIANTS.into_iter().filter(move |&variant| {
            let is_for_hardware = variant == Variant::DIRECT || Tuning::HARDWARE.tiles().any(|tile| tile == variant);
            variant.runs_on(&self.device.raw, precision) && (is_for_hardware || !self.adapter.hardware)
        })
    }

    /// The multiply-adds of one contraction from which this GPU has beaten the CPU: infinite if it never did, and 0
    /// until the benchmark has run.
    pub(crate) fn least_worthwhile_product(&self, precision: Precision) -> f64 {
        self.calibration(precision)
            .map_or(0.0, |calibration| calibration.least_worthwhile_product.map_or(f64::INFINITY, |least| least as f64))
    }

    pub(crate) fn tuned_kernels(&self, precision: Precision, budget_bytes: u64, tuning: Tuning) -> Result<GpuKernels> {
        if precision == Precision::F64 && !self.adapter.supports_f64 {
            let error = Error::new(ErrorKind::Device, format!("{} cannot compute in f64", self.adapter.name));
            return Err(error.advise("use f32, or the cpu backend"));
        }
        let tuning = tuning.retaining(|variant| variant.runs_on(&self.device.raw, precision));
        GpuKernels::new(Arc::clone(&self.device), precision, budget_bytes, tuning)
    }
}

/// So that what hardware would run can be checked on any adapter, and on jobs of any size.
fn hardware_variants_are_forced() -> bool {
    std::env::var_os("QFG_VARIANTS").is_some_and(|variants| variants == "hardware")
}

impl fmt::Debug for Gpu {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Gpu").field(&self.adapter).finish()
    }
}
