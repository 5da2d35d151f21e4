//! Cuts a wide figure at its breaks, and sets the parts one below the other, as the lines of a score.

use super::figure::{Edge, Figure, Node, Shape};
use super::geometry::{Point, Rect};
use super::text::{Label, Text};

/// Between two lines.
const LEADING: f64 = 40.0;
/// Between the name of a wire and its continuation.
const CLEARANCE: f64 = 6.0;

struct Lines {
    /// Where each starts in the whole figure. The first has no limit.
    starts: Vec<f64>,
    pitch: f64,
}

impl Lines {
    fn at(&self, x: f64) -> usize {
        self.starts.partition_point(|&start| start <= x) - 1
    }

    fn shift(&self, line: usize) -> Point {
        if line == 0 { Point::ZERO } else { Point::new(-self.starts[line], self.pitch * line as f64) }
    }

    fn moved(&self, point: Point) -> Point {
        point + self.shift(self.at(point.re))
    }

    fn moved_label(&self, label: &Label) -> Label {
        Label { text: label.text.clone(), centre: self.moved(label.centre) }
    }

    /// The part of an edge in each line. It crosses a break only while it runs level.
    fn cut(&self, points: &[Point]) -> Vec<Vec<Point>> {
        let (mut parts, mut line) = (vec![Vec::new()], self.at(points[0].re));
        for &point in points {
            while line != self.at(point.re) {
                let next = if line < self.at(point.re) { line + 1 } else { line - 1 };
                let crossing = Point::new(self.starts[line.max(next)], point.im);
                parts.last_mut().into_iter().for_each(|part| part.push(crossing + self.shift(line)));
                parts.push(vec![crossing + self.shift(next)]);
                line = next;
            }
            parts.last_mut().into_iter().for_each(|part| part.push(self.moved(point)));
        }
        parts
    }
}

/// The parts of an edge all keep its ends.
pub(super) fn wrapped(figure: &Figure) -> Figure {
    let bounds = figure.bounds();
    let starts = [f64::NEG_INFINITY].into_iter().chain(figure.breaks.iter().map(|own| own.x)).collect();
    let lines = Lines { starts, pitch: bounds.height() + LEADING };
    let mut wrapped = Figure { dots: figure.dots.iter().map(|&dot| lines.moved(dot)).collect(), ..Figure::default() };
    for Node { shape, rect, label } in &figure.nodes {
        let rect = Rect::around(lines.moved(rect.centre()), rect.width(), rect.height());
        wrapped.nodes.push(Node { shape: *shape, rect, label: label.as_ref().map(|label| lines.moved_label(label)) });
    }
    for edge in &figure.edges {
        let mut label = edge.label.as_ref().map(|label| lines.moved_label(label));
        wrapped.edges.extend(lines.cut(&edge.points).into_iter().map(|points| Edge {
            points,
            label: label.take(),
            ..*edge
        }));
    }
    for (frame, caption) in &figure.frames {
        let parts = lines.cut(&[frame.left, frame.right].map(|x| Point::new(x, frame.top)));
        for (number, part) in parts.iter().enumerate() {
            let rect =
                Rect { left: part[0].re, top: part[0].im, right: part[1].re, bottom: part[0].im + frame.height() };
            let text = if number == 0 { caption.text.clone() } else { Text::new("continued") };
            let centre = Point::new(rect.left + text.width() / 2.0, rect.top + caption.centre.im - frame.top);
            wrapped.frames.push((rect, Label { text, centre }));
        }
    }
    for own in &figure.breaks {
        for (y, name) in &own.wires {
            let centre = lines.moved(Point::new(own.x, *y)) - (CLEARANCE + name.width() / 2.0);
            let rect = Rect::around(centre, 0.0, 0.0);
            wrapped.nodes.push(Node { shape: Shape::End, rect, label: Some(Label { text: name.clone(), centre }) });
        }
    }
    wrapped
}
