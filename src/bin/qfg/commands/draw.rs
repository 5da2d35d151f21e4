//! `qfg draw`.

use clap::Args;

use crate::failure::{Failure, Outcome};

#[derive(Args)]
pub struct Draw {}

impl Draw {
    pub fn run(self) -> Outcome {
        Err(Failure::Request("`qfg draw` is not available yet".into()))
    }
}
