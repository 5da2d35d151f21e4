//! `qfg wigner`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, Model, Precision, Query, WignerFunction};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::Report;
use crate::plot;
use crate::scan::ScanOption;
use crate::table::{Table, signed};

/// The Wigner function of the final state, given the evidence
#[derive(Args)]
#[command(after_help = "\
Rows are positions q, and columns momenta p. Without --fock the dimension must be odd.

Examples:
  qfg wigner qutrit.toml --on q
  qfg wigner cat.toml --on cavity --given y=0 --fock --plot cat.svg
  qfg wigner cat.toml --on cavity --fock --extent 4 --points 201 --out w.npy")]
pub struct Wigner {
    /// The wires, most significant first [default: all]
    #[arg(long, value_name = "WIRES", value_delimiter = ',')]
    on: Vec<String>,
    /// Take one wire as an oscillator in the Fock basis, with α = (q + ip)/√2
    #[arg(long)]
    fock: bool,
    /// Let q and p run from −X to X [default: far enough for the wire's highest level]
    #[arg(long, value_name = "X", value_parser = extent, requires = "fock")]
    extent: Option<f64>,
    /// How many values of each
    #[arg(long, value_name = "N", default_value_t = 101, value_parser = clap::value_parser!(u16).range(2..), requires = "fock")]
    points: u16,
    /// Write the array to a .npy or .csv file in place of printing it
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Draw a heat map
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file, conflicts_with = "scan")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

const MOST_COLUMNS: usize = 15;

fn extent(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|x| (1e-6..=1e6).contains(x)).ok_or_else(|| "give a number from 1e-6 to 1e6".into())
}

impl Wigner {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let model = self.common.load(&self.scan)?;
        let query = if self.fock {
            let axis = self.axis(&model);
            Query::wigner_in_fock_basis(&self.on, axis.clone(), axis)
        } else {
            Query::wigner(&self.on)
        };
        let answers = self.common.run(&model, &query, &self.scan)?;
        answers.report(|answer, report| self.write(answer, report))
    }

    fn write(&self, answer: &Answer<WignerFunction>, report: &mut Report) -> Outcome {
        let function = &answer.value;
        let shape = [function.q.len(), function.p.len()];
        if let Some(path) = &self.plot {
            plot::heat_map([("q", &function.q), ("p", &function.p)], ("Wigner function", &function.values))
                .save(path)?;
        }
        report.key("shape", shape)?;
        report.key("q", &function.q)?;
        report.key("p", &function.p)?;
        if let Some(path) = &self.out {
            report.save(path, &shape, ArrayValues::Real(&function.values))?;
        } else {
            report.key("w", &function.values)?;
            if shape[1] <= MOST_COLUMNS {
                report.table(|| table(function, answer.precision))?;
            } else {
                report.line(format_args!(
                    "{} by {} points: --out, --json and --plot give them all\n",
                    shape[0], shape[1]
                ))?;
                report.table(|| summary(function, answer.precision))?;
            }
        }
        report.finish_conditioned(answer)
    }

    fn axis(&self, model: &Model) -> Vec<f64> {
        let extent = self.extent.unwrap_or_else(|| {
            let wires = model.summary().wires;
            let named = wires.iter().find(|wire| self.on.is_empty() || self.on.contains(&wire.name));
            // Level n turns back at √(2n + 1).
            (2.0 * named.map_or(2, |wire| wire.dimension) as f64).sqrt().ceil() + 1.0
        });
        let last = f64::from(self.points - 1);
        (0..self.points).map(|point| extent * (2.0 * f64::from(point) - last) / last).collect()
    }
}

/// Rounded to six significant digits, and then as short as can be.
fn coordinate(value: f64) -> String {
    format!("{value:.5e}").parse().unwrap_or(value).to_string()
}

/// A Wigner function is at most 1, so rounding has the same size everywhere.
fn cell(value: f64, precision: Precision) -> String {
    let noise = if precision == Precision::F32 { 1e-7 } else { 1e-15 };
    signed(if value.abs() <= noise { 0.0 } else { value }, precision)
}

fn table(function: &WignerFunction, precision: Precision) -> Table {
    let row = |(&q, values): (&f64, &[f64])| {
        [coordinate(q)].into_iter().chain(values.iter().map(|&value| cell(value, precision))).collect()
    };
    let header = ["q \\ p".into()].into_iter().chain(function.p.iter().map(|&p| format!(" {}", coordinate(p))));
    Table::new(header, function.q.iter().zip(function.values.chunks(function.p.len())).map(row))
}

fn summary(function: &WignerFunction, precision: Precision) -> Table {
    let WignerFunction { q, p, values, .. } = function;
    let area = (q[1] - q[0]) * (p[1] - p[0]);
    let facts = [
        ("lowest", values.iter().copied().fold(f64::INFINITY, f64::min)),
        ("highest", values.iter().copied().fold(f64::NEG_INFINITY, f64::max)),
        ("volume", area * values.iter().sum::<f64>()),
        ("negative volume", area * values.iter().map(|value| (-value).max(0.0)).sum::<f64>()),
    ];
    Table::new([""; 0], facts.map(|(name, value)| vec![name.into(), cell(value, precision)]))
}
