//! A model after validation: names are resolved, shapes agree, and every step is in one of a few normal forms.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::alphabets::Alphabets;
use super::expression::Definitions;
use super::recipe::Recipe;
use crate::operator::{Dual, Dynamics, Entry, SlopedDynamics};
use crate::tensor::Tensor;

/// A position in [`Model::wires`].
pub(crate) type WireId = usize;
/// A position in [`Model::names`].
pub(crate) type NameId = usize;

/// A valid model: quantum wires, the steps that act on them, classical variables and factors.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub(crate) wires: Vec<Wire>,
    pub(crate) wire_ids: FxHashMap<String, WireId>,
    pub(crate) names: Vec<Name>,
    /// For each name, the alphabet size of each write.
    pub(super) alphabets: Vec<Alphabets>,
    pub(crate) name_ids: FxHashMap<String, NameId>,
    pub(crate) steps: Vec<Instruction>,
    pub(crate) factors: Vec<Constraint>,
    /// A circuit's classical registers, each with its bits, highest first.
    pub(crate) bit_registers: Vec<(String, Vec<NameId>)>,
    /// A circuit's quantum registers, each with its wires, highest first.
    pub(crate) wire_registers: Vec<(String, Vec<WireId>)>,
    /// How many of the last wires qfg made for its own use, as counters or in a translator. They end in state 0.
    pub(crate) scratch_wires: usize,
    /// A hidden bit that is 1 if some `while` loop of a circuit would have gone on past its bound.
    pub(crate) unfinished: Option<Variable>,
    /// Wires that were declared together, each array with its members in order.
    pub(crate) wire_arrays: Vec<(String, Range<WireId>)>,
    /// The parameters and the named tensors.
    pub(crate) definitions: Arc<Definitions>,
    /// How to build it with other values, if it has parameters.
    pub(crate) recipe: Option<Recipe<Self>>,
    /// The error allowed in evolutions that depend on time, unless it is the default.
    pub(crate) accuracy: Option<f64>,
    /// What a user should know about how it was read.
    pub(crate) notes: Vec<String>,
    /// The file that errors about this model should name.
    pub(crate) source: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub(crate) struct Wire {
    pub name: String,
    pub dimension: usize,
}

/// A classical name. Each write to it makes a new [`Variable`].
#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub text: String,
    /// How many variables it stands for, counting every pass of every repeat; 1 if it is `free`.
    pub writes: usize,
    /// Declared under `variables` with this alphabet size, and written by no step. Steps may select on it.
    pub free: Option<usize>,
    /// Made by a translator for its own use, and left out of listings and defaults.
    pub hidden: bool,
    /// Its writes are real numbers. To a graph each has one value, as if it had been summed over.
    pub is_real: bool,
}

/// One write to a name, counted from 0 in time order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Variable {
    pub name: NameId,
    pub write: usize,
}

/// How a step refers to a classical variable that exists by then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Selector {
    /// The latest write so far, which in a repeat differs from pass to pass.
    Latest(NameId),
    /// One particular write, or a free variable.
    Exact(Variable),
}

#[derive(Clone, Debug)]
pub(crate) enum Instruction {
    Apply(Arc<Operation>),
    /// `count` is at least 1: the builder checks a repeat of 0 and drops it.
    Repeat {
        count: usize,
        body: Vec<Instruction>,
    },
}

/// One step. Its tensor has one leading axis for each of `select`, then the axes that [`Action`] lists.
#[derive(Clone, Debug)]
pub(crate) struct Operation {
    pub action: Action,
    /// Distinct, most significant first; the product of their dimensions is M. It fits in `usize`, except under
    /// [`Action::Dynamics`].
    pub wires: Vec<WireId>,
    pub select: Vec<Selector>,
    /// The name written, and the alphabet size Y of this write.
    pub to: Option<(NameId, usize)>,
    /// The step's key in a model file, such as `unitary`.
    pub keyword: &'static str,
    /// What the user called the tensor or the gate, if anything.
    pub label: Option<String>,
    pub detail: Option<Arc<Detail>>,
}

/// What a step says beyond its [`Action`]: its slopes, and the real numbers that it writes. Only a tape reads this.
#[derive(Debug)]
pub(crate) enum Detail {
    /// Of the action's tensor, in its shape. Those of a density matrix are `[M, M]`, and not of its factor.
    Slopes(Vec<(Entry, Tensor)>),
    /// With the name of each current. The draws that follow this step write those.
    Evolution(Arc<SlopedDynamics>, Vec<NameId>),
    /// For each value of what selects.
    Normal { means: Vec<Dual>, sigmas: Vec<Dual> },
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    /// `[M, R]`: discards the wires and prepares the state FFᴴ, of rank at most R.
    Prepare(Tensor),
    /// `[Y, K, M, M]`: a unitary, operator, channel, instrument or POVM. Y is 1 where nothing is written.
    /// Operators that were given sparse stay so where M is above 64, with each row's columns in order, none twice, and
    /// no stored zero.
    Kraus {
        operators: Tensor,
        trace_preserving: bool,
    },
    /// `[M, M]`, Hermitian: the unitary exp(−iHt) or, with jumps, the Lindblad equation.
    Evolve {
        hamiltonian: Tensor,
        time: f64,
        /// Each `[M, M]`, or with the selected axes too. These and the Hamiltonian may be sparse.
        jumps: Vec<Tensor>,
    },
    /// An evolution whose operators stay sums of terms: on many wires, depending on time, or to its limit.
    Dynamics(Arc<Dynamics>),
    /// `[M, M]`, unitary; `None` is the standard basis.
    Measure {
        basis: Option<Tensor>,
    },
    Reset,
    /// `[Y]`, a distribution.
    Draw(Tensor),
}

/// A plain factor over classical variables, whose alphabet sizes agree with it.
#[derive(Clone, Debug)]
pub(crate) enum Constraint {
    Table { table: Tensor, on: Vec<Variable>, conjugate: bool, label: Option<String>, slopes: Vec<(Entry, Tensor)> },
    Equal(Vec<Variable>),
    Parity(Vec<Variable>),
}
