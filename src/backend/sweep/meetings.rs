//! Sweeps in which states meet their effects, to weigh unknown values or to draw them.

use super::matrix::Matrix;
use super::states::{Scaled, States};
use crate::backend::inputs::DrawKey;

/// The effect after each of some steps, given by that after the last.
#[derive(Clone, Copy)]
pub(crate) struct Effects<'a> {
    pub transposes: &'a [Matrix],
    /// `[effects, steps]`, in time order.
    pub symbols: &'a [u32],
    pub steps: usize,
    pub last: &'a States,
}

impl Effects<'_> {
    /// Those of a sweep whose history has the effect after each step, last step first.
    pub fn symbols_backward(&self) -> Vec<u32> {
        self.symbols.chunks(self.steps).flat_map(|row| row.iter().rev()).copied().collect()
    }
}

/// Takes `states` through the steps of their effects, and weighs trials on the way.
pub(crate) struct Weighing<'a> {
    pub matrices: &'a [Matrix],
    pub states: &'a mut States,
    pub effects: Effects<'a>,
    pub trials: &'a [Trial],
    /// Is empty, and receives for each trial: the effect after its step · its letter · the state before its step.
    pub weights: &'a mut Vec<Scaled>,
}

/// Another matrix in place of that of one step.
#[derive(Clone, Copy)]
pub(crate) struct Trial {
    /// The step's position among the symbols.
    pub cell: usize,
    /// A position among the matrices. It is no series.
    pub letter: u32,
}

/// Takes shots through a script.
pub(crate) struct Shots<'a> {
    pub matrices: &'a [Matrix],
    /// The position among the matrices for each code.
    pub letters: &'a [u32],
    pub script: &'a [Instruction],
    /// They are not divided by the probabilities of their draws.
    pub states: &'a mut States,
    /// One for all shots or one for each. With none, a value weighs the squared norm that it leaves.
    pub effects: Option<Effects<'a>>,
    /// `[rows, shots]`: values that are recalled, and values that draws add their digits to.
    pub values: &'a mut [u32],
    /// Is empty, and receives one for each shot.
    pub chances: &'a mut Vec<Chance>,
}

#[derive(Clone, Copy)]
pub(crate) struct Instruction {
    /// Of its step's letter, with all digits unknown that the evidence does not give.
    pub code: u32,
    pub action: Action,
}

#[derive(Clone, Copy)]
pub(crate) enum Action {
    /// Each shot fills in a digit that it has drawn before.
    Recall(DigitInRow),
    /// Each shot draws a digit and fills it in.
    Draw(DigitInRow, DrawKey),
    /// Each shot goes through the letter that it has filled in.
    Step,
}

/// `value / divisor % size` of one row of values, which has the place value `place` in a code.
#[derive(Clone, Copy)]
pub(crate) struct DigitInRow {
    pub row: usize,
    pub divisor: usize,
    pub size: usize,
    pub place: usize,
}

/// Of all that one shot has drawn.
pub(crate) struct Chance {
    pub probability: Scaled,
    /// The largest share of any draw's weights that was negative.
    pub irregularity: f64,
}

impl Instruction {
    /// How many values it tries.
    pub fn trials(&self) -> usize {
        if let Action::Draw(digit, _) = self.action { digit.size } else { 0 }
    }
}
