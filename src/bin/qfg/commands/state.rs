//! `qfg state`.

use std::path::PathBuf;

use clap::Args;
use qfg::Query;

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::table::Table;

/// The final density matrix of some wires, given the evidence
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
}

impl State {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let answer = self.common.run(&self.common.model.load()?, &Query::state(&self.on))?;
        let mut report = self.common.report();
        report.complex(&answer.value, self.out.as_deref(), || Table::of_matrix(&answer.value, answer.precision))?;
        report.finish_conditioned(&answer)
    }
}
