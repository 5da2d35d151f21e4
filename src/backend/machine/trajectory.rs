//! One shot through a followed loop of a normalised model, whose readout is the norm of its state.

use super::{Cell, Machine, Series, uniform};
use crate::backend::kernels::Kernels;
use crate::error::Result;
use crate::plan::Follow;
use crate::tensor::{Wide, unravel};

impl<K: Kernels> Machine<K> {
    fn norm(&mut self, follow: &Follow, state: &K::Buffer) -> Result<Wide> {
        let reading = self.in_one_piece(|machine| machine.step(&follow.readout, state.clone()))?;
        Ok(Wide::largest_of(&self.download(reading)?))
    }

    pub(super) fn draw_trajectory(&mut self, follow: &Follow) -> Result<()> {
        let (sites, (first, mut state)) = (&follow.passes.sites, self.take_up(follow.start)?);
        let (shape, mut norm) = (sites.iter().map(|site| site.size).collect::<Vec<_>>(), self.norm(follow, &state)?);
        if first == 0 {
            (self.report.totals, self.report.log10_probabilities) = (vec![norm], vec![0.0]);
        }
        for pass in first..follow.passes.count {
            if self.save_is_due() {
                self.save_midway(pass, &state)?;
            }
            // Outcomes are tried until their probabilities pass the point. Rounding may leave it to the last possible one.
            let (mut point, mut chosen) =
                (uniform(self.inputs.seed, self.inputs.first_shot, sites[0].variable(pass)), None);
            for values in (0..shape.iter().product()).map(|outcome| unravel(outcome, &shape)) {
                for (site, &value) in sites.iter().zip(&values) {
                    self.registers[site.register] = Cell { variable: None, value: Some(value) };
                }
                let next = self.in_one_piece(|machine| machine.step(&follow.step, state.clone()))?;
                let next_norm = self.norm(follow, &next)?;
                let probability = next_norm.ratio(norm).re;
                if probability > 0.0 {
                    (point, chosen) = (point - probability, Some((values, next, next_norm, probability)));
                }
                if point < 0.0 {
                    break;
                }
            }
            let Some((values, next, next_norm, probability)) = chosen else {
                self.report.totals = vec![Wide::default()];
                return Ok(());
            };
            (state, norm) = (next, next_norm);
            self.report.log10_probabilities[0] += probability.log10();
            for (site, value) in sites.iter().zip(values) {
                let series =
                    self.report.draws.entry(site.register).or_insert_with(|| Series::new(site.first, site.stride, 1));
                series.values.push(value as u32);
            }
        }
        Ok(())
    }
}
