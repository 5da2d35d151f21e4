//! What all charts share: the page, text, scales and axes.

use std::path::Path;

use crate::failure::Outcome;

pub const WIDTH: f64 = 760.0;
/// Okabe and Ito's colours, which people with colour blindness can tell apart.
pub const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
/// Of an average character, at the page's font size.
pub const CHARACTER_WIDTH: f64 = 7.6;

pub struct Page {
    elements: String,
    pub height: f64,
}

/// A linear map from data to the page.
#[derive(Clone, Copy)]
pub struct Scale {
    pub data: (f64, f64),
    pub page: (f64, f64),
}

impl Scale {
    pub fn at(self, value: f64) -> f64 {
        self.page.0 + (value - self.data.0) / (self.data.1 - self.data.0) * (self.page.1 - self.page.0)
    }

    /// Round values, at least `finest` apart, with their labels.
    pub fn ticks(self, finest: f64) -> Vec<(f64, String)> {
        let rough = ((self.data.1 - self.data.0) / 6.0).max(finest);
        let decade = 10f64.powf(rough.log10().floor());
        let step = decade * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= rough * 0.999).unwrap_or(10.0);
        let decimals = (-(step * 1.001).log10().floor()).max(0.0) as usize;
        let label = |value: f64| match value {
            0.0 => "0".into(),
            _ if decimals <= 5 && value.abs() < 1e8 => format!("{value:.decimals$}"),
            _ => format!("{value:.*e}", ((value.abs() / step).log10().floor() as usize).min(6)),
        };
        let (first, last) = ((self.data.0 / step - 1e-9).ceil() as i64, (self.data.1 / step + 1e-9).floor() as i64);
        (first..=last).map(|tick| (tick as f64 * step, label(tick as f64 * step))).collect()
    }
}

/// At most `most` characters, with the middle left out.
pub fn shortened(text: &str, most: usize) -> String {
    let characters: Vec<char> = text.chars().collect();
    if characters.len() <= most {
        return text.to_owned();
    }
    characters[..most / 2].iter().chain(&['…']).chain(&characters[characters.len() - (most - 1) / 2..]).collect()
}

fn escaped(text: &str) -> String {
    let plain = text
        .replace(|character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
    plain.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

impl Page {
    pub fn new(height: f64) -> Self {
        Self { elements: String::new(), height }
    }

    pub fn add(&mut self, element: &str) {
        self.elements.extend([element, "\n"]);
    }

    /// `anchor` is `start`, `middle` or `end`; the text turns by `degrees` around it.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: &str, degrees: f64, text: &str) {
        let place = format!("translate({x:.1} {y:.1}) rotate({degrees})");
        self.add(&format!(r#"<text transform="{place}" text-anchor="{anchor}" dy="4">{}</text>"#, escaped(text)));
    }

    pub fn line(&mut self, from: (f64, f64), to: (f64, f64), colour: &str, width: f64) {
        self.add(&format!(
            r#"<path d="M{:.1} {:.1}L{:.1} {:.1}" stroke="{colour}" stroke-width="{width}"/>"#,
            from.0, from.1, to.0, to.1
        ));
    }

    /// The vertical axis with its grid lines, and the base line.
    pub fn grid(&mut self, x: Scale, y: Scale, label: &str) {
        for (value, text) in y.ticks(0.0) {
            self.line((x.page.0, y.at(value)), (x.page.1, y.at(value)), "#e0e0e0", 1.0);
            self.text((x.page.0 - 8.0, y.at(value)), "end", 0.0, &text);
        }
        self.line((x.page.0, y.page.0), (x.page.1, y.page.0), "#444", 1.0);
        let most = ((y.page.0 - y.page.1) / CHARACTER_WIDTH) as usize;
        self.text((14.0, f64::midpoint(y.page.0, y.page.1)), "middle", -90.0, &shortened(label, most));
    }

    pub fn save(&self, path: &Path) -> Outcome {
        let (height, elements) = (self.height.ceil(), &self.elements);
        Ok(qfg::write_atomically(path, |out| {
            let size = format!(r#"width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}""#);
            writeln!(
                out,
                r##"<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12" fill="#222">"##
            )?;
            write!(out, "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{elements}</svg>\n")
        })?)
    }
}
