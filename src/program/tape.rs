//! A model as linear maps in time order, which can be run forward on states and backward on effects.
//!
//! A tape serves what a graph of constants cannot: evidence that weighs each value of a variable, and slopes. Its state is
//! one array for all wires and classical variables that later steps need.

use std::ops::Range;
use std::sync::Arc;

use super::currents::{Currents, Panel};
use super::evolution::Limit;
use super::shapes::{Axis, Contraction, PairAxis};
use super::sloped_flow::SlopedFlow;
use crate::model::Variable;
use crate::operator::{Dual, Entry};
use crate::tensor::{C64, Tensor, offsets};

#[derive(Debug, Default)]
pub(crate) struct Tape {
    pub operands: Vec<Operand>,
    pub stages: Vec<Stage>,
    /// In time order.
    pub runs: Vec<Run>,
    pub look_count: usize,
    pub observable_count: usize,
    /// Whether any parameter is varied.
    pub has_slopes: bool,
    /// If so, each stage becomes a few real matrices of this width, and records go through those.
    pub matrix_width: Option<usize>,
    /// The most that an evolution may turn a state within one series, all of whose terms a gradient keeps.
    pub turn_of_a_series: f64,
    /// For one record, in the planner's units; and for what all records share.
    pub time_of_a_record: f64,
    pub time_to_prepare: f64,
    /// The entries that one record needs while a stage works on it.
    pub peak: f64,
}

#[derive(Debug)]
pub(crate) struct Operand {
    pub tensor: Tensor,
    pub slopes: Vec<(Entry, Tensor)>,
}

/// Some stages, `count` times. Each stage of each pass has a *position*, counted along the whole tape.
#[derive(Debug)]
pub(crate) struct Run {
    pub first_position: usize,
    pub count: usize,
    pub stages: Range<usize>,
}

#[derive(Debug)]
pub(crate) struct Stage {
    pub before: Arc<Cut>,
    pub moves: Vec<Move>,
    pub reading: Option<Reading>,
    pub after: Arc<Cut>,
    pub look: Option<Look>,
    /// The entries of one record's states that the way back needs.
    pub trail: f64,
}

#[derive(Debug)]
pub(crate) enum Move {
    Multiply {
        shape: Shape,
        operand: usize,
        conjugate: bool,
    },
    /// From a pure state to its density matrix. The operand is the state's conjugate.
    Square(Shape),
    Evolve(Arc<SlopedFlow>, Interval),
    Settle(Arc<SlopedFlow>, Limit),
}

/// Some time on the clock, in each pass of a run.
#[derive(Clone, Debug)]
pub(crate) struct Interval {
    pub start: Dual,
    pub period: Dual,
    pub duration: Dual,
}

impl Interval {
    pub fn start_in(&self, pass: usize) -> Dual {
        &self.start + &(&self.period * pass as f64)
    }
}

/// Splits the state into branches, and adds those up with weights that the evidence gives.
#[derive(Debug)]
pub(crate) struct Reading {
    /// One, or one for each current.
    pub sites: Vec<Writes>,
    pub kind: ReadingKind,
}

impl Reading {
    /// Whether parameters change the weights themselves.
    pub fn has_sloped_weights(&self) -> bool {
        match &self.kind {
            ReadingKind::Outcome(_) => false,
            ReadingKind::Normal { means, sigmas, .. } => {
                means.iter().chain(sigmas).any(|number| !number.slopes.is_empty())
            }
            ReadingKind::Currents(_, interval) => !interval.duration.slopes.is_empty(),
        }
    }

    pub fn currents(&self) -> Option<&Arc<Currents>> {
        if let ReadingKind::Currents(currents, _) = &self.kind { Some(currents) } else { None }
    }

    /// For these values of its sites.
    pub fn panel(&self, values: &[f64]) -> Panel {
        self.currents().map(|currents| currents.panel_of(values)).unwrap_or_default()
    }
}

/// One variable in each pass.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Writes {
    pub first: Variable,
    pub stride: usize,
}

impl Writes {
    pub fn in_pass(self, pass: usize) -> Variable {
        Variable { write: self.first.write + pass * self.stride, ..self.first }
    }
}

/// The operand of each shape is the weights.
#[derive(Debug)]
pub(crate) enum ReadingKind {
    /// A branch for each value.
    Outcome(Shape),
    /// A branch for each value of what selects.
    Normal {
        shape: Shape,
        means: Vec<Dual>,
        sigmas: Vec<Dual>,
    },
    Currents(Arc<Currents>, Interval),
}

/// What is seen of the state after a stage, which it leaves as it is.
#[derive(Debug)]
pub(crate) struct Look {
    /// Its number in the first pass.
    pub first: usize,
    /// For each, its terms: a weight, and the moves that multiply the state from the left.
    pub observables: Vec<Vec<(C64, Vec<Move>)>>,
    /// To the density matrix of the wires that are followed.
    pub to_state: Vec<Move>,
}

/// The axes of a state between two stages.
#[derive(Debug)]
pub(crate) struct Cut {
    pub length: usize,
    pub is_pure: bool,
    /// With the strides of the transposed density matrix.
    pub mirrored: Vec<Axis>,
    /// Those that a trace runs along.
    pub diagonal: Vec<Axis>,
}

impl Cut {
    pub const START: Self = Self { length: 1, is_pure: true, mirrored: Vec::new(), diagonal: Vec::new() };

    /// The position of each entry in the transposed matrix.
    pub fn mirror(&self) -> Vec<usize> {
        offsets(self.mirrored.iter().map(|axis| (axis.length, axis.stride)))
    }

    /// The effect whose product with a mixed state is its trace.
    pub fn unit(&self) -> Vec<C64> {
        let mut unit = vec![C64::ZERO; self.length];
        offsets(self.diagonal.iter().map(|axis| (axis.length, axis.stride)))
            .into_iter()
            .for_each(|at| unit[at] = C64::ONE);
        unit
    }
}

/// One of the three arrays of a [`Shape`].
#[derive(Clone, Copy)]
pub(crate) enum Array {
    Input,
    Operand,
    Output,
}

/// `output = Σ input · operand`. Any two of the three make the third, so it is its own way back.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// The length of each axis, and its stride in each [`Array`], or 0.
    pub axes: Vec<(usize, [usize; 3])>,
    pub lengths: [usize; 3],
}

impl Shape {
    pub fn length_of(&self, array: Array) -> usize {
        self.lengths[array as usize]
    }

    /// With one more axis in front, in those arrays whose count of records is not 1.
    pub fn for_records(&self, counts: [usize; 3]) -> Self {
        let strides = std::array::from_fn(|array| if counts[array] > 1 { self.lengths[array] } else { 0 });
        let records = (counts.into_iter().max().unwrap_or(1), strides);
        let lengths = std::array::from_fn(|array| self.lengths[array] * counts[array]);
        Self { axes: [records].into_iter().chain(self.axes.iter().copied()).collect(), lengths }
    }

    /// Those of one array, slowest first.
    fn axes_of(&self, array: Array) -> Vec<(usize, [usize; 3])> {
        let mut axes: Vec<_> =
            self.axes.iter().copied().filter(|axis| axis.0 > 1 && axis.1[array as usize] > 0).collect();
        axes.sort_by_key(|axis| std::cmp::Reverse(axis.1[array as usize]));
        axes
    }

    pub fn contraction(&self, result: Array, [left, right]: [Array; 2]) -> Contraction {
        let paired = |(length, strides): (usize, [usize; 3])| PairAxis {
            length,
            left: strides[left as usize],
            right: strides[right as usize],
        };
        let summed = self.axes.iter().copied().filter(|axis| axis.0 > 1 && axis.1[result as usize] == 0);
        Contraction {
            kept: self.axes_of(result).into_iter().map(paired).collect(),
            summed: summed.map(paired).collect(),
            hermitian: false,
        }
    }

    /// Where in the operand each entry belongs that the contraction for it gives. It may use only a slice or a diagonal.
    pub fn places_in_the_operand(&self) -> Vec<usize> {
        offsets(
            self.axes_of(Array::Operand)
                .into_iter()
                .map(|(length, strides)| (length, strides[Array::Operand as usize])),
        )
    }

    /// For each term of the sum, its place in each array.
    pub fn terms(&self) -> impl Iterator<Item = [usize; 3]> {
        let [inputs, operands, outputs] =
            [0, 1, 2].map(|array| offsets(self.axes.iter().map(|axis| (axis.0, axis.1[array]))));
        (0..inputs.len()).map(move |at| [inputs[at], operands[at], outputs[at]])
    }

    pub fn multiply_adds(&self) -> f64 {
        self.axes.iter().map(|axis| axis.0 as f64).product()
    }
}

impl Stage {
    /// Whether it differs from pass to pass.
    pub fn is_driven(&self) -> bool {
        let reading_is =
            self.reading.iter().filter_map(Reading::currents).any(|currents| currents.dynamics.depends_on_time());
        reading_is || self.moves.iter().any(|own| matches!(own, Move::Evolve(flow, _) if flow.is_driven))
    }
}

/// The positions of one stage within some span.
pub(crate) struct Visits {
    pub stage: usize,
    pub passes: Range<usize>,
    /// Of the first of them, from the start of the span.
    pub offset: usize,
    pub stride: usize,
}

impl Visits {
    /// Each pass with its offset.
    pub fn each(&self) -> impl Iterator<Item = (usize, usize)> {
        self.passes.clone().zip((self.offset..).step_by(self.stride))
    }
}

impl Run {
    pub fn end(&self) -> usize {
        self.first_position + self.count * self.stages.len()
    }
}

impl Tape {
    pub fn len(&self) -> usize {
        self.runs.last().map_or(0, Run::end)
    }

    /// In the planner's units.
    pub fn time_for(&self, records: usize) -> f64 {
        self.time_to_prepare + records as f64 * self.time_of_a_record
    }

    pub fn last_stage(&self) -> &Stage {
        &self.stages[self.stages.len() - 1]
    }

    /// The stage at a position, and the pass.
    pub fn at(&self, position: usize) -> (usize, usize) {
        let run = &self.runs[self.runs.partition_point(|run| run.end() <= position)];
        let within = position - run.first_position;
        (run.stages.start + within % run.stages.len(), within / run.stages.len())
    }

    pub fn visits(&self, span: &Range<usize>) -> Vec<Visits> {
        let runs = &self.runs[self.runs.partition_point(|run| run.end() <= span.start)..];
        let mut visits = Vec::new();
        for run in runs.iter().take_while(|run| run.first_position < span.end) {
            let (first, end, stride) = (span.start.max(run.first_position), span.end.min(run.end()), run.stages.len());
            for position in first..end.min(first + stride) {
                let (stage, pass) = self.at(position);
                visits.push(Visits {
                    stage,
                    passes: pass..pass + (end - position).div_ceil(stride),
                    offset: position - span.start,
                    stride,
                });
            }
        }
        visits
    }

    pub fn has_currents(&self) -> bool {
        self.readings().any(|kind| matches!(kind, ReadingKind::Currents(..)))
    }

    pub fn readings(&self) -> impl Iterator<Item = &ReadingKind> {
        self.stages.iter().flat_map(|stage| &stage.reading).map(|reading| &reading.kind)
    }
}
