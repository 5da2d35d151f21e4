//! One value of a record, as a number or as text.

use crate::error::Error;
use crate::formats::{excerpt, malformed};
use crate::model::UNKNOWN;

#[inline]
pub(super) fn outcome(number: f64) -> Option<i32> {
    let whole = number as i32;
    match () {
        () if f64::from(whole) == number => Some(whole.max(UNKNOWN)),
        () if number < 0.0 || number.is_nan() => Some(UNKNOWN),
        () => None,
    }
}

/// The value in a cell that has no space or quotes around it.
#[inline]
pub(super) fn parse_cell(cell: &[u8]) -> Option<i32> {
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

pub(super) fn not_an_outcome(text: &str) -> Error {
    malformed(format!("`{}` is not an outcome", excerpt(text)))
        .advise("an outcome is a whole number from 0; for an unknown write -1, NaN or nothing")
}

pub(super) fn place(row: usize, column: usize) -> String {
    format!("row {row}, column {column}")
}
