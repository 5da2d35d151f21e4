//! The `qfg` program: arguments, tables, plots and progress, on top of the library's public API.

mod commands;
mod failure;
mod options;
mod output;
mod plot;
mod progress;
mod table;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::failure::Failure;

/// Exact quantum probabilities on factor graphs, on any GPU.
#[derive(Parser)]
#[command(name = "qfg", version, arg_required_else_help = true, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: commands::Command,
}

const EXAMPLES: &str = "\
Examples:
  qfg prob model.toml                           the distribution of the model's outcomes
  qfg prob circuit.qasm --of c --given m=1      a conditional distribution
  qfg marginals model.toml --record y=y.npy     what probably happened at each moment
  qfg help prob                                 more about one command

Exit status: 0 done, 1 bad input or impossible request, 2 bad usage.";

fn main() -> ExitCode {
    match Arguments::parse().command.run(Arguments::command) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            // There is nowhere left to report a failure to write this.
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            ExitCode::FAILURE
        }
    }
}
