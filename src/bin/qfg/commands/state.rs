//! `qfg state`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, PerRecord, Query, Tensor};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::output::Report;
use crate::scan::ScanOption;
use crate::table::Table;

/// The final density matrix of some wires, given the evidence; one for each record
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg state model.toml --on q,r --given y=1
  qfg state model.toml --on cavity --record click=clicks.csv --out rho.npy")]
pub struct State {
    /// The wires, most significant first [default: all]
    #[arg(long, value_name = "WIRES", value_delimiter = ',')]
    on: Vec<String>,
    /// Write the matrix to a .npy or .csv file in place of printing it
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

impl State {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let query = Query::state(&self.on).for_each_record();
        let answers = self.common.run(&self.common.load(&self.scan)?, &query, &self.scan)?;
        answers.report(|answer, report| self.write(answer, report))
    }

    fn write(&self, answer: &Answer<Vec<PerRecord<Tensor>>>, report: &mut Report) -> Outcome {
        let states = || answer.value.iter().map(|record| &record.value);
        let all = match &answer.value[..] {
            [only] => only.value.clone(),
            _ => Tensor::stack(states().cloned())?,
        };
        let table = || Table::of_records(states().map(|state| Table::of_matrix(state, answer.precision)));
        report.complex(&all, self.out.as_deref(), table)?;
        report.finish_each(answer)
    }
}
