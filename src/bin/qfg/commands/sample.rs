//! `qfg sample`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, Query, Samples};
use serde_json::{Value, json};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::output::{List, Report};
use crate::scan::ScanOption;
use crate::table::{Columns, Table};

/// Exact draws of outcomes, given the evidence
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg sample circuit.qasm --shots 1000 --seed 7
  qfg sample model.toml --of y --shots 100 --out records.npy
  qfg sample model.toml --of 'z@*' --record y=clicks.npy")]
pub struct Sample {
    /// The variables; y is its last write and y@* all of them [default: every write of every outcome]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    of: Vec<String>,
    /// How many draws to make
    #[arg(long, value_name = "N", default_value_t = 1)]
    shots: usize,
    /// The same seed gives the same draws
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Write records for --record to a .npy or .csv file, one row a shot; a bare name then means all its writes
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

impl Sample {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let whole =
            |name: &String| if self.out.is_some() && !name.contains('@') { format!("{name}@*") } else { name.clone() };
        let query = Query::samples(self.of.iter().map(whole), self.shots, self.seed);
        let answers = self.common.run(&self.common.load(&self.scan)?, &query, &self.scan)?;
        answers.report(|answer, report| self.write(answer, report))
    }

    fn write(&self, answer: &Answer<Samples>, report: &mut Report) -> Outcome {
        let samples = &answer.value;
        let width = samples.shape()[1];
        if let Some(path) = &self.out {
            let values = samples.reals().map_or(ArrayValues::Integer(samples.values()), ArrayValues::Real);
            report.save(path, &samples.shape(), values)?;
        } else if let Some(reals) = samples.reals() {
            // A variable that is not real keeps its whole numbers.
            let cell = |at: usize| {
                if samples.values()[at] as f64 == reals[at] { json!(samples.values()[at]) } else { json!(reals[at]) }
            };
            let row = |shot: usize| (shot * width..(shot + 1) * width).map(cell);
            report.key("samples", List(|| (0..samples.shape()[0]).map(|shot| List(move || row(shot)))))?;
            let text = |value: Value| {
                value
                    .as_u64()
                    .map_or_else(|| format!("{:9.6}", value.as_f64().unwrap_or(0.0)), |whole| whole.to_string())
            };
            report.table(|| table(samples, samples.variables(), |shot| row(shot).map(text).collect()))?;
        } else {
            report.key("samples", List(|| samples.rows()))?;
            report.table(|| {
                let columns = Columns::of(&samples.variables().collect::<Vec<_>>());
                table(samples, columns.titles(), |shot| columns.cells(&samples.values()[shot * width..]).collect())
            })?;
        }
        report.key("variables", List(|| samples.variables()))?;
        report.key("log10_p", samples.log10_probabilities())?;
        report.finish_conditioned(answer)
    }
}

fn table(samples: &Samples, titles: impl Iterator<Item = String>, cells: impl Fn(usize) -> Vec<String>) -> Table {
    let row = |(shot, log10): (usize, &f64)| [cells(shot), vec![format!("{log10:.6}")]].concat();
    Table::new(titles.chain(["log10 p".into()]), samples.log10_probabilities().iter().enumerate().map(row))
}
