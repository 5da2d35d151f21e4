//! The ruled sheet that a timeline is drawn on: a row for each wire, lanes for classical variables, and the rows
//! again in mirror image.
//!
//! Each row, and the band of lanes as a whole, is filled from left to right. Whatever is placed takes its stretch of
//! every row that it covers or crosses, and that is why nothing overlaps.

use std::ops::RangeInclusive;

use super::figure::{BOX, Break, Edge, Figure, Node, NodeId, Shape};
use super::geometry::{Point, Rect};
use super::text::{LINE_HEIGHT, Label, Text};

const ROW_PITCH: f64 = 42.0;
/// Between neighbours in a row.
pub(super) const GAP: f64 = 18.0;
/// Between a label and a node.
const CLEARANCE: f64 = 7.0;

/// A position in the list of classical lines.
pub(super) type LineId = usize;

/// A height on the sheet. Lines share lanes, so theirs are known only at the end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Upper(usize),
    Lane(LineId),
    Lower(usize),
}

struct Placed {
    shape: Shape,
    text: Option<Text>,
    left: f64,
    right: f64,
    levels: [Level; 2],
    /// Otherwise it stands at the first level, clear of the wires that pass over the box.
    label_centred: bool,
}

enum Link {
    Along { level: Level, label: Option<Text> },
    Across { x: f64 },
}

pub(super) struct Sheet {
    /// Where the next thing may start in each row, and after them in the band of lanes.
    free: Vec<f64>,
    /// The stretch that each line takes of its lane, in the order of their starts.
    lines: Vec<(f64, f64)>,
    nodes: Vec<Placed>,
    links: Vec<([NodeId; 2], Link)>,
    dots: Vec<(f64, Level)>,
    /// Left, right, how deep frames nest inside, and the caption.
    frames: Vec<(f64, f64, usize, Text)>,
    /// Each with the rows that cross it, and their names.
    breaks: Vec<(f64, Vec<(usize, Text)>)>,
}

/// The room after a node for the label of the edge that leaves it.
pub(super) fn room_for(label: &Text) -> f64 {
    (label.width() + 2.0 * CLEARANCE).ceil()
}

impl Sheet {
    pub fn new(rows: usize) -> Self {
        let (lines, nodes, links, dots, frames, breaks) = Default::default();
        Self { free: vec![0.0; rows + 1], lines, nodes, links, dots, frames, breaks }
    }

    /// The number of the band of lanes, which lies below the last row.
    pub fn band(&self) -> usize {
        self.free.len() - 1
    }

    /// Takes the first stretch of this width that is free in all of `rows`, and returns its left end.
    pub fn take(&mut self, rows: RangeInclusive<usize>, width: f64) -> f64 {
        let left = self.free[rows.clone()].iter().copied().fold(0.0, f64::max);
        self.free[rows].fill(left + width + GAP);
        left
    }

    /// How much of the sheet has been filled since the last break.
    pub fn width_since_break(&self) -> f64 {
        self.free.iter().copied().fold(0.0, f64::max) - self.breaks.last().map_or(0.0, |last| last.0)
    }

    pub fn add_break(&mut self, wires: Vec<(usize, Text)>) {
        let x = self.take(0..=self.band(), 0.0);
        self.breaks.push((x, wires));
    }

    pub fn keep_clear(&mut self, row: usize, until: f64) {
        self.free[row] = self.free[row].max(until);
    }

    pub fn line(&mut self, start: f64) -> LineId {
        self.lines.push((start, start));
        self.lines.len() - 1
    }

    pub fn extend_line(&mut self, line: LineId, until: f64) {
        self.lines[line].1 = self.lines[line].1.max(until);
    }

    /// A node of its natural size.
    pub fn node(&mut self, shape: Shape, centre: f64, level: Level) -> NodeId {
        self.wide_node(shape, None, (centre - shape.size(None).0 / 2.0, shape.size(None).0), [level; 2], true)
    }

    pub fn wide_node(
        &mut self,
        shape: Shape,
        text: Option<Text>,
        (left, width): (f64, f64),
        levels: [Level; 2],
        label_centred: bool,
    ) -> NodeId {
        if let Level::Lane(line) = levels[0] {
            self.extend_line(line, left + width);
        }
        self.nodes.push(Placed { shape, text, left, right: left + width, levels, label_centred });
        self.nodes.len() - 1
    }

    pub fn right_of(&self, node: NodeId) -> f64 {
        self.nodes[node].right
    }

    /// An edge along a level, with any label above its start. It turns a corner to reach a node on another level.
    pub fn along(&mut self, ends: [NodeId; 2], level: Level, label: Option<Text>) {
        self.links.push((ends, Link::Along { level, label }));
    }

    /// A vertical edge.
    pub fn across(&mut self, ends: [NodeId; 2], x: f64) {
        self.links.push((ends, Link::Across { x }));
    }

    pub fn dot(&mut self, x: f64, level: Level) {
        self.dots.push((x, level));
    }

    pub fn frame(&mut self, left: f64, right: f64, depth: usize, caption: Text) {
        self.frames.push((left, right, depth, caption));
    }

    /// The lane of each line, counted from the top, and the number of lanes.
    fn lanes(&self) -> (Vec<usize>, usize) {
        let mut ends: Vec<f64> = Vec::new();
        let mut first_free = |&(start, end): &(f64, f64)| {
            let lane = ends.iter().position(|&taken| taken + GAP / 2.0 <= start).unwrap_or(ends.len());
            ends.resize(ends.len().max(lane + 1), 0.0);
            ends[lane] = end;
            lane
        };
        (self.lines.iter().map(&mut first_free).collect(), ends.len())
    }

    pub fn into_figure(self) -> Figure {
        let ((lanes, lane_count), rows) = (self.lanes(), self.band());
        let last = (2 * rows + lane_count).saturating_sub(1);
        let y = |level: Level| match level {
            Level::Upper(row) => ROW_PITCH * row as f64,
            Level::Lane(line) => ROW_PITCH * (rows + lanes[line]) as f64,
            Level::Lower(row) => ROW_PITCH * (last - row) as f64,
        };
        let levels: Vec<Level> = self.nodes.iter().map(|placed| placed.levels[0]).collect();
        let nodes: Vec<Node> = self.nodes.into_iter().map(|placed| placed.into_node(y)).collect();
        let edge = |(ends, link): ([NodeId; 2], Link)| {
            let classical = match (&link, ends.map(|end| levels[end])) {
                (Link::Along { level, .. }, _) => matches!(level, Level::Lane(_)),
                (_, [Level::Upper(_), Level::Upper(_)] | [Level::Lower(_), Level::Lower(_)]) => false,
                _ => true,
            };
            link.into_edge(ends, &nodes, classical, y)
        };
        let edges = self.links.into_iter().map(edge).collect();
        let frame = |(left, right, depth, text): (f64, f64, usize, Text)| {
            let nesting = depth as f64;
            let (top, bottom) = (-BOX - (LINE_HEIGHT + 10.0) * nesting, ROW_PITCH * last as f64 + BOX + 8.0 * nesting);
            let centre = Point::new(left + text.width() / 2.0, top - LINE_HEIGHT / 2.0 - 3.0);
            (Rect { left, top, right, bottom }, Label { text, centre })
        };
        let dots = self.dots.into_iter().map(|(x, level)| Point::new(x, y(level))).collect();
        let at_heights = |(x, wires): (f64, Vec<(usize, Text)>)| Break {
            x,
            wires: wires.into_iter().map(|(row, name)| (y(Level::Upper(row)), name)).collect(),
        };
        let breaks = self.breaks.into_iter().map(at_heights).collect();
        Figure { nodes, edges, frames: self.frames.into_iter().map(frame).collect(), dots, breaks }
    }
}

impl Placed {
    fn into_node(self, y: impl Fn(Level) -> f64) -> Node {
        let ([first, second], reach) = (self.levels.map(y), self.shape.size(None).1 / 2.0);
        let (top, bottom) = (first.min(second) - reach, first.max(second) + reach);
        let rect = Rect { left: self.left, top, right: self.right, bottom };
        let centre = if self.label_centred { rect.centre() } else { Point::new(rect.centre().re, first) };
        Node { shape: self.shape, rect, label: self.text.map(|text| Label { text, centre }) }
    }
}

impl Link {
    fn into_edge(self, ends: [NodeId; 2], nodes: &[Node], classical: bool, y: impl Fn(Level) -> f64) -> Edge {
        let [from, to] = ends.map(|end| nodes[end].rect);
        match self {
            Self::Along { level, label } => {
                let (y, corner) = (y(level), to.centre().re);
                let mut points = vec![Point::new(from.right, y)];
                if (to.top..=to.bottom).contains(&y) {
                    points.push(Point::new(to.left, y));
                } else {
                    points.extend([Point::new(corner, y), Point::new(corner, y.clamp(to.top, to.bottom))]);
                }
                let above = |text: Text| {
                    let centre = points[0] + Point::new(CLEARANCE + text.width() / 2.0, -LINE_HEIGHT / 2.0 - 3.0);
                    Label { text, centre }
                };
                Edge { ends, label: label.map(above), points, classical }
            }
            Self::Across { x } => {
                let heights = if from.top < to.top { [from.bottom, to.top] } else { [from.top, to.bottom] };
                Edge { ends, points: heights.map(|y| Point::new(x, y)).into(), label: None, classical }
            }
        }
    }
}
