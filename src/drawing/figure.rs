//! A graph with coordinates: what a layout makes and a file format writes.

use super::geometry::{Point, Rect};
use super::text::{Label, Mark, Text, shown};
use crate::model::Constraint;

/// A position in [`Figure::nodes`].
pub(super) type NodeId = usize;

/// The least width and height of a factor's box.
pub(super) const BOX: f64 = 28.0;
/// The side of an `=` or `⊕` node.
pub(super) const JOINT: f64 = 18.0;
/// The side of a filled square.
pub(super) const SQUARE: f64 = 8.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Figure {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// The dashed box of each repeat.
    pub frames: Vec<(Rect, Label)>,
    /// Each marks the edge that indexes the rows of a matrix.
    pub dots: Vec<Point>,
    /// From left to right.
    pub breaks: Vec<Break>,
}

/// A vertical line that only edges and frames cross, where a wide figure goes on below.
#[derive(Clone, Debug)]
pub(super) struct Break {
    pub x: f64,
    /// The height and the name of each wire that crosses it.
    pub wires: Vec<(f64, Text)>,
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub shape: Shape,
    pub rect: Rect,
    pub label: Option<Label>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Factor,
    Equal,
    Parity,
    Known,
    /// The loose end of a half edge.
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Edge {
    pub ends: [NodeId; 2],
    /// From the border of one node to that of the other.
    pub points: Vec<Point>,
    pub label: Option<Label>,
    /// It joins the two halves of a conjugate pair, or carries a classical variable between them.
    pub classical: bool,
}

impl Shape {
    pub fn size(self, text: Option<&Text>) -> (f64, f64) {
        const PADDING: f64 = 12.0;
        match self {
            Self::Factor => ((text.map_or(0.0, Text::width) + PADDING).ceil().max(BOX), BOX),
            Self::Equal | Self::Parity => (JOINT, JOINT),
            Self::Known => (SQUARE, SQUARE),
            Self::End => (0.0, 0.0),
        }
    }

    /// How the factor at this position among the model's is drawn.
    pub fn of(factor: &Constraint, position: usize) -> (Self, Option<Text>) {
        match factor {
            Constraint::Equal(_) => (Self::Equal, None),
            Constraint::Parity(_) => (Self::Parity, None),
            Constraint::Table { label, conjugate, .. } => {
                let name = label.as_deref().map_or_else(|| format!("f{}", position + 1), shown);
                (Self::Factor, Some(Text::new(name).marked(conjugate.then_some(Mark::Conjugate))))
            }
        }
    }
}

impl Node {
    pub fn new(shape: Shape, text: Option<Text>, centre: Point) -> Self {
        let (width, height) = shape.size(text.as_ref());
        Self { shape, rect: Rect::around(centre, width, height), label: text.map(|text| Label { text, centre }) }
    }
}

impl Edge {
    pub fn crosses(&self, rect: Rect) -> bool {
        self.points.windows(2).any(|segment| rect.is_crossed_by(segment[0], segment[1]))
    }
}

impl Figure {
    pub fn labels(&self) -> impl Iterator<Item = &Label> {
        let inside = self.nodes.iter().filter_map(|node| node.label.as_ref());
        let beside = self.edges.iter().filter_map(|edge| edge.label.as_ref());
        inside.chain(beside).chain(self.frames.iter().map(|(_, caption)| caption))
    }

    /// Holds everything, with a margin.
    pub fn bounds(&self) -> Rect {
        const MARGIN: f64 = 12.0;
        let points = self.edges.iter().flat_map(|edge| &edge.points).map(|&point| Rect::around(point, 0.0, 0.0));
        let boxes = self.nodes.iter().map(|node| node.rect).chain(self.frames.iter().map(|&(frame, _)| frame));
        let all = boxes.chain(points).chain(self.labels().map(Label::rect)).reduce(Rect::union);
        all.unwrap_or(Rect::around(Point::ZERO, 0.0, 0.0)).grown(MARGIN)
    }
}
