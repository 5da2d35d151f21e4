//! Boolean functions of measurement outcomes, as a graph of nodes with a few inputs each.
//!
//! Constants fold, equal nodes are shared, and a node becomes a step only when a step needs it.

use std::ops::Not;

use rustc_hash::FxHashMap;

pub(super) const MOST_INPUTS: usize = 8;

/// A node or its negation. Node 0 is the constant false.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Bit(u32);

impl Bit {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);

    pub fn known(self) -> Option<bool> {
        (self.node() == 0).then_some(self == Self::TRUE)
    }

    pub fn node(self) -> usize {
        (self.0 >> 1) as usize
    }

    /// The value where `nodes[k]` has the value of bit k of `row`.
    pub fn value(self, nodes: &[usize], row: usize) -> bool {
        let plain = nodes.iter().position(|&node| node == self.node()).is_some_and(|at| (row >> at) & 1 == 1);
        plain != (self.0 & 1 == 1)
    }
}

impl From<bool> for Bit {
    fn from(value: bool) -> Self {
        Self(value.into())
    }
}

impl Not for Bit {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// The distinct nodes behind some bits, in increasing order and without the constant.
pub(super) fn nodes_of(bits: &[Bit]) -> Vec<usize> {
    let mut nodes: Vec<usize> = bits.iter().map(|bit| bit.node()).filter(|&node| node != 0).collect();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// A function of earlier nodes, on all of which it depends. An outcome has no inputs.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Node {
    /// Padded with the constant.
    pub inputs: [Bit; MOST_INPUTS],
    /// One bit for each value of the inputs.
    table: [u8; (1 << MOST_INPUTS) / 8],
}

impl Node {
    pub fn apply(self, inputs: [bool; MOST_INPUTS]) -> bool {
        let row = row_of(inputs);
        (self.table[row / 8] >> (row % 8)) & 1 == 1
    }
}

/// The number whose lowest bit is the first input.
pub(super) fn row_of(inputs: [bool; MOST_INPUTS]) -> usize {
    inputs.iter().rfold(0, |row, &input| 2 * row + usize::from(input))
}

pub(super) struct Logic {
    nodes: Vec<Node>,
    known: FxHashMap<Node, Bit>,
    /// For a guard, another that it is known to imply.
    wider: FxHashMap<Bit, Bit>,
    /// Of large tables, since the budget last took it.
    pub work: usize,
}

impl Logic {
    pub fn new() -> Self {
        Self { nodes: vec![Node::default()], known: FxHashMap::default(), wider: FxHashMap::default(), work: 0 }
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// A new bit that no other determines.
    pub fn outcome(&mut self) -> Bit {
        self.nodes.push(Node::default());
        Bit(2 * (self.nodes.len() as u32 - 1))
    }

    pub fn function<const N: usize>(&mut self, bits: [Bit; N], function: impl Fn([bool; N]) -> bool) -> Bit {
        if bits.iter().all(|bit| bit.known().is_some()) {
            return function(bits.map(|bit| bit == Bit::TRUE)).into();
        }
        let at = |nodes: &[usize], row| function(bits.map(|bit| bit.value(nodes, row)));
        let all = nodes_of(&bits);
        let values: Vec<bool> = (0..1 << all.len()).map(|row| at(&all, row)).collect();
        self.work += values.len() / 16;
        let matters = |&index: &usize| (0..values.len()).any(|row| values[row] != values[row ^ (1 << index)]);
        let nodes: Vec<usize> = (0..all.len()).filter(matters).map(|index| all[index]).collect();
        // Every node is false where its inputs are, so that a function and its negation share one.
        let (negated, mut table) = (values[0], Node::default().table);
        for row in (0..1 << nodes.len()).filter(|&row| at(&nodes, row) != negated) {
            table[row / 8] |= 1 << (row % 8);
        }
        let inputs = std::array::from_fn(|index| Bit(2 * nodes.get(index).map_or(0, |&node| node as u32)));
        let plain = if nodes.len() < 2 { inputs[0] } else { self.shared(Node { inputs, table }) };
        if negated { !plain } else { plain }
    }

    fn shared(&mut self, node: Node) -> Bit {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            Bit(2 * (self.nodes.len() as u32 - 1))
        })
    }

    pub fn and(&mut self, a: Bit, b: Bit) -> Bit {
        self.function([a, b], |[a, b]| a && b)
    }

    pub fn or(&mut self, a: Bit, b: Bit) -> Bit {
        !self.and(!a, !b)
    }

    pub fn choose(&mut self, condition: Bit, then: Bit, otherwise: Bit) -> Bit {
        self.function(
            [condition, then, otherwise],
            |[condition, then, otherwise]| if condition { then } else { otherwise },
        )
    }

    /// `outer` and `condition`, remembered as implying `outer`.
    pub fn narrow(&mut self, outer: Bit, condition: Bit) -> Bit {
        let inner = self.and(outer, condition);
        self.note_implication(inner, outer);
        inner
    }

    pub fn note_implication(&mut self, inner: Bit, outer: Bit) {
        if inner != outer && outer != Bit::TRUE {
            self.wider.entry(inner).or_insert(outer);
        }
    }

    /// True only if `inner` implies `outer`. It follows a short chain of noted implications.
    pub fn implies(&self, inner: Bit, outer: Bit) -> bool {
        const MOST_HOPS: usize = 64;
        let mut wider = std::iter::successors(Some(inner), |bit| self.wider.get(bit).copied()).take(MOST_HOPS);
        outer == Bit::TRUE || wider.any(|bit| bit == outer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folds_constants_and_shares_nodes() {
        let mut logic = Logic::new();
        let (a, b) = (logic.outcome(), logic.outcome());
        assert_eq!([logic.and(a, !a), logic.and(a, Bit::TRUE), logic.choose(a, !b, !b)], [Bit::FALSE, a, !b]);
        assert_eq!(logic.choose(b, a, Bit::FALSE), !logic.or(!a, !b));
        assert_eq!(logic.nodes().len(), 4);
    }
}
