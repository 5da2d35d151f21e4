//! Makes the contractions that can hardly be wrong, so that the search is spent on the rest.

use super::builder::Builder;
use super::greedy::Neighbours;
use super::hypergraph::{Hypergraph, compact};
use super::network::Path;

/// What is left of a network once no tensor can be absorbed into a neighbour without enlarging it.
pub(super) struct Core {
    pub graph: Hypergraph,
    /// The objective's value for the absorptions.
    pub absorbed_value: f64,
    /// The absorptions.
    prefix: Path,
    /// The number in the whole network's path of each of the core's tensors.
    nodes: Vec<usize>,
}

impl Core {
    pub fn of(builder: &mut Builder) -> Option<Self> {
        let graph = builder.graph;
        let mut neighbours = Neighbours::new(graph.sizes.len());
        // Large tensors come first, so that each small one finds all that could absorb it.
        let mut tensors: Vec<usize> = (0..graph.tensors.len()).collect();
        tensors.sort_by(|&a, &b| builder.entries(b).total_cmp(&builder.entries(a)));
        for mut node in tensors {
            while let Some(partner) = absorbing_partner(node, &mut neighbours, builder) {
                node = builder.contract(partner, node)?;
            }
        }
        let nodes = builder.live_nodes();
        let graph = compact(nodes.iter().map(|&node| builder.legs(node)), &graph.sizes, |index| graph.open[index]);
        builder.work += 100 * graph.uses.iter().map(|&uses| u64::from(uses)).sum::<u64>();
        Some(Self { graph, absorbed_value: builder.value(), prefix: builder.path().to_vec(), nodes })
    }

    /// The path of the core in which each tensor goes where `path` takes the one that absorbed the rest of it.
    pub fn project(&self, path: &[(usize, usize)]) -> Path {
        let leaves = path.len() + 1;
        let mut images = vec![None; leaves];
        for (tensor, mut node) in self.nodes.iter().copied().enumerate() {
            while node >= leaves {
                node = self.prefix[node - leaves].0;
            }
            images[node] = Some(tensor);
        }
        let mut projected = Path::new();
        for &(left, right) in path {
            let pair = images[left].zip(images[right]);
            projected.extend(pair);
            images.push(pair.map(|_| self.nodes.len() + projected.len() - 1).or(images[left]).or(images[right]));
        }
        projected
    }

    /// The path of the whole network that ends as `path` does on the core.
    pub fn lift(&self, path: &[(usize, usize)]) -> Path {
        let renumber = |node: usize| self.nodes.get(node).copied().unwrap_or(node + 2 * self.prefix.len());
        self.prefix.iter().copied().chain(path.iter().map(|&(left, right)| (renumber(left), renumber(right)))).collect()
    }
}

/// The neighbour with which `node` makes the smallest result, if that is no larger than the larger of the two.
fn absorbing_partner(node: usize, neighbours: &mut Neighbours, builder: &mut Builder) -> Option<usize> {
    let absorbing = neighbours.introduce(node, builder).iter().filter_map(|&partner| {
        let entries = builder.result_entries(node, partner);
        (entries <= builder.entries(node).max(builder.entries(partner))).then_some((entries, partner))
    });
    absorbing.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, partner)| partner)
}
