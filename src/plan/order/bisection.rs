//! Recursive bisection: cut the network across its narrowest place, contract each side, and join the two last.

use fastrand::Rng;

use super::builder::Builder;
use super::cut::Cut;
use super::hypergraph::{Hypergraph, compact};
use super::positions::positions;
use super::tree::Tree;

/// Parts this small are contracted without further cuts, and left for annealing to tidy.
const SMALL_PART: usize = 4;

const MAX_PASSES: usize = 6;

enum Task {
    Contract(Vec<usize>),
    JoinLastTwo,
}

pub(super) fn bisection(builder: &mut Builder, rng: &mut Rng) -> Option<Tree> {
    let graph = builder.graph;
    let least_share = 0.1 + 0.35 * rng.f64();
    let mut tasks = vec![Task::Contract((0..graph.tensors.len()).collect())];
    let mut results = Vec::new();
    while let Some(task) = tasks.pop() {
        match task {
            Task::JoinLastTwo => {
                let joined = builder.contract(results.pop()?, results.pop()?)?;
                results.push(joined);
            }
            Task::Contract(part) if part.len() <= SMALL_PART => results.push(builder.contract_all(&part)?),
            Task::Contract(_) if builder.is_late() => return None,
            Task::Contract(part) => {
                let inside = compact(part.iter().map(|&tensor| &graph.tensors[tensor][..]), &graph.sizes, |_| false);
                let sides = bisect(&inside, least_share, rng, &mut builder.work);
                let half = |side| part.iter().zip(&sides).filter(|pair| *pair.1 == side).map(|pair| *pair.0).collect();
                tasks.extend([Task::JoinLastTwo, Task::Contract(half(0)), Task::Contract(half(1))]);
            }
        }
    }
    builder.finish()
}

/// The side, 0 or 1, of each tensor. Each side gets about `least_share` of them or more.
fn bisect(graph: &Hypergraph, least_share: f64, rng: &mut Rng, work: &mut u64) -> Vec<usize> {
    let count = graph.tensors.len();
    let holders = graph.holders();
    let positions = positions(graph, &holders, rng, work);
    let mut tensors: Vec<usize> = (0..count).collect();
    tensors.sort_by(|&a, &b| positions[a].total_cmp(&positions[b]));
    let least = ((least_share * count as f64) as usize).max(1);
    let mut sides = vec![0; count];
    tensors[rng.usize(least..=count - least)..].iter().for_each(|&tensor| sides[tensor] = 1);

    let mut cut = Cut::new(graph, &holders, sides);
    for _ in 0..MAX_PASSES {
        if !cut.refine(least, rng) {
            break;
        }
    }
    *work += cut.work;
    cut.sides
}
