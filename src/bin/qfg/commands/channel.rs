//! `qfg channel`.

use clap::Args;

use crate::failure::{Failure, Outcome};

#[derive(Args)]
pub struct Channel {}

impl Channel {
    pub fn run(self) -> Outcome {
        Err(Failure::Request("`qfg channel` is not available yet".into()))
    }
}
