//! Labels: users' names made safe and short, and the room that they need without a font at hand.

use super::geometry::{Point, Rect};

pub(super) const FONT_SIZE: f64 = 14.0;
pub(super) const LINE_HEIGHT: f64 = 16.0;
const MOST_CHARACTERS: usize = 28;

#[derive(Clone, Debug, Default)]
pub(super) struct Text {
    pub body: String,
    pub raised: Option<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Adjoint,
    Conjugate,
}

/// A text, and the point at its centre.
#[derive(Clone, Debug)]
pub(super) struct Label {
    pub text: Text,
    pub centre: Point,
}

impl Text {
    pub fn new(body: impl Into<String>) -> Self {
        Self { body: body.into(), raised: None }
    }

    pub fn marked(self, raised: Option<Mark>) -> Self {
        Self { raised, ..self }
    }

    /// Enough for the widest of the usual serif fonts.
    pub fn width(&self) -> f64 {
        FONT_SIZE * (self.body.chars().map(ems).sum::<f64>() + if self.raised.is_some() { 0.65 } else { 0.0 })
    }
}

impl Label {
    pub fn rect(&self) -> Rect {
        Rect::around(self.centre, self.text.width(), LINE_HEIGHT)
    }
}

fn ems(character: char) -> f64 {
    match character {
        ' ' | 'i' | 'j' | 'l' | '.' | ',' | ':' | ';' | '\'' | '|' | '′' => 0.34,
        'f' | 't' | 'I' | 'J' | '(' | ')' | '[' | ']' | '/' | '\\' | '-' | '!' => 0.41,
        '₀'..='₉' => 0.45,
        'm' | 'w' | 'M' | 'W' | '@' | '%' => 1.03,
        'a'..='z' | '0'..='9' | '_' | '*' => 0.65,
        ' '..='~' | 'α'..='ω' | '√' | '×' => 0.88,
        ..='\u{ffff}' => 1.2,
        _ => 1.5,
    }
}

/// A name as it is shown: cut in the middle if it is long, and without characters that XML forbids, that reorder
/// their neighbours, or that pile up out of their line.
pub(super) fn shown(name: &str) -> String {
    let unruly = |character: char| {
        character.is_control()
            || matches!(character, '\u{200e}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
            || matches!(character, '\u{fdfa}'..='\u{fdfd}' | '\u{2e3a}'..='\u{2e3b}' | '\u{fffe}'..='\u{ffff}')
    };
    let combines = |character: &char| ('\u{300}'..='\u{36f}').contains(character);
    let mut characters: Vec<char> = name.chars().map(|it| if unruly(it) { '\u{fffd}' } else { it }).collect();
    characters.dedup_by(|next, first| combines(next) && combines(first));
    if characters.len() > MOST_CHARACTERS {
        characters.splice(MOST_CHARACTERS / 2..=characters.len() - MOST_CHARACTERS / 2, ['…']);
    }
    characters.into_iter().collect()
}
