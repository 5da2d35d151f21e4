//! The axes of a tape's state, and what each stands for.
//!
//! An axis may have several roles: a measured wire's row, its column and the outcome are one axis. An axis that loses its
//! last role is summed over by the next move. A wire with no axis is in state 0.

use super::timeline::Key;
use crate::model::WireId;
use crate::program::Axis;
use crate::program::tape::{Cut, Shape};
use crate::tensor::row_major_strides;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Row(WireId),
    Column(WireId),
    /// A variable has a digit for each wire that was measured into it.
    Digit(Key, usize),
    /// A digit of the outcome with this number, which waits to be read.
    Waiting(usize, usize),
    /// It selects the tensor of the step that is under way.
    Selecting,
    /// It lasts only within a step.
    Passing(usize),
}

/// Names an axis for as long as it lives.
pub(super) type Label = usize;

/// An axis of an operand: the state's axis that it meets, and its length. With no label, only its first entry counts.
pub(super) type Meeting = (Option<Label>, usize);

#[derive(Clone)]
struct StateAxis {
    label: Label,
    length: usize,
    roles: Vec<Role>,
}

#[derive(Clone)]
pub(super) struct Layout {
    /// As the next move will leave them, slowest first.
    axes: Vec<StateAxis>,
    /// As they are in memory, with their lengths.
    stored: Vec<(Label, usize)>,
    labels: usize,
    /// Its wires then have only rows.
    pub is_pure: bool,
}

/// Equal for layouts that the same moves serve.
pub(super) type Signature = (bool, Vec<Vec<Role>>);

impl Layout {
    pub fn new(is_pure: bool) -> Self {
        Self { axes: Vec::new(), stored: Vec::new(), labels: 0, is_pure }
    }

    fn axis(&self, role: Role) -> Option<&StateAxis> {
        self.axes.iter().find(|axis| axis.roles.contains(&role))
    }

    pub fn label(&self, role: Role) -> Option<Label> {
        self.axis(role).map(|axis| axis.label)
    }

    pub fn length_of(&self, role: Role) -> usize {
        self.axis(role).map_or(1, |axis| axis.length)
    }

    pub fn is_shared(&self, role: Role) -> bool {
        self.axis(role).is_some_and(|axis| axis.roles.len() > 1)
    }

    pub fn roles(&self) -> Vec<Role> {
        self.axes.iter().flat_map(|axis| axis.roles.iter().copied()).collect()
    }

    /// The axes of a variable, given the role of each of its digits.
    pub fn digits(&self, role: impl Fn(usize) -> Role) -> Vec<Meeting> {
        (0..).map_while(|digit| self.axis(role(digit))).map(|axis| (Some(axis.label), axis.length)).collect()
    }

    /// Returns the axis that had it.
    pub fn take(&mut self, role: Role) -> Option<Label> {
        let label = self.label(role);
        self.forget(|own| own == role);
        label
    }

    pub fn forget(&mut self, is_over: impl Fn(Role) -> bool) {
        self.axes.iter_mut().for_each(|axis| axis.roles.retain(|&role| !is_over(role)));
    }

    pub fn give(&mut self, label: Label, role: Role) {
        self.axes.iter_mut().filter(|axis| axis.label == label).for_each(|axis| axis.roles.push(role));
    }

    /// A new axis with no role yet: just after another, or else the slowest.
    pub fn add(&mut self, length: usize, after: Option<Label>) -> Label {
        let place = self.axes.iter().position(|axis| Some(axis.label) == after).map_or(0, |at| at + 1);
        self.axes.insert(place, StateAxis { label: self.labels, length, roles: Vec::new() });
        self.labels += 1;
        self.labels - 1
    }

    /// Makes these the fastest axes, in this order.
    pub fn move_to_the_end(&mut self, roles: &[Role]) {
        self.axes.sort_by_key(|axis| roles.iter().position(|role| axis.roles.contains(role)));
    }

    fn living(&self) -> impl Iterator<Item = (Label, usize)> {
        self.axes.iter().filter(|axis| !axis.roles.is_empty()).map(|axis| (axis.label, axis.length))
    }

    /// After the next move.
    pub fn length(&self) -> f64 {
        self.living().map(|axis| axis.1 as f64).product()
    }

    /// Whether memory has the axes that it should.
    pub fn is_settled(&self) -> bool {
        self.living().eq(self.stored.iter().copied())
    }

    /// The axes of the state as it is stored.
    pub fn stored(&self) -> Vec<Meeting> {
        self.stored.iter().map(|&(label, length)| (Some(label), length)).collect()
    }

    /// The move that multiplies by an operand with these axes, and brings all changes into memory.
    pub fn commit(&mut self, operand: &[Meeting]) -> Shape {
        let living: Vec<(Label, usize)> = self.living().collect();
        let output: Vec<Meeting> = living.iter().map(|&(label, length)| (Some(label), length)).collect();
        let arrays = [&self.stored()[..], operand, &output].map(|axes| {
            let lengths: Vec<usize> = axes.iter().map(|axis| axis.1).collect();
            (
                axes.iter().map(|axis| axis.0).zip(row_major_strides(&lengths)).collect::<Vec<_>>(),
                lengths.iter().product(),
            )
        });
        let stride = |array: usize, label: Label| {
            arrays[array].0.iter().filter(|axis| axis.0 == Some(label)).map(|axis| axis.1).sum()
        };
        let axes =
            self.axes.iter().map(|axis| (axis.length, [0, 1, 2].map(|array| stride(array, axis.label)))).collect();
        self.axes.retain(|axis| !axis.roles.is_empty());
        self.stored = living;
        Shape { axes, lengths: arrays.map(|array| array.1) }
    }

    pub fn signature(&self) -> Signature {
        let sorted = |axis: &StateAxis| {
            let mut roles = axis.roles.clone();
            roles.sort_unstable();
            roles
        };
        (self.is_pure, self.axes.iter().map(sorted).collect())
    }

    /// Of a settled layout.
    pub fn cut(&self) -> Cut {
        let lengths: Vec<usize> = self.axes.iter().map(|axis| axis.length).collect();
        let strides = row_major_strides(&lengths);
        let mirror_of = |at: usize| {
            let mirrored = self.axes[at].roles.iter().find_map(|role| match *role {
                Role::Row(wire) => Some(Role::Column(wire)),
                Role::Column(wire) => Some(Role::Row(wire)),
                _ => None,
            });
            mirrored.and_then(|role| self.axes.iter().position(|axis| axis.roles.contains(&role))).unwrap_or(at)
        };
        let diagonal = (0..lengths.len()).filter(|&at| lengths[at] > 1 && mirror_of(at) >= at).map(|at| Axis {
            length: lengths[at],
            stride: strides[at] + if mirror_of(at) == at { 0 } else { strides[mirror_of(at)] },
        });
        Cut {
            length: lengths.iter().product(),
            is_pure: self.is_pure,
            mirrored: (0..lengths.len())
                .map(|at| Axis { length: lengths[at], stride: strides[mirror_of(at)] })
                .collect(),
            diagonal: diagonal.collect(),
        }
    }
}
