//! Measurement records from NumPy, JSON and text files.

mod json;
mod table;
#[cfg(test)]
mod tests;

use std::io::{BufRead, Read};
use std::path::Path;

use super::npy::Array;
use super::npz::{Archive, split_key};
use super::text::TextReader;
use super::{excerpt, extension, io_error, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::{Layout, Records, UNKNOWN};

/// Values as they lay in a file.
#[derive(Default)]
struct Grid {
    rows: usize,
    columns: usize,
    values: Vec<i32>,
    layout: Layout,
}

impl Records {
    /// Reads `.npy`, `file.npz:key`, JSON lists, or text with commas, semicolons, tabs or spaces between the values.
    /// A negative or empty value, NaN and `null` are unknown. Titles, headers and `#` comments are skipped.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let Grid { rows, columns, values, layout } = read(path).map_err(|error| error.in_file(path))?;
        Ok(Self::from_table(rows, columns, values, Layout { file: Some(path.to_owned()), ..layout }))
    }
}

fn read(reference: &Path) -> Result<Grid> {
    let (path, key) = split_key(reference);
    match &*extension(&path) {
        "npy" => from_array(Array::open(&path)?),
        "npz" => from_array(Archive::open(&path)?.array(key)?),
        extension => {
            let mut text = TextReader::open(&path)?;
            let start = text.fill_buf().map_err(io_error)?.trim_ascii_start();
            let is_list = start.starts_with(b"[") && !matches!(extension, "csv" | "tsv");
            if is_list || extension == "json" { json::read(text) } else { table::read(text) }
        }
    }
}

fn from_array(array: Array<impl Read>) -> Result<Grid> {
    let (rows, columns) = match *array.shape() {
        [] => (1, 1),
        [length] => (1, length),
        [rows, columns] => (rows, columns),
        ref shape => {
            return Err(Error::new(ErrorKind::Shape, format!("records have one or two axes, not shape {shape:?}")));
        }
    };
    let values = array.entries(|entry, at| {
        let outcome = if entry.im == 0.0 { outcome(entry.re) } else { None };
        outcome.ok_or_else(|| {
            let text = if entry.im == 0.0 { format!("{:?}", entry.re) } else { entry.to_string() };
            not_an_outcome(&text).at(place(at / columns + 1, at % columns + 1))
        })
    })?;
    Ok(Grid { rows, columns, values, layout: Layout::default() })
}

#[inline]
fn outcome(number: f64) -> Option<i32> {
    let whole = number as i32;
    match () {
        () if f64::from(whole) == number => Some(whole.max(UNKNOWN)),
        () if number < 0.0 || number.is_nan() => Some(UNKNOWN),
        () => None,
    }
}

/// The value in a cell that has no space or quotes around it.
#[inline]
fn parse_cell(cell: &[u8]) -> Option<i32> {
    const UNKNOWNS: [&str; 6] = ["na", "n/a", "#n/a", "<na>", "null", "none"];
    let text = match cell {
        [] => return Some(UNKNOWN),
        [digit @ b'0'..=b'9'] => return Some(i32::from(digit - b'0')),
        _ => std::str::from_utf8(cell).ok()?,
    };
    if let Ok(number) = text.parse() {
        return outcome(number);
    }
    // Spreadsheets add a typographic minus, spaces that do not break, and in many countries a decimal comma.
    let text = text.trim().replace('−', "-").replace(',', ".").to_ascii_lowercase();
    let thousands = text.split_once('.').is_some_and(|(whole, part)| part.len() == 3 && !matches!(whole, "0" | "-1"));
    match &*text {
        "true" => Some(1),
        "false" => Some(0),
        text if text.is_empty() || UNKNOWNS.contains(&text) => Some(UNKNOWN),
        text => outcome(text.parse().ok().filter(|_| !thousands)?),
    }
}

fn not_an_outcome(text: &str) -> Error {
    malformed(format!("`{}` is not an outcome", excerpt(text)))
        .advise("an outcome is a whole number from 0; for an unknown write -1, NaN or nothing")
}

fn place(row: usize, column: usize) -> String {
    format!("row {row}, column {column}")
}

impl Grid {
    #[inline]
    fn push(&mut self, value: i32) -> Result<()> {
        if self.values.len() == self.values.capacity() {
            ensure_fits("the records", 2.0 * size_of_val(&self.values[..]) as f64)?;
        }
        self.values.push(value);
        Ok(())
    }

    /// Closes a row, which the user sees as row number `shown`.
    fn end_row(&mut self, shown: usize) -> Result<()> {
        let found = self.values.len() - self.rows * self.columns;
        if self.rows > 0 && found != self.columns {
            let cause = format!("this row has {found} values, and the rows above have {}", self.columns);
            return Err(Error::new(ErrorKind::Shape, cause).at(place(shown, found.min(self.columns) + 1)));
        }
        (self.rows, self.columns) = (self.rows + 1, found);
        Ok(())
    }
}
