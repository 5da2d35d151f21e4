//! Positions in the plane whose distances follow those in a graph, by stochastic gradient descent on the stress.

use std::collections::{BTreeSet, VecDeque};

use fastrand::Rng;

use super::geometry::Point;

/// Two vertices, and the distance that they should have.
type Spring = (usize, usize, f64);

/// Edges come out about 1 long, and as nearly horizontal or vertical as the graph allows.
pub(super) fn relax(vertices: usize, edges: &[[usize; 2]], seed: u64) -> Vec<Point> {
    const STARTS: usize = 3;
    let (mut springs, mut rng) = (springs(vertices, edges), Rng::with_seed(seed));
    let mut attempt = || {
        let points = descend(vertices, &mut springs, &mut rng);
        let strain = |&(a, b, length): &Spring| ((points[a] - points[b]).norm() / length - 1.0).powi(2);
        (springs.iter().map(strain).sum::<f64>(), points)
    };
    let best = (0..STARTS).map(|_| attempt()).min_by(|a, b| a.0.total_cmp(&b.0));
    upright(best.map(|best| best.1).unwrap_or_default(), edges)
}

fn springs(vertices: usize, edges: &[[usize; 2]]) -> Vec<Spring> {
    let mut adjacent = vec![Vec::new(); vertices];
    for &[a, b] in edges {
        adjacent[a].push(b);
        adjacent[b].push(a);
    }
    let mut pairs = Vec::new();
    for source in 0..vertices {
        let (mut hops, mut queue) = (vec![None; vertices], VecDeque::from([(source, 0)]));
        while let Some((vertex, distance)) = queue.pop_front() {
            if hops[vertex].is_none() {
                hops[vertex] = Some(distance);
                queue.extend(adjacent[vertex].iter().map(|&next| (next, distance + 1)));
            }
        }
        pairs.extend((0..source).map(|other| (source, other, hops[other])));
    }
    let apart = pairs.iter().filter_map(|pair| pair.2).max().unwrap_or(0) + 1;
    pairs.into_iter().map(|(a, b, hops)| (a, b, f64::from(hops.unwrap_or(apart)))).collect()
}

fn descend(vertices: usize, springs: &mut [Spring], rng: &mut Rng) -> Vec<Point> {
    const COOLING: f64 = 0.8;
    const LAST_RATE: f64 = 0.01;
    let mut points: Vec<Point> = (0..vertices).map(|_| Point::new(rng.f64(), rng.f64())).collect();
    let mut rate = 4.0 * springs.iter().map(|spring| spring.2 * spring.2).fold(1.0, f64::max);
    while rate > LAST_RATE {
        rng.shuffle(springs);
        for &(a, b, length) in springs.iter() {
            let between = points[a] - points[b];
            let excess = 1.0 - length / between.norm_sqr().sqrt().max(1e-9);
            let pull = between * (excess * (rate / (length * length)).min(1.0) / 2.0);
            points[a] -= pull;
            points[b] += pull;
        }
        rate *= COOLING;
    }
    points
}

/// Turns the points to suit the axes, wider than tall, with the first vertex at the top left.
fn upright(mut points: Vec<Point>, edges: &[[usize; 2]]) -> Vec<Point> {
    // Fourth powers agree for edges that are parallel or at right angles.
    let direction: Point = edges.iter().map(|&[a, b]| (points[a] - points[b]).powi(4)).sum();
    let centre = points.iter().sum::<Point>() / points.len() as f64;
    let turn = Point::cis(-direction.arg() / 4.0);
    points.iter_mut().for_each(|point| *point = (*point - centre) * turn);
    if points.iter().map(|point| (point * point).re).sum::<f64>() < 0.0 {
        points.iter_mut().for_each(|point| *point *= Point::I);
    }
    let first = points.first().copied().unwrap_or_default();
    points.iter().map(|point| Point::new(-point.re * first.re.signum(), -point.im * first.im.signum())).collect()
}

/// Makes each edge the nearest step on a square grid, if those fit together, as in a chain or a lattice.
pub(super) fn on_grid(points: &[Point], edges: &[[usize; 2]]) -> Option<Vec<Point>> {
    let step = |&[a, b]: &[usize; 2]| {
        let along = points[b] - points[a];
        [along.re, along.im].map(|part| (part / along.re.abs().max(along.im.abs())).round() as i32)
    };
    let steps: Vec<[i32; 2]> = edges.iter().map(step).collect();
    let mut cells: Vec<Option<[i32; 2]>> = vec![None; points.len()];
    *cells.first_mut()? = Some([0, 0]);
    for _ in 0..points.len() {
        for (&[a, b], &[dx, dy]) in edges.iter().zip(&steps) {
            match (cells[a], cells[b]) {
                (Some([x, y]), None) => cells[b] = Some([x + dx, y + dy]),
                (None, Some([x, y])) => cells[a] = Some([x - dx, y - dy]),
                (Some([x, y]), Some(other)) if other != [x + dx, y + dy] => return None,
                _ => {}
            }
        }
    }
    let cells: Vec<[i32; 2]> = cells.into_iter().collect::<Option<_>>()?;
    let distinct = cells.iter().collect::<BTreeSet<_>>().len() == cells.len();
    distinct.then(|| cells.iter().map(|&[x, y]| Point::new(x.into(), y.into())).collect())
}
