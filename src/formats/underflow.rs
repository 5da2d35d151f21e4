//! Numbers in a model's text that are too small for `f64`.

use super::{excerpt, line_and_column};
use crate::model::Model;

/// Of the first number that is not 0 but is read as 0.
pub(super) fn with_a_note_of_underflow(mut model: Model, text: &str) -> Model {
    let lost = |(minus, _): (usize, &str)| {
        let digits = text[minus + 1..].bytes().take_while(u8::is_ascii_digit).count();
        let before = text[..minus].strip_suffix(['e', 'E']).filter(|_| digits >= 3)?;
        let start = before.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.').len();
        let number = &text[start..=minus + digits];
        (before[start..].parse::<f64>().ok()? != 0.0 && number.parse::<f64>().ok()? == 0.0).then_some((start, number))
    };
    if let Some((start, number)) = text.match_indices('-').find_map(lost) {
        let (number, place) = (excerpt(number), line_and_column(&text[..start]));
        model
            .notes
            .push(format!("{number} at {place} is too small for f64, and is read as 0; write it as several factors"));
    }
    model
}
