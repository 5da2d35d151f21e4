//! The names of axes, and how a list of them reads a dense array.

use rustc_hash::FxHashSet;

use crate::graph::Known;
use crate::program::Position;
use crate::tensor::row_major_strides;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Upper,
    Lower,
    /// A classical index, the same in both halves.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Label {
    pub index: usize,
    pub side: Side,
    pub size: usize,
}

impl Label {
    pub fn mirrored(self) -> Self {
        let side = match self.side {
            Side::Upper => Side::Lower,
            Side::Lower => Side::Upper,
            Side::Shared => Side::Shared,
        };
        Self { side, ..self }
    }

    pub fn is_shared(self) -> bool {
        self.side == Side::Shared
    }
}

pub(super) fn volume(labels: impl IntoIterator<Item = Label>) -> f64 {
    labels.into_iter().map(|label| label.size as f64).product()
}

/// One axis of a dense array: the label that runs along it, or the one position that is not zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Port {
    Free(Label),
    Fixed(Known, usize),
}

impl Port {
    pub fn size(self) -> usize {
        match self {
            Self::Free(label) => label.size,
            Self::Fixed(_, size) => size,
        }
    }

    pub fn mirrored(self) -> Self {
        self.label().map_or(self, |label| Self::Free(label.mirrored()))
    }

    pub fn label(self) -> Option<Label> {
        match self {
            Self::Free(label) => Some(label),
            Self::Fixed(..) => None,
        }
    }
}

pub(super) fn labels_in(ports: &[Port]) -> Vec<Label> {
    ports.iter().filter_map(|port| port.label()).collect()
}

pub(super) fn dense_length(ports: &[Port]) -> f64 {
    ports.iter().map(|port| port.size() as f64).product()
}

/// Where ports with the given strides read an array: fixed ones move the position, and repeated labels a diagonal.
pub(super) fn locate(ports: impl IntoIterator<Item = (Port, usize)>) -> (Position, Vec<(Label, usize)>) {
    let (mut position, mut legs) = (Position::default(), Vec::<(Label, usize)>::new());
    for (port, stride) in ports.into_iter().filter(|(port, _)| port.size() > 1) {
        match port {
            Port::Fixed(known, size) => position.fix(known, size, stride),
            Port::Free(label) => match legs.iter_mut().find(|leg| leg.0 == label) {
                Some(leg) => leg.1 = leg.1.saturating_add(stride),
                None => legs.push((label, stride)),
            },
        }
    }
    (position, legs)
}

pub(super) fn row_major(ports: &[Port]) -> impl Iterator<Item = (Port, usize)> {
    ports.iter().copied().zip(row_major_strides(&ports.iter().map(|port| port.size()).collect::<Vec<_>>()))
}

pub(super) fn distinct(labels: impl Iterator<Item = Label>) -> Vec<Label> {
    let mut seen = FxHashSet::default();
    labels.filter(|&label| seen.insert(label)).collect()
}
