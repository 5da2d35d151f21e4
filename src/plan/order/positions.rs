//! Lays a network out along a line, so that neighbours lie close together.

use std::collections::VecDeque;

use fastrand::Rng;

use super::hypergraph::Hypergraph;

/// Added to the distances in each further connected part, so that the parts do not interleave.
const UNREACHED: f64 = (1 << 24) as f64;

/// A position for each tensor along a random axis: the difference of its distances from two extremities, smoothed for
/// a random time. Smoothing tends to the Fiedler vector, whose level sets are flatter than a distance's.
pub(super) fn positions(graph: &Hypergraph, holders: &[Vec<usize>], rng: &mut Rng, work: &mut u64) -> Vec<f64> {
    let [from_one, from_other] = [(); 2].map(|()| distances(graph, holders, extremity(graph, holders, rng)));
    let blend = if from_one == from_other { 0.0 } else { 0.5 };
    let between = from_one.iter().zip(from_other).map(|(one, other)| (1.0 - blend) * one - blend * (other % UNREACHED));
    let mut positions: Vec<f64> = between.map(|position| position + 0.01 * rng.f64()).collect();

    let passes = (8.0 * rng.f64()).exp2().min(graph.tensors.len() as f64) as u64;
    let mut centres = vec![0.0; holders.len()];
    for _ in 0..passes {
        for (centre, tensors) in centres.iter_mut().zip(holders) {
            *centre = mean(tensors, &positions).unwrap_or(0.0);
        }
        for (position, legs) in positions.iter_mut().zip(&graph.tensors) {
            *position = mean(legs, &centres).unwrap_or(*position);
        }
    }
    *work += (100 + 3 * passes) * holders.iter().map(|tensors| tensors.len() as u64).sum::<u64>();
    positions
}

fn mean(members: &[usize], values: &[f64]) -> Option<f64> {
    (!members.is_empty()).then(|| members.iter().map(|&member| values[member]).sum::<f64>() / members.len() as f64)
}

/// A tensor that is farthest from a random one.
fn extremity(graph: &Hypergraph, holders: &[Vec<usize>], rng: &mut Rng) -> usize {
    let distances = distances(graph, holders, rng.usize(..graph.tensors.len()));
    let reached = distances.iter().zip(0..).filter(|&(&distance, _)| distance < UNREACHED);
    let farthest = reached.map(|(distance, tensor)| (distance + rng.f64(), tensor)).max_by(|a, b| a.0.total_cmp(&b.0));
    farthest.map_or(0, |(_, tensor)| tensor)
}

/// Breadth-first distances from `start`.
fn distances(graph: &Hypergraph, holders: &[Vec<usize>], start: usize) -> Vec<f64> {
    let mut distances = vec![f64::INFINITY; graph.tensors.len()];
    let mut crossed = vec![false; holders.len()];
    let mut queue = VecDeque::new();
    let mut offset = 0.0;
    for root in std::iter::once(start).chain(0..distances.len()) {
        if distances[root].is_finite() {
            continue;
        }
        distances[root] = offset;
        offset += UNREACHED;
        queue.push_back(root);
        while let Some(tensor) = queue.pop_front() {
            let fresh = graph.tensors[tensor].iter().filter(|&&index| !std::mem::replace(&mut crossed[index], true));
            for &neighbour in fresh.flat_map(|&index| &holders[index]) {
                if distances[neighbour].is_infinite() {
                    distances[neighbour] = distances[tensor] + 1.0;
                    queue.push_back(neighbour);
                }
            }
        }
    }
    distances
}
