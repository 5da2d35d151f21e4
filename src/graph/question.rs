//! What is asked of a model, as far as the shape of its graph depends on it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::{NameId, Variable, WireId};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Question {
    /// Which writes of each name the evidence knows.
    pub evidence: BTreeMap<NameId, KnownWrites>,
    /// Variables left as half edges.
    pub open: Vec<Variable>,
    /// Wires whose final state is left open.
    pub wires: Vec<WireId>,
    /// Single variables, and names with all their writes, whose distributions are wanted one by one.
    pub probed_variables: BTreeSet<Variable>,
    pub probed_names: BTreeSet<NameId>,
    /// The position of a top-level repeat to be watched pass by pass. It stays one loop, and ends the graph.
    pub followed: Option<usize>,
    /// The top-level repeats before it are watched too.
    pub follows_earlier: bool,
    /// Ends the graph after this many passes of the followed repeat instead, which then need be no loop.
    pub passes: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum KnownWrites {
    /// A few known writes. The passes that make them are taken out of their loops.
    Few(BTreeSet<usize>),
    /// One entry for each write.
    Record(Arc<Vec<Seen>>),
    /// Any write may be known or not.
    Unforeseen,
}

/// Whether a value is known, over all the records and passes that one plan must serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Seen {
    Never,
    Sometimes,
    Always,
}

impl Seen {
    pub fn join(self, other: Self) -> Self {
        if self == other { self } else { Self::Sometimes }
    }
}

impl Question {
    /// Whether some record lacks a value.
    pub fn has_gaps(&self) -> bool {
        let has_gaps = |pattern: &KnownWrites| matches!(pattern, KnownWrites::Record(seen) if seen.iter().any(|&seen| seen != Seen::Always));
        self.evidence.values().any(has_gaps)
    }

    /// Over `count` writes, `stride` apart.
    pub(super) fn seen(&self, first: Variable, stride: usize, count: usize) -> Seen {
        match self.evidence.get(&first.name) {
            None => Seen::Never,
            Some(KnownWrites::Unforeseen) => Seen::Sometimes,
            Some(KnownWrites::Record(seen)) => seen[first.write..]
                .iter()
                .step_by(stride)
                .take(count)
                .copied()
                .reduce(Seen::join)
                .unwrap_or(Seen::Never),
            Some(KnownWrites::Few(writes)) => {
                let within = writes.range(first.write..=first.write + stride * (count - 1));
                match within.filter(|&write| (write - first.write).is_multiple_of(stride)).count() {
                    0 => Seen::Never,
                    known if known == count => Seen::Always,
                    _ => Seen::Sometimes,
                }
            }
        }
    }

    pub(super) fn probes(&self, variable: Variable) -> bool {
        self.probed_names.contains(&variable.name) || self.probed_variables.contains(&variable)
    }
}
