//! Lays out a plain factor graph in the plane, with straight edges.

use std::collections::BTreeSet;

use super::figure::{Edge, Figure, Node, NodeId, Shape};
use super::geometry::{Point, Rect};
use super::springs::{on_grid, relax};
use super::strand::Strand;
use super::text::{LINE_HEIGHT, Label, Text};
use crate::graph::Observed;
use crate::model::{Model, Variable};

/// Relaxing takes quadratic time, and larger graphs are a tangle anyway.
const MOST_VERTICES: usize = 600;

/// `None` if the graph is too large or too dense for straight edges and labels to stay clear of everything.
pub(super) fn lay_out(model: &Model, observed: &Observed) -> Option<Figure> {
    const SEEDS: u64 = 3;
    const SHORTEST_EDGE: f64 = 52.0;
    const GROWTH: f64 = 1.12;
    const ENLARGEMENTS: usize = 20;
    let graph = Forney::of(model, observed);
    if graph.vertices.len() > MOST_VERTICES {
        return None;
    }
    let segments: Vec<[usize; 2]> =
        graph.routes.iter().flat_map(|route| route.windows(2).map(|pair| [pair[0], pair[1]])).collect();
    let relaxed = (0..SEEDS).map(|seed| relax(graph.vertices.len(), &segments, seed));
    relaxed.flat_map(|points| on_grid(&points, &segments).into_iter().chain([points])).find_map(|points| {
        let scales = std::iter::successors(Some(SHORTEST_EDGE), |scale| Some((scale * GROWTH).round()));
        scales.take(ENLARGEMENTS).find_map(|scale| graph.figure(&points, scale))
    })
}

/// A graph in Forney's form: a variable is an edge, or several edges around an equality node.
#[derive(Default)]
struct Forney {
    /// `None` is a bend, which keeps apart two edges between the same nodes.
    vertices: Vec<Option<(Shape, Option<Text>)>>,
    /// The vertices along each edge.
    routes: Vec<Vec<usize>>,
    joined: BTreeSet<[usize; 2]>,
    /// Each variable's name, and the edges that could carry it.
    names: Vec<(Text, std::ops::Range<usize>)>,
}

impl Forney {
    fn of(model: &Model, observed: &Observed) -> Self {
        let (mut graph, mut meeting) = (Self::default(), vec![Vec::new(); model.names.len()]);
        for (position, factor) in model.factors.iter().enumerate() {
            graph.vertices.push(Some(Shape::of(factor, position)));
            factor.variables().iter().for_each(|variable| meeting[variable.name].push(position));
        }
        for (name, mut ends) in meeting.into_iter().enumerate() {
            let strand = Strand::single(Variable { name, write: 0 });
            if strand.is_known(observed) {
                ends.insert(0, graph.vertex(Some(Shape::Known)));
            }
            while ends.len() < 2 {
                ends.push(graph.vertex(Some(Shape::End)));
            }
            let first = graph.routes.len();
            if let [from, to] = ends[..] {
                graph.join(from, to);
            } else {
                let joint = graph.vertex(Some(Shape::Equal));
                ends.into_iter().for_each(|end| graph.join(joint, end));
            }
            graph.names.push((strand.text(model, observed), first..graph.routes.len()));
        }
        graph
    }

    fn vertex(&mut self, shape: Option<Shape>) -> usize {
        self.vertices.push(shape.map(|shape| (shape, None)));
        self.vertices.len() - 1
    }

    fn join(&mut self, from: usize, to: usize) {
        let bends = if from == to { 2 } else { usize::from(!self.joined.insert([from.min(to), from.max(to)])) };
        let bends: Vec<usize> = (0..bends).map(|_| self.vertex(None)).collect();
        self.routes.push([&[from], &bends[..], &[to]].concat());
    }

    /// The figure at this scale, if nothing in it collides.
    fn figure(&self, points: &[Point], scale: f64) -> Option<Figure> {
        const CLEARANCE: f64 = 4.0;
        let (mut figure, mut ids) = (Figure::default(), Vec::<NodeId>::new());
        for (vertex, point) in self.vertices.iter().zip(points) {
            ids.push(figure.nodes.len());
            let Some((shape, text)) = vertex.clone() else { continue };
            let node = Node::new(shape, text, point * scale);
            if figure.nodes.iter().any(|other| other.rect.grown(4.0 * CLEARANCE).overlaps(node.rect)) {
                return None;
            }
            figure.nodes.push(node);
        }
        for route in &self.routes {
            let (mut points, last) = (route.iter().map(|&at| points[at] * scale).collect::<Vec<_>>(), route.len() - 1);
            let ends = [ids[route[0]], ids[route[last]]];
            points[0] = border(&figure.nodes[ends[0]], points[1]);
            points[last] = border(&figure.nodes[ends[1]], points[last - 1]);
            let edge = Edge { ends, points, label: None, classical: false };
            let mut others = figure.nodes.iter().enumerate().filter(|(id, _)| !ends.contains(id));
            if others.any(|(_, node)| edge.crosses(node.rect.grown(CLEARANCE))) {
                return None;
            }
            figure.edges.push(edge);
        }
        for (text, edges) in &self.names {
            let (edge, label) = edges.clone().find_map(|edge| Some((edge, clear_spot(&figure, edge, text)?)))?;
            figure.edges[edge].label = Some(label);
        }
        Some(figure)
    }
}

fn border(node: &Node, towards: Point) -> Point {
    let along = towards - node.rect.centre();
    match node.shape {
        Shape::Parity => node.rect.centre() + along * (node.rect.width() / 2.0 / along.norm().max(1.0)),
        _ => node.rect.exit_towards(towards),
    }
}

/// A place beside an edge where a label touches nothing, and is nearer to that edge than to any other.
fn clear_spot(figure: &Figure, edge: usize, text: &Text) -> Option<Label> {
    const DISTANCE: f64 = 3.0;
    let points = &figure.edges[edge].points;
    let (from, along) = (points[points.len() / 2 - 1], points[points.len() / 2] - points[points.len() / 2 - 1]);
    let normal = along * Point::I / along.norm().max(1e-9);
    let upwards = if normal.im - 0.1 * normal.re < 0.0 { normal } else { -normal };
    let reach = (text.width() * normal.re.abs() + LINE_HEIGHT * normal.im.abs()) / 2.0 + DISTANCE;
    let is_clear = |label: &Label| {
        let (near, around): (Rect, Rect) = (label.rect().grown(DISTANCE / 2.0), label.rect().grown(2.0 * DISTANCE));
        let crosses = |(at, other): (usize, &Edge)| other.crosses(if at == edge { near } else { around });
        !figure.nodes.iter().any(|node| node.rect.overlaps(near))
            && !figure.labels().any(|other| other.rect().overlaps(near))
            && !figure.edges.iter().enumerate().any(crosses)
    };
    let spots = [0.5, 0.35, 0.65]
        .into_iter()
        .flat_map(|share| [upwards, -upwards].map(|side| from + along * share + side * reach));
    spots.map(|centre| Label { text: text.clone(), centre }).find(is_clear)
}
