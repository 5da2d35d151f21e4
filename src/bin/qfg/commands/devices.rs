//! `qfg devices`.

use clap::Args;
use qfg::{Adapter, Gpu};
use serde_json::json;

use crate::failure::Outcome;
use crate::output::{List, Report};
use crate::table::{Table, bytes};

/// List the CPU and the GPU adapters that qfg can use
#[derive(Args)]
#[command(after_help = "Example:\n  qfg devices\n  qfg prob model.toml --backend gpu --adapter 0")]
pub struct Devices {
    /// Print one JSON object in place of a table
    #[arg(long)]
    json: bool,
}

impl Devices {
    pub fn run(self) -> Outcome {
        let (adapters, threads) = (Gpu::adapters(), std::thread::available_parallelism().map_or(1, usize::from));
        let mut report = Report::new(self.json);
        let entry = |adapter: &Adapter| {
            let Adapter { name, api, driver, hardware, supports_f64, largest_binding, .. } = adapter;
            json!({"name": name, "api": api, "driver": driver, "hardware": hardware, "f64": supports_f64, "largest_binding": largest_binding})
        };
        report.key("cpu_threads", threads)?;
        report.key("adapters", List(|| adapters.iter().map(entry)))?;
        report.line(format_args!("cpu: {threads} threads, f64 and f32\n"))?;
        let row = |(number, adapter): (usize, &Adapter)| {
            let kind = if adapter.hardware { "hardware" } else { "software" };
            let precisions = if adapter.supports_f64 { "f64, f32" } else { "f32" };
            vec![
                number.to_string(),
                adapter.name.clone(),
                kind.into(),
                adapter.api.clone(),
                precisions.into(),
                bytes(adapter.largest_binding as f64),
            ]
        };
        if adapters.is_empty() {
            report.line("gpu: no adapter. Install your GPU's Vulkan driver, or Debian's mesa-vulkan-drivers for a software one.")?;
        } else {
            report.table(|| {
                Table::new(
                    ["gpu", "name", "kind", "api", "precisions", "binding"],
                    adapters.iter().enumerate().map(row),
                )
            })?;
        }
        report.finish()
    }
}
