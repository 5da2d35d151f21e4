//! Records as a NumPy array.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use super::cell::not_a_number;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::npy::{Array, ByteType};
use crate::model::records::{Reals, outcome, place};
use crate::model::{Outcomes, RecordSource, Records};

/// As [`read`], but a large array of single bytes, or of real numbers that are not whole, is not copied.
pub(super) fn read_file(array: Array<File>, source: RecordSource) -> Result<Records> {
    const LOOKED_AT: usize = 1024;

    let [rows, columns] = table_shape(array.shape())?;
    if let Some(values) = array.byte_type().and_then(|byte_type| Some(from_bytes(array.mapped::<i8>()?, byte_type))) {
        return Ok(Records::from_table(rows, columns, values, RecordSource { keeps_negatives: true, ..source }));
    }
    let mapped = match array.native_float_bytes() {
        Some(4) => array.mapped::<f32>().map(|values| Reals::Single(Arc::new(values))),
        Some(8) => array.mapped::<f64>().map(|values| Reals::Double(Arc::new(values))),
        _ => None,
    };
    match mapped.filter(|reals| reals.all().values().take(LOOKED_AT).any(|value| outcome(value).is_none())) {
        Some(reals) => Ok(Records::from_reals([rows, columns], reals, source)),
        None => read(array, source),
    }
}

pub(super) fn read(array: Array<impl Read>, source: RecordSource) -> Result<Records> {
    let [rows, columns] = table_shape(array.shape())?;
    let refuse = |text: String, at: usize| not_a_number(&text).at(place(at / columns + 1, at % columns + 1));
    if !array.has_whole_numbers() {
        let values = array
            .entries(|entry, at| if entry.im == 0.0 { Ok(entry.re) } else { Err(refuse(entry.to_string(), at)) })?;
        return Ok(Records::from_reals([rows, columns], values.into(), source));
    }
    let too_large = |at: usize| {
        Error::new(ErrorKind::Format, "this is past 2³¹, and is not an outcome")
            .at(place(at / columns + 1, at % columns + 1))
    };
    let values = match array.byte_type() {
        Some(byte_type) => from_bytes(array.into_bytes()?, byte_type),
        None => {
            array.entries(|entry, at| outcome(entry.re).map(|_| entry.re as i32).ok_or_else(|| too_large(at)))?.into()
        }
    };
    Ok(Records::from_table(rows, columns, values, RecordSource { keeps_negatives: true, ..source }))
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
