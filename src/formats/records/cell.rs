//! One value of a record as text.

use crate::error::Error;
use crate::formats::{excerpt, malformed};
use crate::model::records::outcome;

#[derive(Clone, Copy)]
pub(super) struct Cell {
    /// NaN if it is unknown.
    pub number: f64,
    /// `None` if a record of whole numbers cannot have it.
    pub outcome: Option<i32>,
}

impl From<f64> for Cell {
    #[inline]
    fn from(number: f64) -> Self {
        Self { number, outcome: outcome(number) }
    }
}

/// The value in a cell that has no space or quotes around it.
#[inline]
pub(super) fn parse_cell(cell: &[u8]) -> Option<Cell> {
    const UNKNOWNS: [&str; 6] = ["na", "n/a", "#n/a", "<na>", "null", "none"];
    let text = match cell {
        [] => return Some(f64::NAN.into()),
        [digit @ b'0'..=b'9'] => {
            return Some(Cell { number: (digit - b'0').into(), outcome: Some((digit - b'0').into()) });
        }
        _ => std::str::from_utf8(cell).ok()?,
    };
    if let Ok(number) = text.parse::<f64>() {
        return Some(number.into());
    }
    // Spreadsheets add a typographic minus, spaces that do not break, and in many countries a decimal comma.
    let text = text.trim().replace('−', "-").replace(',', ".").to_ascii_lowercase();
    let cell = Cell::from(match &*text {
        "true" => 1.0,
        "false" => 0.0,
        text if text.is_empty() || UNKNOWNS.contains(&text) => f64::NAN,
        text => text.parse().ok()?,
    });
    // As an outcome, 1,000 may well be a thousand.
    let thousands = text.split_once('.').is_some_and(|(whole, part)| part.len() == 3 && !matches!(whole, "0" | "-1"));
    Some(Cell { outcome: cell.outcome.filter(|_| !thousands), ..cell })
}

pub(super) fn not_a_number(text: &str) -> Error {
    malformed(format!("`{}` is not an outcome or a real number", excerpt(text)))
        .advise("for an unknown write NaN or nothing")
}
