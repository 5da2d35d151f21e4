//! One way of carrying an array through a loop.

use super::label::{Label, Port};
use crate::graph::Loop;
use crate::program::Passes;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

/// The array's axes are the spectators, then the slots' upper halves, then,
/// unless it is factored, their lower halves.
#[derive(Clone)]
pub(super) struct Crossing<'g> {
    pub repeat: &'g Loop,
    pub direction: Direction,
    /// Labels that ride along untouched.
    pub spectators: Vec<Label>,
    pub factored: bool,
    pub hermitian: bool,
}

/// The ports of the carried array where it enters the loop and a pass, and where it leaves a pass and the loop.
pub(super) struct Ends {
    pub near: Vec<Port>,
    pub entry: Vec<Port>,
    pub exit: Vec<Port>,
    pub far: Vec<Port>,
}

impl Crossing<'_> {
    pub fn reversed(&self) -> Self {
        let direction = if self.direction == Direction::Forward { Direction::Backward } else { Direction::Forward };
        Self { direction, hermitian: false, ..self.clone() }
    }

    pub fn with_spectator(&self, label: Label) -> Self {
        let new = Some(label).filter(|label| !self.spectators.contains(label));
        Self { spectators: new.into_iter().chain(self.spectators.iter().copied()).collect(), ..self.clone() }
    }

    pub fn passes(&self) -> Passes {
        Passes { count: self.repeat.count, sites: self.repeat.sites.clone(), counter: self.repeat.counter }
    }
}
