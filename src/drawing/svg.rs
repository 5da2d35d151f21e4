//! A figure as SVG elements.

use svg::Document;
use svg::node::element::{Circle, Group, Path, Polyline, Rectangle};
use svg::node::{Blob, Text};

use super::figure::{Edge, Figure, Node, Shape};
use super::geometry::{Point, Rect};
use super::text::{FONT_SIZE, Label, Mark};

/// Classical edges are blue, which prints as a grey beside the black of the wires.
pub(super) const CLASSICAL_COLOUR: &str = "#2563a8";
pub(super) const FRAME_COLOUR: &str = "#666666";
pub(super) const DOT_RADIUS: f64 = 2.5;

/// To a tenth of a unit, without a negative zero.
pub(super) fn rounded(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0 + 0.0
}

pub(super) fn document(figure: &Figure) -> Document {
    let bounds = figure.bounds();
    let [left, top, width, height] = [bounds.left, bounds.top, bounds.width(), bounds.height()].map(f64::round);
    let paper = Rect { left, top, right: left + width, bottom: top + height };
    let lettering = Group::new()
        .set("font-family", "STIX Two Text, Cambria, DejaVu Serif, serif")
        .set("font-size", FONT_SIZE)
        .set("text-anchor", "middle");
    Document::new()
        .set("width", width)
        .set("height", height)
        .set("viewBox", (left, top, width, height))
        .set("role", "img")
        .set("aria-label", "A factor graph")
        .add(rectangle(paper).set("fill", "white"))
        .add(strokes(figure))
        .add(figure.labels().map(label).fold(lettering, Group::add))
}

fn strokes(figure: &Figure) -> Group {
    let frame =
        |&(frame, _): &(Rect, Label)| rectangle(frame).set("stroke", FRAME_COLOUR).set("stroke-dasharray", "6 4");
    let dot = |&centre: &Point| circle(centre, DOT_RADIUS).set("fill", "black").set("stroke", "none");
    let group = Group::new().set("fill", "none").set("stroke", "black").set("stroke-width", 1.2);
    let group = figure.frames.iter().map(frame).fold(group, Group::add);
    let group = figure.nodes.iter().fold(group, with_node);
    let group = figure.edges.iter().map(edge).fold(group, Group::add);
    figure.dots.iter().map(dot).fold(group, Group::add)
}

fn rectangle(rect: Rect) -> Rectangle {
    let [x, y, width, height] = [rect.left, rect.top, rect.width(), rect.height()].map(rounded);
    Rectangle::new().set("x", x).set("y", y).set("width", width).set("height", height)
}

fn circle(centre: Point, radius: f64) -> Circle {
    Circle::new().set("cx", rounded(centre.re)).set("cy", rounded(centre.im)).set("r", radius)
}

/// `=` and `⊕` are strokes, so that they look the same with any font.
fn with_node(group: Group, node: &Node) -> Group {
    let centre = node.rect.centre();
    let sign = |class: &str, moves: &str| {
        Path::new().set("class", class).set("d", format!("M{} {}{moves}", rounded(centre.re), rounded(centre.im)))
    };
    match node.shape {
        Shape::Factor => group.add(rectangle(node.rect).set("fill", "#f4f4f4")),
        Shape::Known => group.add(rectangle(node.rect).set("fill", "black")),
        Shape::Equal => group.add(rectangle(node.rect)).add(sign("equal", "m-4.5 -2h9m-9 4h9")),
        Shape::Parity => {
            let side = node.rect.width().round();
            let radius = side / 2.0;
            let cross = format!("m-{radius} 0h{side}m-{radius} -{radius}v{side}");
            group.add(circle(centre, radius)).add(sign("parity", &cross))
        }
        Shape::End => group,
    }
}

fn edge(edge: &Edge) -> Polyline {
    let points: Vec<String> = edge.points.iter().map(|it| format!("{},{}", rounded(it.re), rounded(it.im))).collect();
    let line = Polyline::new().set("points", points.join(" "));
    if edge.classical { line.set("stroke", CLASSICAL_COLOUR) } else { line }
}

/// The crate's own elements would break the line before a raised mark, which browsers show as a space.
fn label(label: &Label) -> Blob {
    const CENTRE_TO_BASELINE: f64 = 0.32 * FONT_SIZE;
    let escaped = Text::new(&label.text.body);
    let raised = match label.text.raised {
        Some(Mark::Adjoint) => r#"<tspan dy="-5" font-size="9" font-family="sans-serif">H</tspan>"#,
        Some(Mark::Conjugate) => "*",
        None => "",
    };
    let [x, y] = [label.centre.re, label.centre.im + CENTRE_TO_BASELINE].map(rounded);
    Blob::new(format!(r#"<text x="{x}" y="{y}">{escaped}{raised}</text>"#))
}
