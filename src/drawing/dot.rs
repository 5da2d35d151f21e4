//! Writes a figure in Graphviz's DOT language, with every position given.

use std::fmt::{self, Display, Formatter};

use super::figure::{Edge, Figure, Node, Shape};
use super::geometry::{Point, Rect};
use super::svg::{CLASSICAL_COLOUR, DOT_RADIUS, FRAME_COLOUR, rounded};
use super::text::{FONT_SIZE, Label, Mark, Text};

pub(super) struct Dot<'a>(pub &'a Figure);

impl Display for Dot<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let figure = self.0;
        writeln!(out, "graph factor_graph {{")?;
        writeln!(out, "  // `nop2` keeps the positions below. With another engine, Graphviz finds its own.")?;
        writeln!(out, "  graph [layout=nop2, rankdir=LR, outputorder=nodesfirst, pad=0.15];")?;
        writeln!(
            out,
            r#"  node [shape=box, fixedsize=shape, margin=0, label="", fontname=serif, fontsize={FONT_SIZE}];"#
        )?;
        writeln!(out, "  edge [fontname=serif, fontsize={FONT_SIZE}];")?;
        for (at, (frame, caption)) in figure.frames.iter().enumerate() {
            writeln!(out, r#"  repeat{at} [{}, style=dashed, color="{FRAME_COLOUR}"];"#, place(*frame))?;
            free_label(out, &format!("caption{at}"), caption)?;
        }
        figure.nodes.iter().enumerate().try_for_each(|(at, it)| node(out, at, it))?;
        for (at, &dot) in figure.dots.iter().enumerate() {
            let rect = Rect::around(dot, 2.0 * DOT_RADIUS, 2.0 * DOT_RADIUS);
            writeln!(out, "  rows{at} [{}, shape=point];", place(rect))?;
        }
        figure.edges.iter().try_for_each(|it| edge(out, it))?;
        writeln!(out, "}}")
    }
}

/// Graphviz counts y upwards.
fn position(point: Point) -> String {
    format!("{},{}", rounded(point.re), rounded(-point.im))
}

fn place(rect: Rect) -> String {
    const POINTS_PER_INCH: f64 = 72.0;
    let [width, height] = [rect.width(), rect.height()].map(|length| length / POINTS_PER_INCH);
    format!(r#"pos="{}", width={width:.3}, height={height:.3}"#, position(rect.centre()))
}

/// Graphviz reads backslash escapes and HTML entities even in a quoted string.
fn quoted(text: &Text) -> String {
    let raised = match text.raised {
        Some(Mark::Adjoint) => "ᴴ",
        Some(Mark::Conjugate) => "*",
        None => "",
    };
    format!("\"{}{raised}\"", text.body.replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;"))
}

fn free_label(out: &mut Formatter<'_>, name: &str, label: &Label) -> fmt::Result {
    writeln!(out, "  {name} [{}, shape=none, label={}];", place(label.rect()), quoted(&label.text))
}

fn node(out: &mut Formatter<'_>, at: usize, node: &Node) -> fmt::Result {
    // A label in the middle of a tall box could lie on a wire that passes over it.
    let centred = node.label.as_ref().filter(|label| (label.centre - node.rect.centre()).norm() < 1.0);
    let style = match (node.shape, centred) {
        (Shape::Factor, Some(label)) => format!(", label={}", quoted(&label.text)),
        (Shape::Factor, None) => String::new(),
        (Shape::Equal, _) => r#", label="=""#.into(),
        (Shape::Parity, _) => r#", shape=circle, label="+""#.into(),
        (Shape::Known, _) => ", style=filled, fillcolor=black".into(),
        (Shape::End, _) => ", shape=none".into(),
    };
    writeln!(out, "  n{at} [{}{style}];", place(node.rect))?;
    node.label.iter().filter(|_| centred.is_none()).try_for_each(|label| free_label(out, &format!("name{at}"), label))
}

fn edge(out: &mut Formatter<'_>, edge: &Edge) -> fmt::Result {
    // A straight segment is a cubic spline whose control points are its ends.
    let controls = edge.points.windows(2).flat_map(|segment| [segment[0], segment[1], segment[1]]);
    let spline: Vec<String> = edge.points.iter().copied().take(1).chain(controls).map(position).collect();
    write!(out, r#"  n{} -- n{} [pos="{}""#, edge.ends[0], edge.ends[1], spline.join(" "))?;
    if let Some(label) = &edge.label {
        write!(out, r#", label={}, lp="{}""#, quoted(&label.text), position(label.centre))?;
    }
    if edge.classical {
        write!(out, r#", color="{CLASSICAL_COLOUR}""#)?;
    }
    writeln!(out, "];")
}
