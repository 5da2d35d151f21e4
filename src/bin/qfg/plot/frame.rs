//! What all charts share: the page, text, scales and axes.

use std::path::Path;

use svg::node::element::{self, Rectangle, Text};
use svg::{Document, Node};

use crate::failure::Outcome;

pub const WIDTH: f64 = 760.0;
/// Okabe and Ito's colours, which people with colour blindness can tell apart.
pub const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
/// Of an average character, at the page's font size.
pub const CHARACTER_WIDTH: f64 = 7.6;

pub struct Page {
    document: Document,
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

    /// For things with these names at 0, 1, 2, …: as many as have room.
    pub fn named_ticks(self, names: &[String]) -> Vec<(f64, String)> {
        const LONGEST_NAME: usize = 8;
        let widest = names.iter().map(|name| name.chars().count().min(LONGEST_NAME)).max().unwrap_or(0);
        let every = (CHARACTER_WIDTH * (widest + 1) as f64 / (self.at(1.0) - self.at(0.0))).ceil() as usize;
        names.iter().enumerate().step_by(every).map(|(at, name)| (at as f64, shortened(name, LONGEST_NAME))).collect()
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

/// To a hundredth of a unit, which keeps files short.
pub fn rounded(coordinate: f64) -> f64 {
    (coordinate * 100.0).round() / 100.0 + 0.0
}

pub fn rectangle(left: f64, top: f64, width: f64, height: f64) -> Rectangle {
    let [x, y, width, height] = [left, top, width, height].map(rounded);
    Rectangle::new().set("x", x).set("y", y).set("width", width).set("height", height)
}

impl Page {
    pub fn new(height: f64) -> Self {
        let paper = Rectangle::new().set("width", "100%").set("height", "100%").set("fill", "white");
        let document = Document::new().set("font-family", "sans-serif").set("font-size", 12).set("fill", "#222");
        Self { document: document.add(paper), height }
    }

    /// Makes room at the bottom, and returns where that starts.
    pub fn extend(&mut self, height: f64) -> f64 {
        self.height += height;
        self.height - height
    }

    pub fn add(&mut self, element: impl Node) {
        self.document.append(element);
    }

    /// `anchor` is `start`, `middle` or `end`; the text turns by `degrees` around it.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: &str, degrees: f64, text: &str) {
        // XML has no escape for these.
        let forbidden = |character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}');
        let text = Text::new(text.replace(forbidden, "\u{fffd}")).set("text-anchor", anchor).set("dy", 4);
        self.add(text.set("transform", format!("translate({x:.1} {y:.1}) rotate({degrees})")));
    }

    pub fn line(&mut self, from: (f64, f64), to: (f64, f64), colour: &str, width: f64) {
        let moves = format!("M{:.1} {:.1}L{:.1} {:.1}", from.0, from.1, to.0, to.1);
        self.add(element::Path::new().set("d", moves).set("stroke", colour).set("stroke-width", width));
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

    pub fn save(self, path: &Path) -> Outcome {
        let height = self.height.ceil();
        let document = self.document.set("width", WIDTH).set("height", height).set("viewBox", (0, 0, WIDTH, height));
        Ok(qfg::write_atomically(path, |out| writeln!(out, "{document}"))?)
    }
}
