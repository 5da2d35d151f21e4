//! The checkpoint file: [`MAGIC`], the version as four little-endian bytes, a body, and the XXH3-128 hash of all that.
//!
//! The body of version 2 is [`Contents`] in MessagePack, with named fields. Version 1 is only read.

use std::io::{self, Write};
use std::path::Path;

use super::contents::Contents;
use super::format1;
use super::hasher::Hasher;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::write_atomically;

const MAGIC: &[u8] = b"qfg checkpoint\n";
const VERSION: u32 = 2;

pub(super) fn refusal(cause: &str) -> Error {
    Error::new(ErrorKind::Format, cause).advise("it is left as it is: name another file, or delete it to start anew")
}

pub(super) struct Found {
    pub version: u32,
    pub contents: Contents,
}

/// `None` if there is no such file.
pub(super) fn read(path: &Path) -> Result<Option<Found>> {
    let bytes = match std::fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Ok(metadata) if !metadata.is_file() => return Err(refusal("this is not a plain file")),
        _ => std::fs::read(path).map_err(|error| Error::io(path, &error))?,
    };
    let damaged = || refusal("this checkpoint is damaged or cut short");
    let rest =
        bytes.strip_prefix(MAGIC).ok_or_else(|| refusal("this is not a qfg checkpoint, or its start is damaged"))?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(damaged)?;
    let (body, hash) = rest.split_last_chunk().ok_or_else(damaged)?;
    if twox_hash::XxHash3_128::oneshot(&bytes[..bytes.len() - hash.len()]) != u128::from_le_bytes(*hash) {
        return Err(damaged());
    }
    // The hash is right, so a body that cannot be read holds something that this release does not know.
    let unknown = |error| refusal(&format!("this checkpoint needs a later qfg: {error}"));
    let version = u32::from_le_bytes(*version);
    let contents = match version {
        1 => format1::decode(body).ok_or_else(damaged)?,
        VERSION => rmp_serde::from_slice(body).map_err(unknown)?,
        newer => return Err(refusal(&format!("this checkpoint has format version {newer}, which needs a later qfg"))),
    };
    Ok(Some(Found { version, contents }))
}

pub(super) fn write(path: &Path, contents: &Contents) -> Result<()> {
    write_atomically(path, |out| {
        let mut hashed = io::BufWriter::with_capacity(1 << 16, Hasher::through(out));
        hashed.write_all(&[MAGIC, &VERSION.to_le_bytes()].concat())?;
        rmp_serde::encode::write_named(&mut hashed, contents).map_err(|error| match error {
            rmp_serde::encode::Error::InvalidValueWrite(failed) => failed.into(),
            other => io::Error::other(other),
        })?;
        let hashed = hashed.into_inner().map_err(io::IntoInnerError::into_error)?;
        let hash = hashed.value();
        hashed.out.write_all(&hash.to_le_bytes())
    })
}
