//! Orders that cross a network from one end to the other, as a transfer matrix crosses a lattice.

use fastrand::Rng;

use super::builder::Builder;
use super::cut::Cut;
use super::elimination::Buckets;
use super::positions::positions;
use super::tree::Tree;

/// Advances a narrow front along the network, and sums out each index once the front has passed all its tensors.
pub(super) fn sweep(builder: &mut Builder, rng: &mut Rng) -> Option<Tree> {
    let graph = builder.graph;
    let holders = graph.holders();
    // How far the front prefers staying level to staying narrow.
    let stiffness = (6.0 * rng.f64()).exp2();
    let mut handicaps = positions(graph, &holders, rng, &mut builder.work);
    handicaps.iter_mut().for_each(|handicap| *handicap *= stiffness);
    let mut front = Cut::new(graph, &holders, vec![0; graph.tensors.len()]);
    let turns = front.advance(&handicaps);
    builder.work += front.work;

    let mut indices: Vec<usize> = (0..holders.len()).filter(|&index| !graph.open[index]).collect();
    indices.sort_by_cached_key(|&index| holders[index].iter().map(|&tensor| turns[tensor]).max());
    let mut buckets = Buckets::new(builder);
    indices.into_iter().try_for_each(|index| buckets.eliminate(index, builder))?;
    builder.finish()
}
