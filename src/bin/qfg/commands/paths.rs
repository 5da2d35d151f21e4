//! `qfg paths`.

use clap::Args;

use crate::failure::{Failure, Outcome};

#[derive(Args)]
pub struct Paths {}

impl Paths {
    pub fn run(self) -> Outcome {
        Err(Failure::Request("`qfg paths` is not available yet".into()))
    }
}
