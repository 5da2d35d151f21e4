//! Detectors that watch an evolution, and real numbers with a normal distribution.
//!
//! A count needs nothing new of the engine. Each detected jump also raises a hidden wire, which is measured and reset.

use super::checked::{Detail, Model, Wire};
use super::validity::invalid;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Dual, Local, Mode, Operator, Sloped, SlopedBlock, Sum, Term};
use crate::tensor::{C64, Tensor};

/// A counter multiplies the work on a density matrix by the square of its levels.
const MOST_COUNTED: usize = 1000;

/// What becomes of one watched jump operator.
#[derive(Clone)]
pub(super) struct Detection {
    pub efficiency: Dual,
    /// `None` for a homodyne current.
    pub counter: Option<Mode>,
}

impl Detection {
    pub fn add_to(&self, block: &mut SlopedBlock, jump: Sloped<Operator>, time: &Dual) -> Result<()> {
        let Some(counter) = self.counter else {
            block.currents.push(jump.scaled(&(&self.efficiency.sqrt() / &time.sqrt()))?);
            block.jumps.push(jump);
            return Ok(());
        };
        // At the top the counter stays. That is an operator of its own, or it would interfere with the step up to there.
        let top = counter.dimension - 1;
        for moves in [(0..top).map(|level| (level + 1, level, C64::ONE)).collect(), vec![(top, top, C64::ONE)]] {
            let moves = Local::new(&Tensor::sparse([counter.dimension; 2], moves)?, vec![counter])?;
            let moves = Operator::from(Sum::from(Term::from(moves)));
            block.jumps.push(jump.scaled(&self.efficiency.sqrt())?.try_map(|seen| seen.times(&moves))?);
        }
        if self.efficiency != 1.0.into() {
            block.jumps.push(jump.scaled(&(1.0 - &self.efficiency).sqrt())?);
        }
        Ok(())
    }
}

impl Model {
    /// A hidden wire that counts up to `most`, and is none of those `in_use`.
    pub(super) fn counter(&mut self, most: usize, in_use: &[Detection]) -> Result<Mode> {
        if !(1..=MOST_COUNTED).contains(&most) {
            return Err(invalid(format!("`most` is {most}, and must be from 1 to the limit of {MOST_COUNTED}")));
        }
        let is_free = |mode: &Mode| mode.dimension == most + 1 && in_use.iter().all(|used| used.counter != Some(*mode));
        let known = (self.visible_wires().len()..self.wires.len()).map(|wire| self.mode(wire)).find(is_free);
        Ok(known.unwrap_or_else(|| {
            self.wires.push(Wire { name: "counter".into(), dimension: most + 1 });
            self.scratch_wires += 1;
            self.mode(self.wires.len() - 1)
        }))
    }
}

/// The real entries of a tensor of this shape. One number serves for all.
fn reals(tensor: &Sloped<Tensor>, shape: &[usize], key: &str) -> Result<Vec<Dual>> {
    let tensor = tensor.clone().try_map(|tensor| tensor.unscaled().to_dense())?;
    let (own, entries) = (tensor.value.shape(), tensor.value.entries());
    if !own.is_empty() && own != shape {
        let wanted = if shape.is_empty() { String::new() } else { format!(", or to have shape {shape:?}") };
        return Err(Error::new(
            ErrorKind::Shape,
            format!("`{key}` has shape {own:?}, and needs to be one number{wanted}"),
        ));
    }
    if let Some(entry) = entries.iter().find(|entry| entry.im != 0.0 || !entry.re.is_finite()) {
        return Err(invalid(format!("`{key}` has {entry}, which is not a finite real number")));
    }
    let at = |at: usize| tensor.clone().try_map(|tensor| Ok(tensor.entries()[at % entries.len()].re));
    (0..shape.iter().product()).map(at).collect()
}

pub(super) fn efficiencies(given: &Sloped<Tensor>, detectors: usize) -> Result<Vec<Dual>> {
    let efficiencies = reals(given, &[detectors], "efficiency")?;
    match efficiencies.iter().find(|efficiency| !(0.0..=1.0).contains(&efficiency.value)) {
        Some(wrong) => Err(invalid(format!("the efficiency is {}, and must lie between 0 and 1", wrong.value))),
        None => Ok(efficiencies),
    }
}

/// `select` has the alphabet sizes of the variables that select.
pub(super) fn normal(mean: &Sloped<Tensor>, sigma: &Sloped<Tensor>, select: &[usize]) -> Result<Detail> {
    let (means, sigmas) = (reals(mean, select, "normal")?, reals(sigma, select, "sigma")?);
    match sigmas.iter().find(|sigma| sigma.value < f64::MIN_POSITIVE) {
        Some(wrong) => Err(invalid(format!("`sigma` is {}, and must be above 0", wrong.value))),
        None => Ok(Detail::Normal { means, sigmas }),
    }
}
