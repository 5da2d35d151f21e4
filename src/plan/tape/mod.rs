//! From a model to a [`Tape`].
//!
//! The [`timeline`] lists the steps, and [`needs`] finds what each must hand on. The [`writer`] turns them into stages with
//! the help of [`steps`], and the [`layout`] follows the axes of the state.

mod layout;
mod needs;
mod operands;
mod price;
mod steps;
mod timeline;
mod writer;

pub(crate) use self::timeline::{Looks, TapeQuestion};
use self::writer::Writer;
use super::settings::{Picture, Settings};
use crate::error::{ErrorKind, Result};
use crate::model::Model;
use crate::program::tape::Tape;

/// The most real numbers in a vector that matrices multiply.
const WIDEST: usize = 512;
/// The most entries of a state within a stage that becomes matrices.
const LONGEST_IN_A_MATRIX: usize = 1 << 14;

/// Its stages become matrices where that is quicker, unless a picture is forced.
pub(crate) fn plan_tape(model: &Model, question: &TapeQuestion, settings: &Settings) -> Result<Tape> {
    let mut loops = timeline::expand(model, question)?;
    needs::prune(&mut loops, model, question);
    let write = |as_matrices: bool| -> Result<Tape> {
        let longest = if as_matrices { LONGEST_IN_A_MATRIX as f64 } else { settings.budget };
        let mut tape = Writer::new(model, question, as_matrices, longest).write(&loops)?;
        let widest = tape.stages.iter().map(|stage| stage.after.length).max().unwrap_or(1);
        tape.matrix_width = as_matrices.then(|| widest.next_multiple_of(4));
        price::price(&mut tape, question, settings)?;
        Ok(tape)
    };
    let on_states = write(false)?;
    if settings.picture != Picture::Auto
        || on_states.stages.iter().any(|stage| stage.after.length > LONGEST_IN_A_MATRIX)
    {
        return Ok(on_states);
    }
    let time = |tape: &Tape| tape.time_for(settings.records);
    // Only matrices keep the small entries of a strong measurement.
    let is_better =
        |tape: &Tape| time(tape) < time(&on_states).max(if price::measures_strongly(tape) { 1e11 } else { 0.0 });
    match write(true) {
        Ok(tape) if tape.matrix_width <= Some(WIDEST) && is_better(&tape) => Ok(tape),
        Err(error) if error.kind() != ErrorKind::TooLarge => Err(error),
        _ => Ok(on_states),
    }
}
