//! The header of a `.npy` file: a Python dictionary with the element type, the order and the shape.

use std::io::Read;

use super::dtype::Dtype;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{io_error, malformed};
use crate::tensor::entry_count;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

pub(super) struct Header {
    pub dtype: Dtype,
    pub fortran_order: bool,
    pub shape: Vec<usize>,
    /// How many entries there are.
    pub count: usize,
    /// Where the entries start.
    pub offset: u64,
}

impl Header {
    pub fn read(source: &mut dyn Read) -> Result<Self> {
        const LONGEST: u64 = 1 << 20;
        let start = take(source, 8).ok().filter(|start| start.starts_with(MAGIC));
        let start = start.ok_or_else(|| malformed("this is not a NumPy array").advise("save it with numpy.save"))?;
        let width = match start[6] {
            1 => 2,
            2 | 3 => 4,
            other => return Err(Error::new(ErrorKind::Unsupported, format!("unknown .npy format version {other}"))),
        };
        let length = take(source, width)?.iter().rfold(0, |length, &byte| length << 8 | u64::from(byte));
        if length > LONGEST {
            return Err(damaged());
        }
        let text = String::from_utf8_lossy(&take(source, length)?).replace('"', "'");
        let dtype = Dtype::parse(field(&text, "descr").ok_or_else(damaged)?)?;
        let fortran_order = match field(&text, "fortran_order") {
            Some(value) if value.starts_with("True") => true,
            Some(value) if value.starts_with("False") => false,
            _ => return Err(damaged()),
        };
        let shape = field(&text, "shape").and_then(parse_shape).ok_or_else(damaged)?;
        let count =
            entry_count(&shape).filter(|count| count.checked_mul(dtype.bytes()).is_some()).ok_or_else(damaged)?;
        Ok(Self { dtype, fortran_order, shape, count, offset: 8 + width + length })
    }
}

/// The header of a C-order array, padded so that the entries are aligned.
pub(in crate::formats) fn encode_header(descr: &str, shape: &[usize]) -> Vec<u8> {
    const ALIGNMENT: usize = 64;
    let axes: String = shape.iter().map(|length| format!("{length},")).collect();
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({axes}), }}");
    let prefix = MAGIC.len() + 4;
    let length = (prefix + text.len() + 1).next_multiple_of(ALIGNMENT) - prefix;
    let padded = format!("{text:0$}\n", length - 1);
    [MAGIC, &[1, 0], &(length as u16).to_le_bytes(), padded.as_bytes()].concat()
}

fn damaged() -> Error {
    malformed("the header of the array is damaged")
}

fn take(source: &mut dyn Read, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(length).read_to_end(&mut bytes).map_err(io_error)?;
    if (bytes.len() as u64) < length { Err(malformed("the file is cut short within its header")) } else { Ok(bytes) }
}

/// The text from the start of a key's value on.
fn field<'a>(dictionary: &'a str, key: &str) -> Option<&'a str> {
    Some(dictionary.split_once(&format!("'{key}'"))?.1.trim_start().strip_prefix(':')?.trim_start())
}

fn parse_shape(text: &str) -> Option<Vec<usize>> {
    let axes = text.strip_prefix('(')?.split_once(')')?.0.trim();
    // Python 2 wrote long integers as `3L`.
    axes.split_terminator(',').map(|axis| axis.trim().trim_end_matches('L').parse().ok()).collect()
}
