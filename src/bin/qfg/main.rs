//! The `qfg` program: arguments, tables, plots and progress, on top of the library's public API.

mod answers;
mod cluster;
mod commands;
mod failure;
mod help;
mod options;
mod output;
mod plot;
mod progress;
mod run;
mod scan;
mod signals;
mod stack;
mod table;

use std::ffi::OsString;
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
  qfg fit model.toml --record v=volts.npy       the parameters that explain a record best
  qfg help prob                                 more about one command

Exit status: 0 done, 1 bad input or impossible request, 2 bad usage, 130 or 143 stopped with a checkpoint.";

/// The program.
pub fn main() -> ExitCode {
    quieten_mesa();
    run_command_line(std::env::args_os()).into()
}

/// Returns the exit status. The Python package builds this file as a library, and calls this.
pub fn run_command_line(words: impl IntoIterator<Item = OsString>) -> u8 {
    let (arguments, job) = (Arguments::parse_from(words), cluster::Job::join());
    let failure = match arguments.command.run(Arguments::command) {
        Ok(()) | Err(Failure::NobodyListens) => {
            run::discard_checkpoint();
            return 0;
        }
        Err(failure) => failure,
    };
    let interrupted = matches!(&failure, Failure::Library(error) if error.kind() == qfg::ErrorKind::Interrupted);
    let rank = cluster::rank().map_or_else(String::new, |rank| format!("rank {rank}: "));
    // In one write, so that ranks do not mix their lines. There is nowhere left to report a failure of it.
    let _ = std::io::stderr()
        .write_all(format!("{}: {rank}{failure}\n", if interrupted { "note" } else { "error" }).as_bytes());
    let status = if interrupted { signals::exit_status() } else { 1 };
    if interrupted && cluster::rank().is_some() {
        // The other ranks are saving too.
        std::thread::sleep(std::time::Duration::from_secs(10));
    }
    job.abort(status);
    status
}

/// Without a desktop session, Mesa's layer for ordering GPUs prints an error about Wayland, and has nothing to order by.
#[expect(unsafe_code)]
fn quieten_mesa() {
    if cfg!(target_os = "linux")
        && std::env::var_os("XDG_RUNTIME_DIR").is_none()
        && std::env::var_os("MESA_VK_DEVICE_SELECT").is_none()
    {
        // SAFETY: this is the first thing that `main` does, so no other thread can be reading the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
}
