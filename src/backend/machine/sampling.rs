//! The operations that draw values.

use super::{Machine, UnreadDraw};
use crate::backend::inputs::{DrawKey, Drawer, Drawn};
use crate::backend::kernels::{Draw, DrawnBuffers, Kernels};
use crate::backend::outputs::PerWrite;
use crate::error::Result;
use crate::graph::Register;
use crate::program::ValueId;
use crate::tensor::{C64, Tensor};

impl<K: Kernels> Machine<K> {
    /// For all shots at once.
    pub(super) fn draw(&mut self, register: Register, size: usize, weights: ValueId) -> Result<K::Buffer> {
        /// Each holds a little memory on the device.
        const MOST_UNREAD: usize = 1024;
        let (cell, weights) = (self.registers[register], self.value(weights).clone());
        let variable = cell.variable.expect("a probe's register is loaded from a variable");
        let key = DrawKey::new(&self.inputs, variable, 1);
        if let Some(DrawnBuffers { indicators, outcomes }) =
            self.kernels.draw(Draw { key, size, known: cell.value }, &weights)?
        {
            self.unread_draws.push(UnreadDraw { register, variable, outcomes });
            let held = (2 * self.inputs.shots * self.unread_draws.len()) as f64;
            if self.unread_draws.len() >= MOST_UNREAD || held > self.program.spare / 2.0 {
                self.read_draws()?;
            }
            return Ok(indicators);
        }
        self.read_draws()?;
        let weights = self.download(weights)?;
        let (shots, mut drawer) = (weights.entries().len() / size, Drawer::new(key));
        let (mut indicators, report) = (vec![C64::ZERO; shots * size], self.report());
        for (shot, weights) in weights.entries().chunks(size).enumerate() {
            let Drawn { value, probability } =
                cell.value.map_or_else(|| drawer.draw(shot, weights, report), Drawn::certain);
            indicators[shot * size + value] = C64::from(probability.recip());
            report.draws.entry(register).or_insert_with(|| PerWrite::new(variable, 1, shots)).values.push(value as u32);
        }
        self.kernels.upload(&Tensor::from_parts([shots * size], indicators))
    }

    /// Brings the report up to date with the draws that the backend has made.
    pub(super) fn read_draws(&mut self) -> Result<()> {
        let unread = std::mem::take(&mut self.unread_draws);
        if unread.is_empty() {
            return Ok(());
        }
        let buffers: Vec<K::Buffer> = unread.iter().map(|draw| draw.outcomes.clone()).collect();
        for (draw, outcomes) in unread.iter().zip(self.kernels.download(&buffers)?) {
            let (outcomes, report) = (outcomes.unscaled(), self.report());
            let (outcomes, _) = outcomes.entries().as_chunks();
            let list =
                report.draws.entry(draw.register).or_insert_with(|| PerWrite::new(draw.variable, 1, outcomes.len()));
            list.values.extend(outcomes.iter().map(|[drawn, _]| drawn.re as u32));
            for (shot, [drawn, irregularity]) in outcomes.iter().enumerate() {
                report.add_draws(shot, drawn.im.log10(), irregularity.re);
            }
        }
        Ok(())
    }

    /// For the current shot.
    pub(super) fn draw_digit(&mut self, register: Register, divisor: usize, weights: ValueId) -> Result<K::Buffer> {
        let weights = self.download(self.value(weights).clone())?;
        let variable = self.registers[register].variable.expect("a probe's register is loaded from a variable");
        let known = self.inputs.value(self.record, variable).map(|value| value / divisor % weights.entries().len());
        let mut drawer = Drawer::new(DrawKey::new(&self.inputs, variable, divisor));
        let report = self.outputs.report(self.record);
        let drawn = known.map_or_else(|| drawer.draw(self.shot, weights.entries(), report), Drawn::certain);
        let list = report.draws.entry(register).or_insert_with(|| PerWrite::new(variable, 1, self.inputs.shots));
        let so_far = &mut list.of_pass(0)[self.shot];
        *so_far += (drawn.value * divisor) as u32;
        self.registers[register].value = Some(*so_far as usize);
        self.kernels.upload(&Tensor::from_parts([1], [C64::from(drawn.probability.recip())]))
    }
}
