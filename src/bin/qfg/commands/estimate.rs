//! `qfg estimate`.

use clap::Args;

use crate::failure::{Failure, Outcome};

#[derive(Args)]
pub struct Estimate {}

impl Estimate {
    pub fn run(self) -> Outcome {
        Err(Failure::Request("`qfg estimate` is not available yet".into()))
    }
}
