//! Several processes that share one job.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, ErrorKind, Result};

/// Processes that all run the same queries in the same order, and share out slices, records and shots. Each gets the
/// whole answer. The `qfg` program implements this with MPI.
///
/// A rank that gets an error may leave the others waiting, so the caller should then end them all.
pub trait Ranks: Send + Sync {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// How many processes there are.
    fn count(&self) -> usize;

    /// How many of them, this one included, share this machine's memory.
    fn on_this_machine(&self) -> usize {
        1
    }

    /// Gives every rank's message to every rank, in rank order. It is called on the thread that runs the query.
    fn exchange(&self, message: Vec<u8>) -> std::io::Result<Vec<Vec<u8>>>;
}

/// Every rank's value, in rank order.
pub(crate) fn gather<T: Serialize + DeserializeOwned>(ranks: Option<&dyn Ranks>, own: T) -> Result<Vec<T>> {
    let Some(ranks) = ranks.filter(|ranks| ranks.count() > 1) else { return Ok(vec![own]) };
    let failed = |error: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Io, format!("the ranks could not exchange results: {error}"))
    };
    let message = postcard::to_stdvec(&own).map_err(|error| failed(&error))?;
    let messages = ranks.exchange(message).map_err(|error| failed(&error))?;
    if messages.len() != ranks.count() {
        return Err(failed(&"a message is missing"));
    }
    messages.iter().map(|message| postcard::from_bytes(message).map_err(|error| failed(&error))).collect()
}
