//! Times an adapter beside the CPU once, and remembers that.

use std::sync::{Mutex, PoisonError};

use crate::backend::{Adapter, Comparison, Cpu, Gpu, Precision, Speeds, TuningFile};
use crate::error::Result;
use crate::query::engine::Engine;

/// Holding the lock also keeps two probes from slowing each other.
pub(super) static KNOWN: Mutex<Vec<(Adapter, Precision, Comparison)>> = Mutex::new(Vec::new());

/// From this process's memory, from the tuning file, or else from a probe of the engine's GPU.
pub(super) fn comparison(engine: &mut Engine, adapter: &Adapter, precision: Precision) -> Result<Comparison> {
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((.., found)) = known.iter().find(|known| known.0 == *adapter && known.1 == precision) {
        return Ok(*found);
    }
    let path = TuningFile::path();
    let comparison = match path.as_ref().and_then(|path| TuningFile::read(path).comparison(adapter, precision)) {
        Some(remembered) => remembered,
        None => {
            let probed = probe(&engine.opened_gpu()?, precision)?;
            if let Some(path) = &path {
                let mut file = TuningFile::read(path);
                file.set_comparison(adapter, precision, &probed);
                // A file that cannot be written costs the next process a probe, and nothing else.
                let _ = file.save(path);
            }
            probed
        }
    };
    known.push((adapter.clone(), precision, comparison));
    Ok(comparison)
}

pub(super) fn probe(gpu: &Gpu, precision: Precision) -> Result<Comparison> {
    let cpu = match precision {
        Precision::F64 => Speeds::of(&mut Cpu::<f64>::new(u64::MAX))?,
        Precision::F32 => Speeds::of(&mut Cpu::<f32>::new(u64::MAX))?,
    };
    let gpu = Speeds::of(&mut gpu.tuned_kernels(precision, u64::MAX, gpu.tuning(precision).eager())?)?;
    Ok(Comparison { gpu, cpu, cpu_threads: rayon::current_num_threads() })
}
