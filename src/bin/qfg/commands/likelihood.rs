//! `qfg likelihood`.

use std::path::PathBuf;

use clap::Args;
use qfg::{ArrayValues, Query};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::table::{Table, power_of_ten};

/// The probability of the evidence, one value for each record
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg likelihood model.toml --record y=clicks.csv
  qfg likelihood model.toml --record y=runs.npy --out log10.npy")]
pub struct Likelihood {
    /// Write the logarithms to a .npy or .csv file in place of printing them; -inf is probability 0
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

impl Likelihood {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let answer = self.common.run(&self.common.model.load()?, &Query::likelihoods())?;
        let (logs, mut report) = (&answer.value, self.common.report());
        if let Some(path) = &self.out {
            report.save(path, &[logs.len()], ArrayValues::Real(logs))?;
        } else {
            report.key("log10_evidence", logs)?;
            let row = |(record, &log10): (usize, &f64)| {
                vec![
                    (record + 1).to_string(),
                    format!("{:.8}", if log10.abs() < 5e-9 { 0.0 } else { log10 }),
                    power_of_ten(log10),
                ]
            };
            report.table(|| Table::new(["record", "log10", "probability"], logs.iter().enumerate().map(row)))?;
        }
        report.finish_answer(&answer)
    }
}
