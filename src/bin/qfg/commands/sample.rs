//! `qfg sample`.

use std::path::PathBuf;

use clap::Args;
use qfg::{ArrayValues, Query};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::output::List;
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
}

impl Sample {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let whole =
            |name: &String| if self.out.is_some() && !name.contains('@') { format!("{name}@*") } else { name.clone() };
        let query = Query::samples(self.of.iter().map(whole), self.shots, self.seed);
        let answer = self.common.run(&self.common.model.load()?, &query)?;
        let (samples, mut report) = (&answer.value, self.common.report());
        if let Some(path) = &self.out {
            report.save(path, &samples.shape(), ArrayValues::Integer(samples.values()))?;
        } else {
            report.key("samples", List(|| samples.rows()))?;
            report.table(|| {
                let columns = Columns::of(&samples.variables().collect::<Vec<_>>());
                let row =
                    |(values, log10): (&[usize], &f64)| columns.cells(values).chain([format!("{log10:.6}")]).collect();
                Table::new(
                    columns.titles().chain(["log10 p".into()]),
                    samples.rows().zip(samples.log10_probabilities()).map(row),
                )
            })?;
        }
        report.key("variables", List(|| samples.variables()))?;
        report.key("log10_p", samples.log10_probabilities())?;
        report.finish_conditioned(&answer)
    }
}
