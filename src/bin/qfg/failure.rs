//! Why a command stopped early.

use std::{fmt, io};

use crate::help;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Library(qfg::Error),
    Request(String),
    Output(io::Error),
    /// The reader has gone, as `head` does, or another rank prints the result. That is no error.
    NobodyListens,
}

impl From<qfg::Error> for Failure {
    fn from(error: qfg::Error) -> Self {
        Self::Library(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::NobodyListens } else { Self::Output(error) }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Library(error) => write!(out, "{error}{}", help::for_remedies(error.remedies())),
            Self::Request(cause) => out.write_str(cause),
            Self::Output(error) => write!(out, "cannot write to standard output: {error}"),
            Self::NobodyListens => out.write_str("standard output was closed"),
        }
    }
}
