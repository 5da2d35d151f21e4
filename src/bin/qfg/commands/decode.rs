//! `qfg decode`.

use clap::Args;

use crate::failure::{Failure, Outcome};

#[derive(Args)]
pub struct Decode {}

impl Decode {
    pub fn run(self) -> Outcome {
        Err(Failure::Request("`qfg decode` is not available yet".into()))
    }
}
