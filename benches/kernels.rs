//! Times each GPU kernel beside a naive shader and the CPU backend.
//!
//! `cargo bench --bench kernels -- [f32|f64] [SIZE]`

use std::error::Error;
use std::io::{Write, stdout};
use std::process::ExitCode;

use qfg::bench::{self, Row, Runner, Settings};
use qfg::{Gpu, Precision};

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let gpu = Gpu::new()?;
    let adapter = gpu.adapter();
    let mut precisions = vec![Precision::F32];
    precisions.extend(adapter.supports_f64.then_some(Precision::F64));
    let mut settings = Settings::default();
    for argument in std::env::args().skip(1) {
        match argument.as_str() {
            "--bench" => {}
            "f32" => precisions = vec![Precision::F32],
            "f64" => precisions = vec![Precision::F64],
            size => settings.size = size.parse().map_err(|_| format!("`{size}` is not f32, f64 or a size"))?,
        }
    }

    let mut out = stdout();
    writeln!(out, "{} through {}, {}", adapter.name, adapter.api, adapter.driver)?;
    if !adapter.hardware {
        writeln!(
            out,
            "This is a software adapter: it runs shaders on the CPU, and says little about any GPU's speed."
        )?;
    }
    let mut all_agree = true;
    for precision in precisions {
        let rows = bench::run(&gpu, precision, &settings)?;
        all_agree &= rows.iter().all(|row| row.agrees);
        for operation in rows.chunk_by(|a, b| a.operation == b.operation) {
            print_operation(&mut out, precision, operation)?;
        }
    }
    if all_agree { Ok(()) } else { Err("a kernel disagrees with the reference".into()) }
}

fn print_operation(out: &mut impl Write, precision: Precision, rows: &[Row]) -> std::io::Result<()> {
    let naive = rows.iter().find(|row| row.runner == Runner::Naive);
    writeln!(out, "\n{}, {}, complex {precision}", rows[0].operation, rows[0].shape)?;
    writeln!(out, "  {:<22}{:>10}{:>10}{:>9}{:>9}{:>10}", "", "ms", "GFLOP/s", "GB/s", "× naive", "error")?;
    for row in rows {
        let gain = naive.map_or("-".to_owned(), |naive| format!("{:.1}", naive.seconds / row.seconds));
        writeln!(
            out,
            "  {:<22}{:>10.3}{:>10.2}{:>9.2}{gain:>9}{:>10.0e}{}",
            row.runner,
            1e3 * row.seconds,
            row.gigaflops,
            row.gigabytes_per_second,
            row.error,
            if row.agrees { "" } else { "  WRONG" },
        )?;
    }
    Ok(())
}
