//! `qfg contract`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, Query, Tensor};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::output::Report;
use crate::scan::ScanOption;
use crate::table::{Table, complex, digits, power_of_ten};

/// The complex exterior function of the graph; with nothing open, its partition sum
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg contract ising.toml
  qfg contract graph.json --open a,b --out f.npy")]
pub struct Contract {
    /// The variables to leave as half edges
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    open: Vec<String>,
    /// Write the array, without its scale, to a .npy or .csv file in place of printing it
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

impl Contract {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let query = Query::exterior_function(&self.open);
        let answers = self.common.run(&self.common.load(&self.scan)?, &query, &self.scan)?;
        answers.report(|answer, report| self.write(answer, report))
    }

    fn write(&self, answer: &Answer<Tensor>, report: &mut Report) -> Outcome {
        let function = &answer.value;
        report.complex(function, self.out.as_deref(), || {
            let row = |(at, &entry): (usize, &qfg::Complex64)| {
                let values = digits(at, function.shape()).into_iter().map(|value| value.to_string());
                values.chain([complex(entry, entry.norm(), answer.precision)]).collect()
            };
            // A register's name stands for several axes.
            let named = self.open.len() == function.shape().len();
            let axes = (0..function.shape().len())
                .map(|axis| if named { self.open[axis].clone() } else { format!("axis {axis}") });
            let title = if self.open.is_empty() { " partition sum" } else { " value" };
            Table::new(axes.chain([title.into()]), function.entries().iter().enumerate().map(row))
        })?;
        report.key("log10_scale", function.log10_scale())?;
        report.key("log10_evidence", answer.log10_evidence)?;
        if function.log10_scale() != 0.0 {
            report.line(format_args!("\ntimes {}", power_of_ten(function.log10_scale())))?;
            report.line(format_args!("log10 of the partition sum's absolute value: {}", answer.log10_evidence))?;
        }
        report.finish_answer(answer)
    }
}
