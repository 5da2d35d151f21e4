//! Lowers a model's plain factors.

use super::Lowering;
use crate::error::Result;
use crate::graph::forney::Leg;
use crate::graph::{IndexId, Source};
use crate::memory::ensure_fits;
use crate::model::{Constraint, Variable};
use crate::tensor::{C64, Tensor};

impl Lowering<'_> {
    pub(super) fn factor(&mut self, factor: &Constraint) -> Result<()> {
        match factor {
            Constraint::Table { table, on, conjugate, .. } => self.table(table, on, &[], false, *conjugate),
            Constraint::Equal(on) => {
                for pair in on.windows(2) {
                    let sizes =
                        |variable| self.scope.variables[variable].iter().map(|&digit| self.graph.indices[digit].size);
                    if !sizes(&pair[0]).eq(sizes(&pair[1])) {
                        self.whole(pair[0])?;
                        self.whole(pair[1])?;
                    }
                    let [left, right] =
                        [pair[0], pair[1]].map(|variable| self.scope.variables[&variable].iter().copied());
                    self.graph.equalities.extend(left.zip(right));
                }
            }
            Constraint::Parity(on) => self.parity(on)?,
        }
        Ok(())
    }

    /// A chain of running sums. Each link reads one vector at the sum of its indices, so no table grows faster than
    /// the alphabet.
    fn parity(&mut self, on: &[Variable]) -> Result<()> {
        let mut terms = on.iter().map(|&variable| self.whole(variable)).collect::<Result<Vec<_>>>()?;
        let Some(size) = terms.first().map(|&index| self.graph.indices[index].size) else { return Ok(()) };
        ensure_fits("a parity check", 48.0 * size as f64)?;
        let zero_sums: Vec<C64> = (0..3 * size).map(|sum| C64::from(f64::from(sum % size == 0))).collect();
        let zero_sums = Tensor::from_parts([3 * size], zero_sums);
        let sum_is_zero = |lowering: &mut Self, indices: &[IndexId]| {
            let legs = indices.iter().map(|&index| Leg { index, stride: 1 }).collect();
            lowering.push(Source::Tensor(zero_sums.clone()), legs, false, false);
        };
        terms.reverse();
        while let [_, _, .., second, first] = terms[..] {
            let negated = self.index(size, true);
            sum_is_zero(self, &[first, second, negated]);
            let sum = if size == 2 { negated } else { self.index(size, true) };
            if sum != negated {
                sum_is_zero(self, &[negated, sum]);
            }
            terms.truncate(terms.len() - 2);
            terms.push(sum);
        }
        sum_is_zero(self, &terms);
        Ok(())
    }
}
