//! Variable elimination: sum out one index at a time, by contracting all the tensors that hold it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::builder::{Builder, sort_key};
use super::hypergraph::Hypergraph;
use super::network::Network;
use super::options::Objective;
use super::tree::Tree;

/// An index on more tensors than this waits until others have thinned them out, since scoring it takes long.
const CROWDED: u32 = 24;

/// The tensors that hold each index, in a network that is being eliminated.
pub(super) struct Buckets {
    /// Dead nodes are dropped when they are next met.
    holders: Vec<Vec<usize>>,
}

impl Buckets {
    pub fn new(builder: &mut Builder) -> Self {
        builder.work += 40 * builder.graph.sizes.len() as u64;
        Self { holders: builder.graph.holders() }
    }

    fn live_holders(&mut self, index: usize, builder: &Builder) -> &[usize] {
        self.holders[index].retain(|&node| builder.is_live(node));
        &self.holders[index]
    }

    /// Sums out `index`, unless it has gone already along with another.
    pub fn eliminate(&mut self, index: usize, builder: &mut Builder) -> Option<()> {
        let holders = self.live_holders(index, builder);
        if holders.len() > 1 {
            let result = builder.contract_all(holders)?;
            for &leg in builder.legs(result) {
                self.holders[leg].push(result);
            }
            builder.work += 40 + 10 * builder.legs(result).len() as u64;
        }
        Some(())
    }
}

/// Always eliminates the index whose tensors together have the fewest entries. Linear time on networks of low width.
pub(super) fn min_size(builder: &mut Builder) -> Option<Tree> {
    min_size_reporting(builder, |_| {})
}

/// All indices of a network without open ones, in the order in which [`min_size`] sums them out. It may give up once
/// a table has more than `most_entries`.
pub(crate) fn elimination_order(network: &Network, most_entries: f64) -> Option<Vec<usize>> {
    let graph = Hypergraph::of(network, &[]);
    let mut builder = Builder::new(&graph, Objective::MultiplyAdds, most_entries * graph.tensors.len() as f64);
    let mut turns = vec![0; graph.sizes.len()];
    let mut turn = 0;
    // An index goes in the last turn that touches it, or before all turns if it costs nothing.
    min_size_reporting(&mut builder, |legs| {
        turn += 1;
        legs.iter().for_each(|&leg| turns[leg] = turn);
    })?;
    let mut order: Vec<usize> = (0..turns.len()).collect();
    order.sort_by_key(|&index| turns[index]);
    Some(order)
}

/// Tells `contracting` the indices of each tensor that is about to be contracted.
fn min_size_reporting(builder: &mut Builder, mut contracting: impl FnMut(&[usize])) -> Option<Tree> {
    let graph = builder.graph;
    let mut buckets = Buckets::new(builder);
    let mut scores = vec![0; graph.sizes.len()];
    let mut seen = Seen { visits: vec![0; graph.sizes.len()], visit: 0 };
    let mut queue = BinaryHeap::new();
    let mut changed: Vec<usize> = (0..graph.sizes.len()).collect();
    loop {
        for index in changed.drain(..) {
            if !graph.open[index] && graph.sizes[index] > 1.0 && builder.uses(index) > 1 {
                let score = seen.score(index, &mut buckets, builder);
                if std::mem::replace(&mut scores[index], score) != score {
                    queue.push(Reverse((score, index)));
                }
            }
        }
        let Some(Reverse((score, index))) = queue.pop() else { return builder.finish() };
        if score == scores[index] && builder.uses(index) > 1 {
            buckets.live_holders(index, builder).iter().for_each(|&node| contracting(builder.legs(node)));
            buckets.eliminate(index, builder)?;
            changed.extend(builder.legs(graph.tensors.len() + builder.path().len() - 1));
        }
    }
}

/// Marks the indices met while scoring one bucket.
struct Seen {
    visits: Vec<u64>,
    visit: u64,
}

impl Seen {
    fn score(&mut self, index: usize, buckets: &mut Buckets, builder: &mut Builder) -> i64 {
        if builder.uses(index) > CROWDED {
            return sort_key(f64::INFINITY) + i64::from(builder.uses(index));
        }
        self.visit += 1;
        let (mut entries, mut legs) = (1.0, 0);
        for &leg in buckets.live_holders(index, builder).iter().flat_map(|&node| builder.legs(node)) {
            if std::mem::replace(&mut self.visits[leg], self.visit) != self.visit {
                entries *= builder.graph.sizes[leg];
            }
            legs += 1;
        }
        builder.work += 70 + 3 * legs;
        sort_key(entries)
    }
}
