//! `qfg likelihood`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, Counts, Query};

use crate::answers::Digest;
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{Object, Report};
use crate::scan::ScanOption;
use crate::table::{Table, power_of_ten};

/// The probability of the evidence, one value for each record
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg likelihood model.toml --record y=clicks.csv
  qfg likelihood model.toml --record y=runs.npy --out log10.npy
  qfg likelihood model.toml --record v=volts.npy --gradient
  qfg likelihood model.toml --record v=volts.npy --scan w=1:3:101 --plot w.svg")]
pub struct Likelihood {
    /// Write the logarithms to a .npy or .csv file in place of printing them; -inf is probability 0
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Also give the derivatives of the sum of the logarithms by each parameter
    #[arg(long)]
    gradient: bool,
    /// Draw that sum over a scan
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file, requires = "scan")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

const TOTAL: &str = "log10 likelihood";

impl Likelihood {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let query = if self.gradient { Query::likelihoods().with_gradient() } else { Query::likelihoods() };
        let answers = self.common.run(&self.common.load(&self.scan)?, &query, &self.scan)?;
        let counts = self.common.evidence.counts()?;
        let numbers = &|answer: &Answer<Vec<f64>>| vec![(TOTAL.into(), answer.log10_evidence)];
        let digest = Digest { quantity: TOTAL, numbers, plot: self.plot.as_deref() };
        answers.report_with_digest(&digest, |answer, report| self.write(answer, counts.as_ref(), report))
    }

    fn write(&self, answer: &Answer<Vec<f64>>, counts: Option<&Counts>, report: &mut Report) -> Outcome {
        let logs = &answer.value;
        let counted: Vec<(&str, f64)> = counts.iter().flat_map(|counts| counts.iter()).collect();
        if let Some(path) = &self.out {
            report.save(path, &[logs.len()], ArrayValues::Real(logs))?;
        } else {
            report.key("log10_evidence", logs)?;
            let row = |(record, &log10): (usize, &f64)| {
                vec![
                    counted
                        .get(record)
                        .map_or_else(|| (record + 1).to_string(), |(bits, count)| format!("{bits} × {count}")),
                    format!("{:.8}", if log10.abs() < 5e-9 { 0.0 } else { log10 }),
                    power_of_ten(log10),
                ]
            };
            report.table(|| Table::new(["record", "log10", "probability"], logs.iter().enumerate().map(row)))?;
        }
        if counts.is_some() {
            report.key("counts", Object(|| counted.iter().map(|&(bits, count)| (bits.to_owned(), count))))?;
            report.line(format_args!("\nlog10 of all, each as often as it was seen: {:.8}", answer.log10_evidence))?;
        }
        report.key("log10_total", answer.log10_evidence)?;
        report.finish_answer(answer)
    }
}
