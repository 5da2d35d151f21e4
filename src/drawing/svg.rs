//! Writes a figure as SVG.

use std::fmt::{self, Display, Formatter};

use super::figure::{Edge, Figure, Node, Shape};
use super::geometry::{Point, Rect};
use super::text::{FONT_SIZE, Label, Mark};

/// Classical edges are blue, which prints as a grey beside the black of the wires.
pub(super) const CLASSICAL_COLOUR: &str = "#2563a8";
pub(super) const FRAME_COLOUR: &str = "#666666";
pub(super) const DOT_RADIUS: f64 = 2.5;

pub(super) struct Svg<'a>(pub &'a Figure);

/// To a tenth of a unit, without a negative zero.
pub(super) fn rounded(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0 + 0.0
}

impl Display for Svg<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let (figure, bounds) = (self.0, self.0.bounds());
        let [left, top, width, height] = [bounds.left, bounds.top, bounds.width(), bounds.height()].map(f64::round);
        write!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" "#)?;
        writeln!(out, r#"viewBox="{left} {top} {width} {height}" role="img" aria-label="A factor graph">"#)?;
        writeln!(out, r#"<rect x="{left}" y="{top}" width="{width}" height="{height}" fill="white"/>"#)?;
        writeln!(out, r#"<g fill="none" stroke="black" stroke-width="1.2">"#)?;
        for &(frame, _) in &figure.frames {
            rectangle(out, frame, &format!(r#" stroke="{FRAME_COLOUR}" stroke-dasharray="6 4""#))?;
        }
        figure.nodes.iter().try_for_each(|it| node(out, it))?;
        figure.edges.iter().try_for_each(|it| edge(out, it))?;
        figure.dots.iter().try_for_each(|&dot| circle(out, dot, DOT_RADIUS, r#" fill="black" stroke="none""#))?;
        writeln!(out, "</g>")?;
        let font = "'STIX Two Text', Cambria, 'DejaVu Serif', serif";
        writeln!(out, r#"<g font-family="{font}" font-size="{FONT_SIZE}" text-anchor="middle">"#)?;
        figure.labels().try_for_each(|it| label(out, it))?;
        writeln!(out, "</g>\n</svg>")
    }
}

fn rectangle(out: &mut Formatter<'_>, rect: Rect, style: &str) -> fmt::Result {
    let [x, y, width, height] = [rect.left, rect.top, rect.width(), rect.height()].map(rounded);
    writeln!(out, r#"<rect x="{x}" y="{y}" width="{width}" height="{height}"{style}/>"#)
}

fn circle(out: &mut Formatter<'_>, centre: Point, radius: f64, style: &str) -> fmt::Result {
    writeln!(out, r#"<circle cx="{}" cy="{}" r="{radius}"{style}/>"#, rounded(centre.re), rounded(centre.im))
}

/// `=` and `⊕` are strokes, so that they look the same with any font.
fn node(out: &mut Formatter<'_>, node: &Node) -> fmt::Result {
    let centre = node.rect.centre();
    let start = format!("M{} {}", rounded(centre.re), rounded(centre.im));
    match node.shape {
        Shape::Factor => rectangle(out, node.rect, r##" fill="#f4f4f4""##),
        Shape::Known => rectangle(out, node.rect, r#" fill="black""#),
        Shape::Equal => {
            rectangle(out, node.rect, "")?;
            writeln!(out, r#"<path class="equal" d="{start}m-4.5 -2h9m-9 4h9"/>"#)
        }
        Shape::Parity => {
            let (side, radius) = (node.rect.width().round(), node.rect.width().round() / 2.0);
            circle(out, centre, radius, "")?;
            writeln!(out, r#"<path class="parity" d="{start}m-{radius} 0h{side}m-{radius} -{radius}v{side}"/>"#)
        }
        Shape::End => Ok(()),
    }
}

fn edge(out: &mut Formatter<'_>, edge: &Edge) -> fmt::Result {
    let points: Vec<String> = edge.points.iter().map(|it| format!("{},{}", rounded(it.re), rounded(it.im))).collect();
    let style = if edge.classical { format!(r#" stroke="{CLASSICAL_COLOUR}""#) } else { String::new() };
    writeln!(out, r#"<polyline points="{}"{style}/>"#, points.join(" "))
}

fn label(out: &mut Formatter<'_>, label: &Label) -> fmt::Result {
    const CENTRE_TO_BASELINE: f64 = 0.32 * FONT_SIZE;
    let body = label.text.body.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let raised = match label.text.raised {
        Some(Mark::Adjoint) => r#"<tspan dy="-5" font-size="9" font-family="sans-serif">H</tspan>"#,
        Some(Mark::Conjugate) => "*",
        None => "",
    };
    let (x, y) = (rounded(label.centre.re), rounded(label.centre.im + CENTRE_TO_BASELINE));
    writeln!(out, r#"<text x="{x}" y="{y}">{body}{raised}</text>"#)
}
