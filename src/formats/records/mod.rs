//! Measurement records from NumPy, JSON and text files.

mod array;
mod bit_strings;
mod cell;
mod counts;
mod grid;
mod json;
mod table;
#[cfg(test)]
mod tests;

use std::io::BufRead;
use std::path::Path;

use super::npy::Array;
use super::npz::{Archive, split_key};
use super::text::TextReader;
use super::{extension, io_error};
use crate::error::Result;
use crate::model::{RecordSource, Records};

impl Records {
    /// Reads `.npy`, `file.npz:key`, JSON lists, or text with commas, semicolons, tabs or spaces between the values.
    /// An empty value, NaN and `null` are unknown, and so is a negative one unless its variable is real.
    /// A record may also be a string of bits. Titles, headers and `#` comments are skipped. JSON lists of unequal length are [padded](Self::padded).
    ///
    /// A large `.npy` file of single bytes, or of real numbers that are not whole, is mapped into memory, not copied. It must not be rewritten in
    /// place while the records are in use.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        read(path).map_err(|error| error.in_file(path))
    }
}

fn read(reference: &Path) -> Result<Records> {
    let (path, key) = split_key(reference);
    let source = RecordSource { file: Some(reference.to_owned()), ..RecordSource::default() };
    match &*extension(&path) {
        "npy" => array::read_file(Array::open(&path)?, source),
        "npz" => array::read(Archive::open(&path)?.array(key)?, source),
        extension => {
            let mut text = TextReader::open(&path)?;
            let start = text.fill_buf().map_err(io_error)?.trim_ascii_start();
            let is_list = start.starts_with(b"[") && !matches!(extension, "csv" | "tsv");
            let open_again = || path.is_file().then(|| TextReader::open(&path).ok()).flatten();
            let mut grid =
                if is_list || extension == "json" { json::read(text)? } else { table::read(text, open_again)? };
            grid.source.file = source.file;
            grid.into_records()
        }
    }
}
