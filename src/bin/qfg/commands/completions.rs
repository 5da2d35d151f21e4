//! `qfg completions`.

use std::io::Write;

use clap::Args;
use clap_complete::Shell;

use crate::failure::Outcome;

/// Print a script that completes qfg's commands and options in a shell
#[derive(Args)]
#[command(after_help = "Example:\n  qfg completions bash > ~/.local/share/bash-completion/completions/qfg")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut program: clap::Command) -> Outcome {
        // The generator panics on a closed pipe, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "qfg", &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}
