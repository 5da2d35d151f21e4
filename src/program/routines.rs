//! Straight-line routines over numbered values, with loops that call routines of their own.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chain::Chain;
use super::evolution::Evolution;
use super::shapes::{Axis, Contraction, Reduction, Series};
use crate::graph::{Known, Register, Site};
use crate::model::Variable;
use crate::tensor::Tensor;

/// A flat array that one operation makes and others read.
pub(crate) type ValueId = usize;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Program {
    /// Stored apart, so that large ones can be left out.
    #[serde(skip)]
    pub constants: Vec<Tensor>,
    pub value_count: usize,
    /// The variable that each register is loaded from; `None` for those that loops and slices set.
    pub registers: Vec<Option<Variable>>,
    /// Runs first, and makes every value that `task` reads.
    pub prologue: Routine,
    pub task: Task,
    /// For one record, in multiply-adds, with memory traffic and overhead counted in.
    pub time: f64,
    /// The most entries alive at once, constants included.
    pub peak: f64,
    /// Entries of the budget that are left over, for waypoints and words.
    pub spare: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Task {
    /// Runs `body` for every value of the `(register, size)` slices, and adds its first results into
    /// `outputs`. Any further results are there for what making them reports.
    Sum {
        slices: Vec<(Register, usize)>,
        body: Routine,
        outputs: Vec<Output>,
    },
    /// For each record, `effect` times the sweep of `start`.
    Batch {
        start: ValueId,
        effect: ValueId,
        passes: Passes,
        matrix: Routine,
    },
    Follow(Follow),
    /// Runs `body` for each shot. Its result is the partition sum, and it draws into these registers as it goes.
    Shots {
        registers: Vec<Register>,
        body: Routine,
    },
    /// It needs no prologue.
    Chain(Chain),
}

/// A loop that is read out after each pass.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Follow {
    pub start: ValueId,
    pub passes: Passes,
    pub step: Routine,
    /// From the state to what is reported about it: its results, one after another.
    pub readout: Routine,
    /// How many passes of earlier loops are read out.
    pub passes_before: usize,
}

/// Where a dense result goes in an array on the host, whose other entries stay zero.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Output {
    pub length: usize,
    pub position: Position,
    pub axes: Vec<Axis>,
    /// The probe whose weights these are. The outputs that have none make one array, one after another.
    pub probe: Option<Register>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Routine {
    pub parameters: Vec<ValueId>,
    pub steps: Vec<Step>,
    pub results: Vec<ValueId>,
    /// Values that it reads but that do not change from call to call, and so are made outside.
    pub captures: Vec<ValueId>,
    /// The length of the first result.
    pub result_length: f64,
    pub time: f64,
    pub peak: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    pub value: ValueId,
    pub op: Op,
    pub time: f64,
    /// Values that nothing reads after this step.
    pub frees: Vec<ValueId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Op {
    /// A position in [`Program::constants`].
    Constant(usize),
    /// Set by whoever calls the routine.
    Parameter,
    Compute(Arc<Compute>),
    Evaluate(Arc<Evaluate>),
    Evolve {
        evolution: Arc<Evolution>,
        source: ValueId,
    },
    Advance(Arc<Advance>),
    Walk(Arc<Walk>),
    /// The result is the final state.
    Follow(Arc<Follow>),
    /// Draws one digit of the register's variable for the current shot, and adds it to the register. The result is
    /// the reciprocal of its probability.
    DrawDigit {
        register: Register,
        divisor: usize,
        weights: ValueId,
    },
    /// Draws the register's variable for each shot from `[shots, size]` weights. The result has that shape too, with
    /// the reciprocal of the drawn value's probability at that value, which keeps all shots at one scale.
    Draw {
        register: Register,
        size: usize,
        weights: ValueId,
    },
}

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Compute {
    Contract {
        shape: Contraction,
        left: Operand,
        right: Operand,
    },
    Reduce {
        shape: Reduction,
        source: Operand,
    },
    /// 1 at the known value; all ones if that is in a register that holds none.
    Indicator {
        known: Known,
        size: usize,
    },
    Identity {
        size: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Operand {
    pub value: ValueId,
    pub position: Position,
    pub conjugate: bool,
}

/// An offset that known values choose while the program runs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Position {
    pub offset: usize,
    pub picks: Vec<Pick>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Pick {
    pub register: Register,
    pub divisor: usize,
    pub size: usize,
    pub stride: usize,
}

/// A series, with its matrices as positions in [`Program::constants`].
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Evaluate {
    pub series: Series,
    pub drift: usize,
    pub jumps: Vec<usize>,
    pub source: ValueId,
    pub length: f64,
    pub multiply_adds: f64,
}

/// The passes of a loop. Before each, the registers of `sites` are loaded from the record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Passes {
    pub count: usize,
    pub sites: Vec<Site>,
    /// It is set to the number of the pass.
    #[serde(default)]
    pub counter: Option<Register>,
}

/// Carries `start` through all passes, from the last to the first if `reversed`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Advance {
    pub passes: Passes,
    pub reversed: bool,
    pub start: ValueId,
    pub stepping: Stepping,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Stepping {
    /// The routine makes the matrix of one pass, which a fused sweep applies.
    Fused(Routine),
    /// The routine takes the state to the next one.
    Stepped(Routine),
}

/// Carries `state` forward through a loop while `effect`, what comes after it, is carried backward to meet it at each
/// pass. There the probed sites are reported or, with `shots`, drawn. The result is the final state.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Walk {
    pub passes: Passes,
    pub state: ValueId,
    pub effect: ValueId,
    pub effect_length: usize,
    pub shots: Option<usize>,
    pub visit: Visit,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Visit {
    Fused {
        matrix: Routine,
    },
    /// `forward` takes a state and an effect. It returns the next state and, unless it draws, the weights of each of
    /// `probes`.
    Stepped {
        backward: Routine,
        forward: Box<Routine>,
        probes: Vec<Register>,
    },
}

impl Output {
    /// A result that fills its array.
    pub fn whole(length: usize, probe: Option<Register>) -> Self {
        Self { length, position: Position::default(), axes: vec![Axis { length, stride: 1 }], probe }
    }
}

impl Position {
    pub fn fix(&mut self, known: Known, size: usize, stride: usize) {
        match known {
            Known::Constant(value) => self.offset = self.offset.saturating_add(value.saturating_mul(stride)),
            Known::Digit { register, divisor } => self.picks.push(Pick { register, divisor, size, stride }),
        }
    }
}

impl Passes {
    /// Passes that are all alike.
    pub fn plain(count: usize) -> Self {
        Self { count, sites: Vec::new(), counter: None }
    }

    /// How many different passes there can be. Each site counts its values, and "unknown" after them.
    pub fn symbol_count(&self) -> usize {
        self.sites.iter().map(|site| site.size.saturating_add(1)).fold(1, usize::saturating_mul)
    }
}

impl Op {
    pub fn routines(&self) -> Vec<&Routine> {
        match self {
            Self::Advance(advance) => match &advance.stepping {
                Stepping::Fused(routine) | Stepping::Stepped(routine) => vec![routine],
            },
            Self::Walk(walk) => match &walk.visit {
                Visit::Fused { matrix } => vec![matrix],
                Visit::Stepped { backward, forward, .. } => vec![backward, forward],
            },
            Self::Follow(follow) => vec![&follow.step, &follow.readout],
            _ => Vec::new(),
        }
    }

    pub fn inputs(&self) -> Vec<ValueId> {
        let mut inputs = match self {
            Self::Constant(_) | Self::Parameter => Vec::new(),
            Self::Compute(compute) => compute.operands().map(|operand| operand.value).collect(),
            Self::Evaluate(evaluate) => vec![evaluate.source],
            Self::Evolve { source, .. } => vec![*source],
            Self::Advance(advance) => vec![advance.start],
            Self::Walk(walk) => vec![walk.state, walk.effect],
            Self::Follow(follow) => vec![follow.start],
            Self::Draw { weights, .. } | Self::DrawDigit { weights, .. } => vec![*weights],
        };
        inputs.extend(self.routines().into_iter().flat_map(|routine| &routine.captures));
        inputs
    }
}

impl Compute {
    pub fn operands(&self) -> impl Iterator<Item = &Operand> {
        let operands = match self {
            Self::Contract { left, right, .. } => [Some(left), Some(right)],
            Self::Reduce { source, .. } => [Some(source), None],
            Self::Indicator { .. } | Self::Identity { .. } => [None, None],
        };
        operands.into_iter().flatten()
    }

    pub fn registers(&self) -> impl Iterator<Item = Register> {
        let indicated = match self {
            Self::Indicator { known: Known::Digit { register, .. }, .. } => Some(*register),
            _ => None,
        };
        self.operands().flat_map(|operand| &operand.position.picks).map(|pick| pick.register).chain(indicated)
    }
}

impl Task {
    /// The values that the prologue must make.
    pub fn inputs(&self) -> Vec<ValueId> {
        match self {
            Self::Sum { body, .. } | Self::Shots { body, .. } => body.captures.clone(),
            Self::Batch { start, effect, matrix, .. } => [&[*start, *effect], &matrix.captures[..]].concat(),
            Self::Chain(_) => Vec::new(),
            Self::Follow(Follow { start, step, readout, .. }) => {
                [&[*start], &step.captures[..], &readout.captures].concat()
            }
        }
    }
}
