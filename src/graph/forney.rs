//! The graph itself, stored folded: one node and one index stand for both halves of the conjugate pair.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::flow::SparseStep;
use super::question::Seen;
use crate::model::Variable;
use crate::operator::Dynamics;
use crate::tensor::Tensor;

/// A position in [`Graph::indices`].
pub(crate) type IndexId = usize;

/// A cell that holds a classical value, or "unknown", while a program runs. Plans depend on which values are known,
/// never on what they are.
pub(crate) type Register = usize;

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    /// Loop bodies number their indices here too, and share none with the graph around them.
    pub indices: Vec<Index>,
    /// In time order.
    pub nodes: Vec<Node>,
    /// Indices that an equality node joins. The reductions merge them, and leave this empty.
    pub equalities: Vec<(IndexId, IndexId)>,
    /// The digits of each open variable, most significant first.
    pub open: Vec<Vec<IndexId>>,
    /// The final index of each wire that the question asks about.
    pub wires: Vec<IndexId>,
    /// The variable that each register holds; `None` for those of loops.
    pub registers: Vec<Option<Variable>>,
}

/// An edge, or several that an equality node joins.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Index {
    pub size: usize,
    /// Both halves share it. Measuring a wire and tracing it out both do no more than set this.
    pub classical: bool,
    /// A known value cuts the edge in both halves.
    pub known: Option<Known>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Known {
    Constant(usize),
    /// One digit of a register's value: `value / divisor % size`.
    Digit {
        register: Register,
        divisor: usize,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Table(Table),
    Loop(Box<Loop>),
}

/// A factor: a strided view of an array. Transposes, diagonals and split axes are all just strides.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub source: Source,
    pub offset: usize,
    pub legs: Vec<Leg>,
    pub conjugate: bool,
    /// It has a complex-conjugate twin in the lower half. Tables without one meet only classical indices.
    pub paired: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Tensor(Tensor),
    /// 1 at the digit `value / divisor % size` of the register's value and 0 elsewhere, or all ones while that is
    /// unknown. If `probed`, the question wants the digit's distribution, or a draw of it.
    Indicator {
        register: Register,
        divisor: usize,
        size: usize,
        probed: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Leg {
    pub index: IndexId,
    pub stride: usize,
}

/// A box that stands `count` times in a row.
#[derive(Clone, Debug)]
pub(crate) struct Loop {
    pub count: usize,
    pub body: Vec<Node>,
    pub slots: Vec<Slot>,
    pub sites: Vec<Site>,
    /// Holds the number of the pass, if the passes are not all one linear map: some step reads the clock, or takes a
    /// limit that only some states have.
    pub counter: Option<Register>,
    /// In place of a body: a step whose matrices stay sparse. Its slots are the digits that select a block of them,
    /// and then its wires.
    pub sparse: Option<Arc<SparseStep>>,
    /// If the question looks at some wires after each pass: their slots.
    pub followed: Option<Vec<usize>>,
}

impl Loop {
    pub fn dynamics(&self) -> Option<&Dynamics> {
        if let Some(SparseStep::Terms(flow)) = self.sparse.as_deref() { Some(&flow.dynamics) } else { None }
    }
}

/// A wire or classical variable that each pass hands to the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    /// Outside the loop.
    pub before: IndexId,
    pub after: IndexId,
    /// Inside the body.
    pub entry: IndexId,
    pub exit: IndexId,
    /// The carried state is diagonal in it, so one axis serves both halves.
    pub classical: bool,
}

impl Slot {
    /// Whether it is a classical value that the passes only read. It is then an axis of a batch of separate states.
    pub fn is_only_read(&self) -> bool {
        self.classical && self.before == self.after && self.entry == self.exit
    }
}

/// A write in a loop's body that is recorded or probed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Site {
    pub register: Register,
    /// The variable of the first pass; each later pass is `stride` writes further on.
    pub first: Variable,
    pub stride: usize,
    pub size: usize,
    pub seen: Seen,
    pub probed: bool,
}

impl Site {
    pub fn variable(&self, pass: usize) -> Variable {
        Variable { write: self.first.write + pass * self.stride, ..self.first }
    }
}

impl Graph {
    /// With every pass of every loop counted.
    pub fn factor_count(&self) -> f64 {
        self.nodes.iter().map(Node::unrolled_count).sum()
    }

    /// Whether some evolution, in a loop or not, stays terms and `is_sought`.
    pub fn has_term_flow(&self, is_sought: fn(&Dynamics) -> bool) -> bool {
        fn among(nodes: &[Node], is_sought: fn(&Dynamics) -> bool) -> bool {
            nodes.iter().any(|node| match node {
                Node::Loop(repeat) => repeat.dynamics().is_some_and(is_sought) || among(&repeat.body, is_sought),
                Node::Table(_) => false,
            })
        }
        among(&self.nodes, is_sought)
    }

    /// Whether a loop maps pure states to pure states, so that its upper half can run alone.
    pub fn is_pure(&self, repeat: &Loop) -> bool {
        if let Some(step) = &repeat.sparse {
            return step.is_pure();
        }
        let joins_halves = |index: IndexId| self.indices[index].classical && self.indices[index].known.is_none();
        // Carried with one value in each pass, a classical slot is just a wire in a basis state.
        let definite = |slot: &Slot| slot.entry == slot.exit || self.indices[slot.exit].known.is_some();
        let only_controls = |index: IndexId| {
            !joins_halves(index)
                || repeat.slots.iter().any(|slot| slot.classical && slot.entry == index && definite(slot))
        };
        let pure_slot = |slot: &Slot| {
            if slot.classical { definite(slot) } else { !joins_halves(slot.entry) && !joins_halves(slot.exit) }
        };
        let pure_node = |node: &Node| match node {
            Node::Table(table) => table.paired && table.legs.iter().all(|leg| only_controls(leg.index)),
            Node::Loop(inner) => {
                self.is_pure(inner)
                    && inner.slots.iter().all(|slot| only_controls(slot.before) && only_controls(slot.after))
            }
        };
        repeat.slots.iter().all(pure_slot) && repeat.body.iter().all(pure_node)
    }
}

impl Node {
    /// The indices that it meets in the graph where it stands.
    pub fn indices(&self) -> Vec<IndexId> {
        match self {
            Self::Table(table) => table.legs.iter().map(|leg| leg.index).collect(),
            Self::Loop(repeat) => repeat.slots.iter().flat_map(|slot| [slot.before, slot.after]).collect(),
        }
    }

    /// How many factors it stands for, with every pass of every loop counted.
    fn unrolled_count(&self) -> f64 {
        match self {
            Self::Table(_) => 1.0,
            Self::Loop(repeat) => {
                let terms = repeat.sparse.as_ref().map_or(0, |step| step.products());
                repeat.count as f64 * (terms as f64 + repeat.body.iter().map(Self::unrolled_count).sum::<f64>())
            }
        }
    }
}
