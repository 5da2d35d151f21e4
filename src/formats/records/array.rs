//! Records as a NumPy array.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use super::cell::{not_an_outcome, outcome, place};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::npy::{Array, ByteType};
use crate::model::{Outcomes, RecordSource, Records};

/// As [`read`], but a large array of single bytes is not copied.
pub(super) fn read_file(array: Array<File>, source: RecordSource) -> Result<Records> {
    let [rows, columns] = table_shape(array.shape())?;
    match array.byte_type().and_then(|byte_type| Some(from_bytes(array.mapped::<i8>()?, byte_type))) {
        Some(values) => Ok(Records::from_table(rows, columns, values, source)),
        None => read(array, source),
    }
}

pub(super) fn read(array: Array<impl Read>, source: RecordSource) -> Result<Records> {
    let [rows, columns] = table_shape(array.shape())?;
    if let Some(byte_type) = array.byte_type() {
        return Ok(Records::from_table(rows, columns, from_bytes(array.into_bytes()?, byte_type), source));
    }
    let values = array.entries(|entry, at| {
        let outcome = if entry.im == 0.0 { outcome(entry.re) } else { None };
        outcome.ok_or_else(|| {
            let text = if entry.im == 0.0 { format!("{:?}", entry.re) } else { entry.to_string() };
            not_an_outcome(&text).at(place(at / columns + 1, at % columns + 1))
        })
    })?;
    Ok(Records::from_table(rows, columns, values.into(), source))
}

fn table_shape(shape: &[usize]) -> Result<[usize; 2]> {
    match *shape {
        [] => Ok([1, 1]),
        [length] => Ok([1, length]),
        [rows, columns] => Ok([rows, columns]),
        _ => Err(Error::new(ErrorKind::Shape, format!("records have one or two axes, not shape {shape:?}"))),
    }
}

/// The bytes serve as they are, unless some would mean another number as an `i8`.
fn from_bytes(bytes: impl AsRef<[i8]> + Send + Sync + 'static, byte_type: ByteType) -> Outcomes {
    let unsigned = || bytes.as_ref().iter().map(|byte| byte.cast_unsigned());
    let largest = || unsigned().fold(0, u8::max);
    match byte_type {
        ByteType::Unsigned if largest() > 127 => unsigned().map(i32::from).collect::<Vec<_>>().into(),
        ByteType::Boolean if largest() > 1 => unsigned().map(|byte| i32::from(byte > 0)).collect::<Vec<_>>().into(),
        _ => Outcomes::Narrow(Arc::new(bytes)),
    }
}
