//! Chooses the best of several orders.

use fastrand::Rng;

use super::builder::Builder;
use super::elimination::min_size;
use super::greedy::Greedy;
use super::hypergraph::Hypergraph;
use super::min_fill::{MAX_INDICES, min_fill};
use super::network::{Network, Path};
use super::options::{MULTIPLY_ADDS_PER_SECOND, Search};
use super::tree::{Tree, sequential};

/// A complete path for `network`, in a depth-first order with low peak memory.
pub(crate) fn search(network: &Network, search: &Search) -> Path {
    let graph = Hypergraph::of(network, &[]);
    let in_time_order = sequential(graph.tensors.len());
    let mut rng = Rng::with_seed(search.seed);
    let mut best: Option<Tree> = None;
    let mut work = 0;
    let mut attempt = |make: &mut dyn FnMut(&mut Builder) -> Option<Tree>| {
        let mut builder = Builder::new(&graph, search.objective, best.as_ref().map_or(f64::MAX, |tree| tree.value));
        best = make(&mut builder).or(best.take());
        work += builder.work;
        let value = best.as_ref().map_or(f64::MAX, |tree| tree.value).min(search.cost_to_beat);
        work as f64 * 1e-9 < (0.15 * value / MULTIPLY_ADDS_PER_SECOND).min(0.5)
    };
    attempt(&mut min_size);
    for path in search.hints.iter().chain([&in_time_order]) {
        attempt(&mut |builder| builder.follow(path).and_then(|()| builder.finish()));
    }
    let mut more = attempt(&mut |builder| Greedy::PLAIN.order(builder, &mut rng));
    while more {
        if graph.sizes.len() <= MAX_INDICES {
            attempt(&mut |builder| min_fill(builder, rng.f64(), &mut rng));
        }
        more = attempt(&mut |builder| Greedy::random(&mut rng).order(builder, &mut rng));
    }
    best.map_or(in_time_order, |tree| tree.depth_first())
}
