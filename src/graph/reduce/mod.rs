//! The local reductions of section II-C, applied until none is left. Each keeps the exterior function.
//!
//! - A table that is zero off a diagonal merges two indices, so diagonal and controlled gates share theirs.
//! - A table that is zero except at one value makes that value known, which cuts the edge.
//! - A table loses the legs that it does not depend on.
//! - A table whose outputs nobody looks at becomes an equality node (Proposition 2).
//! - Neighbours that undo each other, such as U and Uᴴ, cancel.
//! - Some [`runs`] of gates are classical as a whole.

mod runs;

use std::collections::VecDeque;

use super::forney::{Index, Leg};
use super::small_table::{Implied, SmallTable};
use super::{Graph, IndexId, Known, Node, Source, Table};
use crate::tensor::{C64, Wide};

/// Larger tables are searched only for what their zeros imply, and only up to a total for the graph.
const MOST_ENTRIES: usize = 1 << 10;
const MOST_LARGE_ENTRIES: usize = 1 << 22;
/// Nor are tables whose products could leave the range of `f64`.
const SAFE_MAGNITUDES: std::ops::Range<f64> = 1e-70..1e70;

/// Loop bodies are always reduced, and the graph around them if `outside_loops`.
pub(super) fn reduce(graph: &mut Graph, outside_loops: bool) {
    let count = graph.indices.len();
    let mut edges = Edges {
        indices: std::mem::take(&mut graph.indices),
        parents: (0..count).collect(),
        uses: vec![0; count],
        neighbours: vec![Vec::new(); count],
        earliest: vec![usize::MAX; count],
        latest: vec![None; count],
        allowance: MOST_LARGE_ENTRIES,
    };
    let open = || graph.open.iter().flatten().chain(&graph.wires).copied().collect();
    let reducer = Reducer::new(&mut edges, std::mem::take(&mut graph.nodes), open());
    graph.nodes = reducer.run(&graph.equalities, outside_loops);
    graph.equalities.clear();
    graph.open.iter_mut().flatten().chain(&mut graph.wires).for_each(|index| *index = edges.root(*index));
    graph.indices = edges.indices;
}

/// Indices as sets that merge.
struct Edges {
    indices: Vec<Index>,
    parents: Vec<IndexId>,
    /// How many legs, loops and half edges meet each index.
    uses: Vec<usize>,
    /// The nodes that meet each index, and perhaps some that no longer do.
    neighbours: Vec<Vec<usize>>,
    /// The first node that each index has had.
    earliest: Vec<usize>,
    /// The last node at each index that the search for runs has passed.
    latest: Vec<Option<usize>>,
    /// How many more entries of large tables may be read.
    allowance: usize,
}

impl Edges {
    fn root(&self, mut index: IndexId) -> IndexId {
        // The smaller set always joins the larger, so this path is logarithmic.
        while self.parents[index] != index {
            index = self.parents[index];
        }
        index
    }

    fn is_free(&self, index: IndexId) -> bool {
        self.indices[index].known.is_none()
    }

    fn is_quantum(&self, index: IndexId) -> bool {
        self.is_free(index) && !self.indices[index].classical
    }

    /// Only one leg meets it, so it is summed there.
    fn is_private(&self, index: IndexId) -> bool {
        self.is_free(index) && self.uses[index] == 1
    }
}

/// Reduces the whole graph, or one loop body.
struct Reducer<'e> {
    edges: &'e mut Edges,
    nodes: Vec<Option<Node>>,
    queue: VecDeque<usize>,
    queued: Vec<bool>,
    /// The product of the scalars split off so far: without a twin, and with one.
    scalars: [Wide; 2],
}

impl<'e> Reducer<'e> {
    fn new(edges: &'e mut Edges, nodes: Vec<Node>, open: Vec<IndexId>) -> Self {
        open.into_iter().for_each(|index| edges.uses[index] += 1);
        for (at, node) in nodes.iter().enumerate() {
            for index in node.indices() {
                edges.uses[index] += 1;
                edges.neighbours[index].push(at);
                edges.earliest[index] = edges.earliest[index].min(at);
            }
        }
        let (queue, queued) = ((0..nodes.len()).collect(), vec![true; nodes.len()]);
        let nodes = nodes.into_iter().map(Some).collect();
        Self { edges, nodes, queue, queued, scalars: [Wide::new(C64::ONE, 0); 2] }
    }

    fn run(mut self, equalities: &[(IndexId, IndexId)], simplifies: bool) -> Vec<Node> {
        for &(left, right) in equalities {
            self.equate(self.edges.root(left), self.edges.root(right));
        }
        if simplifies {
            self.simplify_the_queue();
            self.fuse_classical_runs();
        }
        let scalars = self.scalars.into_iter().zip([false, true]).filter_map(|(scalar, paired)| {
            let scalar = Wide::to_tensor(&[scalar]);
            let source = (scalar.unscaled().entries() != [C64::ONE]).then_some(Source::Tensor(scalar))?;
            Some(Node::Table(Table { source, offset: 0, legs: Vec::new(), conjugate: false, paired }))
        });
        let mut nodes: Vec<Node> = scalars.chain(self.nodes.into_iter().flatten()).collect();
        for node in &mut nodes {
            let Node::Loop(repeat) = node else { continue };
            let ends = repeat.slots.iter().flat_map(|slot| [slot.entry, slot.exit]).collect();
            repeat.body = Reducer::new(self.edges, std::mem::take(&mut repeat.body), ends).run(&[], true);
            for slot in &mut repeat.slots {
                for index in [&mut slot.before, &mut slot.after, &mut slot.entry, &mut slot.exit] {
                    *index = self.edges.root(*index);
                }
            }
        }
        nodes
    }

    fn simplify_the_queue(&mut self) {
        while let Some(at) = self.queue.pop_front() {
            self.queued[at] = false;
            if self.simplify(at) {
                self.enqueue(at);
            }
        }
    }

    fn enqueue(&mut self, at: usize) {
        if !std::mem::replace(&mut self.queued[at], true) {
            self.queue.push_back(at);
        }
    }

    fn enqueue_neighbours(&mut self, index: IndexId) {
        for position in 0..self.edges.neighbours[index].len() {
            self.enqueue(self.edges.neighbours[index][position]);
        }
    }

    /// An equality node. Between two known values it stays, as a check of one against the other.
    fn equate(&mut self, left: IndexId, right: IndexId) {
        let (size, known) = (self.edges.indices[left].size, [left, right].map(|index| self.edges.indices[index].known));
        let source = match known {
            [Some(a), Some(b)] if a == b => return,
            [Some(_), Some(_)] => Source::Tensor(crate::tensor::Tensor::identity(size)),
            _ => return self.merge(left, right),
        };
        let legs = vec![Leg { index: left, stride: size }, Leg { index: right, stride: 1 }];
        self.nodes.push(Some(Node::Table(Table { source, offset: 0, legs, conjugate: false, paired: false })));
        self.queued.push(false);
        for index in [left, right] {
            self.edges.uses[index] += 1;
            self.edges.neighbours[index].push(self.nodes.len() - 1);
        }
        self.enqueue(self.nodes.len() - 1);
    }

    fn merge(&mut self, left: IndexId, right: IndexId) {
        if left == right {
            return;
        }
        let larger = self.edges.neighbours[left].len() >= self.edges.neighbours[right].len();
        let (kept, gone) = if larger { (left, right) } else { (right, left) };
        let (old, other) = (self.edges.indices[kept], self.edges.indices[gone]);
        let merged = Index { classical: old.classical || other.classical, known: old.known.or(other.known), ..old };
        self.enqueue_neighbours(gone);
        if (merged.classical, merged.known) != (old.classical, old.known) {
            self.enqueue_neighbours(kept);
        }
        self.edges.indices[kept] = merged;
        self.edges.parents[gone] = kept;
        self.edges.earliest[kept] = self.edges.earliest[kept].min(self.edges.earliest[gone]);
        self.edges.latest[kept] = self.edges.latest[kept].max(self.edges.latest[gone]);
        self.edges.uses[kept] += self.edges.uses[gone];
        let moved = std::mem::take(&mut self.edges.neighbours[gone]);
        self.edges.neighbours[kept].extend(moved);
    }

    fn release(&mut self, index: IndexId) {
        self.edges.uses[index] -= 1;
        if self.edges.uses[index] == 1 {
            self.enqueue_neighbours(index);
        }
    }

    fn scale(&mut self, paired: bool, factor: C64) {
        if (factor - 1.0).l1_norm() > 4.0 * f64::EPSILON {
            self.scalars[usize::from(paired)] = self.scalars[usize::from(paired)] * Wide::new(factor, 0);
        }
    }

    fn table(&mut self, at: usize) -> Option<&mut Table> {
        match &mut self.nodes[at] {
            Some(Node::Table(table)) => Some(table),
            _ => None,
        }
    }

    /// Applies at most one reduction, and tells whether it did.
    fn simplify(&mut self, at: usize) -> bool {
        self.tidy_legs(at);
        let Some(table) = self.table(at) else { return false };
        let (paired, is_tensor) = (table.paired, matches!(table.source, Source::Tensor(_)));
        if let Some(leg) = table.legs.iter().find(|leg| leg.stride == 0 && is_tensor).copied() {
            self.drop_leg(at, leg.index, paired);
            return true;
        }
        // A tensor with few zeros has no such structure, which its first entries show.
        let mostly_zero = matches!(&table.source, Source::Tensor(tensor) if tensor.entries().iter().take(16).filter(|entry| **entry == C64::ZERO).count() >= 8);
        let most = if mostly_zero { MOST_ENTRIES.max(self.edges.allowance) } else { MOST_ENTRIES };
        let Some(values) = self.values(at, most) else { return false };
        let large = values.len() > MOST_ENTRIES;
        self.edges.allowance -= if large { values.len() } else { 0 };
        if let Some(implied) = values.implication(|index| self.edges.is_free(index)) {
            match implied {
                Implied::Equal(left, right) => self.merge(left, right),
                Implied::Value(index, value) => {
                    self.edges.indices[index].known = Some(Known::Constant(value));
                    self.edges.indices[index].classical = true;
                    self.enqueue_neighbours(index);
                }
            }
            return true;
        }
        if large {
            return false;
        }
        if let Some(index) = values.idle_index() {
            self.drop_leg(at, index, paired);
            return true;
        }
        self.close_unobserved(at, &values, paired) || (paired && self.cancel_with_neighbour(at, &values))
    }

    /// Plugs in constants, and joins legs whose indices have merged.
    fn tidy_legs(&mut self, at: usize) {
        let Some(Node::Table(table)) = &mut self.nodes[at] else { return };
        let mut released = Vec::new();
        for Leg { index, stride } in std::mem::take(&mut table.legs) {
            let index = self.edges.root(index);
            let probed = matches!(table.source, Source::Indicator { probed: true, .. });
            match (self.edges.indices[index].known, table.legs.iter_mut().find(|leg| leg.index == index)) {
                // A probe keeps one leg for each digit of its variable, to report them all.
                _ if probed => table.legs.push(Leg { index, stride }),
                (Some(Known::Constant(value)), _) => table.offset += value * stride,
                (_, Some(twin)) => {
                    twin.stride += stride;
                    released.push(index);
                }
                (_, None) => table.legs.push(Leg { index, stride }),
            }
        }
        released.into_iter().for_each(|index| self.release(index));
    }

    fn values(&self, at: usize, most_entries: usize) -> Option<SmallTable> {
        let Some(Node::Table(Table { source: Source::Tensor(tensor), offset, legs, conjugate, .. })) = &self.nodes[at]
        else {
            return None;
        };
        let size = |index: IndexId| self.edges.indices[index].size;
        if legs.iter().map(|leg| size(leg.index)).fold(1, usize::saturating_mul) > most_entries {
            return None;
        }
        let magnitudes = tensor.magnitudes();
        let safe = [magnitudes.smallest, magnitudes.largest].iter().all(|size| SAFE_MAGNITUDES.contains(size));
        (safe && tensor.exponent() == 0).then(|| SmallTable::read(&tensor.entries()[*offset..], legs, *conjugate, size))
    }

    fn drop_leg(&mut self, at: usize, index: IndexId, paired: bool) {
        if self.edges.is_private(index) {
            let size = self.edges.indices[index].size as f64;
            let shared_by_twins = paired && !self.edges.is_quantum(index);
            self.scale(paired, C64::from(if shared_by_twins { size.sqrt() } else { size }));
        }
        if let Some(table) = self.table(at) {
            table.legs.retain(|leg| leg.index != index);
        }
        self.release(index);
    }

    fn close_unobserved(&mut self, at: usize, values: &SmallTable, paired: bool) -> bool {
        let (private, quantum) = (|index| self.edges.is_private(index), |index| self.edges.is_quantum(index));
        let scalar = if !paired {
            values.constant_sum(private)
        } else if values.axes.iter().any(|&(index, _)| private(index) && quantum(index)) {
            None
        } else {
            values.isometry_weight(private, quantum).map(|weight| C64::from(weight.sqrt()))
        };
        let Some(scalar) = scalar else { return false };
        self.scale(paired, scalar);
        self.nodes[at] = None;
        for &(index, _) in &values.axes {
            if !std::mem::replace(&mut self.edges.indices[index].classical, true) {
                self.enqueue_neighbours(index);
            }
            self.release(index);
        }
        true
    }

    /// Closes a box around two tables if their product forces something that neither does alone.
    fn cancel_with_neighbour(&mut self, at: usize, values: &SmallTable) -> bool {
        const MOST_NEIGHBOURS: usize = 8;
        let between_two = |edges: &Edges, index: IndexId| edges.is_quantum(index) && edges.uses[index] == 2;
        let links = values.axes.iter().map(|axis| axis.0).filter(|&index| between_two(self.edges, index));
        let mut others: Vec<usize> =
            links.flat_map(|index| self.edges.neighbours[index].iter().rev().take(MOST_NEIGHBOURS).copied()).collect();
        others.sort_unstable();
        others.dedup();
        // A queued neighbour may have untidy legs, and will look this way itself.
        others.retain(|&other| other != at && !self.queued[other]);
        for other in others {
            let Some(theirs) = self.values(other, MOST_ENTRIES) else { continue };
            let shared: Vec<IndexId> =
                values.axes.iter().filter(|axis| theirs.axes.contains(axis)).map(|axis| axis.0).collect();
            let summed = |index| shared.contains(&index) && between_two(self.edges, index);
            if !shared.iter().any(|&index| summed(index)) {
                continue;
            }
            let Some(product) = values.times(&theirs, summed, values.len().max(theirs.len()), 0) else { continue };
            if product.implication(|index| self.edges.is_free(index)).is_none() {
                continue;
            }
            shared.iter().for_each(|&index| self.edges.uses[index] -= 1);
            let (tensor, legs) = product.into_view();
            legs.iter().for_each(|leg| self.edges.neighbours[leg.index].push(at));
            let table = Table { source: Source::Tensor(tensor), offset: 0, legs, conjugate: false, paired: true };
            (self.nodes[at], self.nodes[other]) = (Some(Node::Table(table)), None);
            return true;
        }
        false
    }
}
