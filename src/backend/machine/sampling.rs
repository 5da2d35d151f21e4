//! The operations that draw values.

use super::Machine;
use crate::backend::inputs::{Drawer, Drawn};
use crate::backend::kernels::Kernels;
use crate::backend::outputs::PerWrite;
use crate::error::Result;
use crate::graph::Register;
use crate::program::ValueId;
use crate::tensor::{C64, Tensor};

impl<K: Kernels> Machine<K> {
    /// For all shots at once.
    pub(super) fn draw(&mut self, register: Register, size: usize, weights: ValueId) -> Result<K::Buffer> {
        let weights = self.download(self.value(weights).clone())?;
        let (cell, shots) = (self.registers[register], weights.entries().len() / size);
        let variable = cell.variable.expect("a probe's register is loaded from a variable");
        let mut drawer = Drawer::new(&self.inputs, variable, 1);
        let (mut indicators, report) = (vec![C64::ZERO; shots * size], self.report());
        for (shot, weights) in weights.entries().chunks(size).enumerate() {
            let Drawn { value, probability } =
                cell.value.map_or_else(|| drawer.draw(shot, weights, report), Drawn::certain);
            indicators[shot * size + value] = C64::from(probability.recip());
            report.draws.entry(register).or_insert_with(|| PerWrite::new(variable, 1, shots)).values.push(value as u32);
        }
        self.kernels.upload(&Tensor::from_parts([shots * size], indicators))
    }

    /// For the current shot.
    pub(super) fn draw_digit(&mut self, register: Register, divisor: usize, weights: ValueId) -> Result<K::Buffer> {
        let weights = self.download(self.value(weights).clone())?;
        let variable = self.registers[register].variable.expect("a probe's register is loaded from a variable");
        let known = self.inputs.value(self.record, variable).map(|value| value / divisor % weights.entries().len());
        let mut drawer = Drawer::new(&self.inputs, variable, divisor);
        let report = self.outputs.report(self.record);
        let drawn = known.map_or_else(|| drawer.draw(self.shot, weights.entries(), report), Drawn::certain);
        let list = report.draws.entry(register).or_insert_with(|| PerWrite::new(variable, 1, self.inputs.shots));
        let so_far = &mut list.of_pass(0)[self.shot];
        *so_far += (drawn.value * divisor) as u32;
        self.registers[register].value = Some(*so_far as usize);
        self.kernels.upload(&Tensor::from_parts([1], [C64::from(drawn.probability.recip())]))
    }
}
