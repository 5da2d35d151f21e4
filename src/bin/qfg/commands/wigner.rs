//! `qfg wigner`.

use clap::Args;

use crate::failure::{Failure, Outcome};

#[derive(Args)]
pub struct Wigner {}

impl Wigner {
    pub fn run(self) -> Outcome {
        Err(Failure::Request("`qfg wigner` is not available yet".into()))
    }
}
