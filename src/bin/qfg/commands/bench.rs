//! `qfg bench`.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use qfg::bench::{self, Calibration, Row, Runner, Settings};
use qfg::{Adapter, ErrorKind, Gpu, Precision};
use serde_json::{Value, json};

use crate::failure::Outcome;
use crate::output::{Report, warn};
use crate::table::Table;

/// Check and time a GPU's kernels, and remember what suits it
///
/// Each kernel and variant is checked against the reference and timed beside the CPU. The best tiles, and the size from
/// which the GPU beats the CPU, are saved for later runs on this adapter and driver: in the file that QFG_TUNING names,
/// or else in qfg/tuning.json in your configuration folder. If a kernel is wrong, nothing is saved and the exit status
/// is 1.
#[derive(Args)]
#[command(
    after_help = "Examples:\n  qfg bench\n  qfg bench --adapter 1 --precision f32\n  qfg bench --quick --no-save"
)]
pub struct Bench {
    /// The GPU to use: its number in `qfg devices`, or part of its name
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
    /// The floating-point format [default: all that the adapter has]
    #[arg(long, value_parser = PossibleValuesParser::new(["f64", "f32"]).map(precision))]
    precision: Option<Precision>,
    /// Use small sizes and short timings: the same checks, but rougher figures
    #[arg(long)]
    quick: bool,
    /// Print every variant's figures, not only the short table
    #[arg(long)]
    all: bool,
    /// Leave the saved tuning as it is
    #[arg(long)]
    no_save: bool,
    /// Print one JSON object in place of a table
    #[arg(long)]
    json: bool,
}

fn precision(name: String) -> Precision {
    if name == "f32" { Precision::F32 } else { Precision::F64 }
}

impl Bench {
    pub fn run(self) -> Outcome {
        let gpu = self.adapter.as_deref().map_or_else(Gpu::new, Gpu::open)?;
        let (adapter, settings) = (gpu.adapter(), if self.quick { Settings::quick() } else { Settings::default() });
        let precisions = match self.precision {
            Some(precision) => vec![precision],
            None if adapter.supports_f64 => vec![Precision::F64, Precision::F32],
            None => vec![Precision::F32],
        };
        if cfg!(debug_assertions) {
            warn("this is a debug build, whose CPU backend is far slower than a release's");
        }
        let (mut results, mut calibrations) = (vec![], vec![]);
        for precision in precisions {
            let rows = bench::run(&gpu, precision, &settings)?;
            let calibration = bench::calibrate(&gpu, precision, &settings, &rows);
            results.push((precision, rows, calibration.clone().ok()));
            calibrations.push(calibration.map(|calibration| (precision, calibration)));
        }
        // A failure is reported after the figures, which say more about it.
        let saved = calibrations.into_iter().collect::<Result<Vec<_>, _>>().and_then(|all| self.save(adapter, &all));
        let printed = self.print(adapter, &results, saved.as_ref().ok().and_then(Option::as_deref));
        saved?;
        printed
    }

    fn print(&self, adapter: &Adapter, results: &[Measured], saved: Option<&str>) -> Outcome {
        let (mut report, Adapter { name, api, driver, hardware, .. }) = (Report::new(self.json), adapter);
        report.key("adapter", json!({"name": name, "api": api, "driver": driver, "hardware": hardware}))?;
        report.key("results", results.iter().map(to_json).collect::<Vec<_>>())?;
        report.key("saved", saved)?;
        report.line(format_args!("{name} through {api}, {driver}"))?;
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        report.line(format_args!(
            "qfg {} on {}, beside {threads} CPU threads",
            env!("CARGO_PKG_VERSION"),
            std::env::consts::OS
        ))?;
        if !hardware {
            report.line(
                "This is a software adapter: it runs shaders on the CPU, and says little about any GPU's speed.",
            )?;
        }
        for (precision, rows, _) in results.iter().filter(|_| self.all) {
            report.line("")?;
            report.table(|| full_table(*precision, rows))?;
        }
        report.line("")?;
        report.table(|| short_table(results))?;
        report.line("")?;
        for (precision, rows, calibration) in results {
            for Row { operation, runner, error, .. } in rows.iter().filter(|row| !row.agrees) {
                report.line(format_args!("{precision}: {operation} ({runner}) is WRONG by {error:.0e}"))?;
            }
            let Some(Calibration { tiles, least_worthwhile_product, .. }) = calibration else { continue };
            let overtaking = match least_worthwhile_product {
                Some(least) => format!("the GPU beats the CPU from {:.1e} multiply-adds a product", *least as f64),
                None => "the GPU did not overtake the CPU".into(),
            };
            let best = tiles.first().map_or("the simplest", String::as_str);
            report
                .line(format_args!("{precision}: all {} checks agree; best tiles: {best}; {overtaking}", rows.len()))?;
        }
        if let Some(path) = saved {
            report.line(format_args!("saved in {path}"))?;
        }
        report.finish()
    }

    /// The file, if one was written.
    fn save(&self, adapter: &Adapter, calibrations: &[(Precision, Calibration)]) -> qfg::Result<Option<String>> {
        match (!self.no_save).then(|| bench::remember(adapter, calibrations)).transpose() {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                warn(&error.to_string());
                Ok(None)
            }
            saved => Ok(saved?.map(|path| path.display().to_string())),
        }
    }
}

type Measured = (Precision, Vec<Row>, Option<Calibration>);

/// One line an operation, with the GPU backend's figures in each precision.
fn short_table(results: &[Measured]) -> Table {
    let mut header = vec![String::new()];
    let mut lines: Vec<Vec<String>> = vec![];
    for (precision, rows, _) in results {
        header.extend([format!("{precision} GFLOP/s"), "   GB/s".into(), "  × cpu".into()]);
        for (at, operation) in rows.chunk_by(|a, b| a.operation == b.operation).enumerate() {
            let by = |runner| operation.iter().find(|row| row.runner == runner);
            let (Some(gpu), Some(cpu)) = (by(Runner::Gpu), by(Runner::Cpu)) else { continue };
            lines.resize(lines.len().max(at + 1), vec![gpu.operation.into()]);
            lines[at].extend([
                format!("{:11.1}", gpu.gigaflops),
                format!("{:7.1}", gpu.gigabytes_per_second),
                format!("{:7.2}", cpu.seconds / gpu.seconds),
            ]);
        }
    }
    Table::new(header, lines)
}

fn full_table(precision: Precision, rows: &[Row]) -> Table {
    let mut lines = vec![];
    for operation in rows.chunk_by(|a, b| a.operation == b.operation) {
        let on_cpu = operation.iter().find(|row| row.runner == Runner::Cpu).map_or(f64::NAN, |row| row.seconds);
        for (index, row) in operation.iter().enumerate() {
            lines.push(vec![
                [row.operation, &format!("  {}", row.shape)].get(index).map_or_else(String::new, |&title| title.into()),
                row.runner.to_string(),
                format!("{:9.3}", 1e3 * row.seconds),
                format!("{:8.2}", row.gigaflops),
                format!("{:7.2}", row.gigabytes_per_second),
                format!("{:7.2}", on_cpu / row.seconds),
                format!("{:.0e}{}", row.error, if row.agrees { "" } else { "  WRONG" }),
            ]);
        }
    }
    let title = format!("complex {precision}");
    Table::new([&title, "run by", "       ms", " GFLOP/s", "   GB/s", "  × cpu", "error"], lines)
}

fn to_json((precision, rows, calibration): &Measured) -> Value {
    let row = |row: &Row| {
        let Row { operation, shape, seconds, gigaflops, gigabytes_per_second, error, agrees, .. } = row;
        json!({
            "operation": operation, "shape": shape, "runner": row.runner.to_string(), "seconds": seconds,
            "gigaflops": gigaflops, "gigabytes_per_second": gigabytes_per_second, "error": error, "agrees": agrees,
        })
    };
    json!({"precision": precision.to_string(), "rows": rows.iter().map(row).collect::<Vec<_>>(), "tuning": calibration})
}
