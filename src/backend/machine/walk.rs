//! The forward-backward pass through a loop. Effects are carried backward once, leaving checkpoints, and made again
//! from those, a stretch at a time, as the state comes forward to meet them.

use std::ops::Range;

use super::fused::{Rows, Transitions, digits, dot, known_value, stretches};
use super::{Machine, Series};
use crate::backend::kernels::Kernels;
use crate::error::Result;
use crate::graph::Register;
use crate::plan::{Passes, Routine, Visit, Walk};
use crate::tensor::{C64, times_power_of_two};

/// More checkpoint memory than this saves little time.
const MOST_CHECKPOINT_ENTRIES: f64 = (1 << 24) as f64;
const MOST_CHECKPOINTS: usize = 4096;

struct SteppedWalk<'p, B> {
    passes: &'p Passes,
    backward: &'p Routine,
    forward: &'p Routine,
    probes: &'p [Register],
    /// Into how many stretches each level of checkpoints splits its range.
    fan: usize,
    /// Weights that wait for one download: each with its register and the value known then.
    unread: Vec<(Register, Option<usize>, B)>,
}

/// The widest split of `count` passes whose checkpoints, over all levels, fit in `slots`.
fn fan(count: usize, slots: usize) -> usize {
    let of_levels = |levels: usize| ((count as f64).powf(1.0 / levels as f64).ceil() as usize, levels);
    (1..64)
        .map(of_levels)
        .find(|&(fan, levels)| (fan - 1).saturating_mul(levels) <= slots)
        .map_or(2, |(fan, _)| fan.max(2))
}

impl<K: Kernels> Machine<K> {
    pub(super) fn walk(&mut self, walk: &Walk) -> Result<K::Buffer> {
        for site in walk.passes.sites.iter().filter(|site| site.probed) {
            let (first, stride, report) = (site.first, site.stride, &mut self.report);
            match walk.shots {
                Some(shots) => {
                    _ = report.draws.entry(site.register).or_insert_with(|| Series::new(first, stride, shots))
                }
                None => {
                    _ = report.marginals.entry(site.register).or_insert_with(|| Series::new(first, stride, site.size))
                }
            }
        }
        let effect = self.value(walk.effect).clone();
        let spare =
            (self.program.spare.min(MOST_CHECKPOINT_ENTRIES) as usize / walk.effect_length).min(MOST_CHECKPOINTS);
        match &walk.visit {
            Visit::Fused { matrix } => self.walk_fused(walk, matrix, effect, spare),
            Visit::Stepped { backward, forward, probes } => {
                let (passes, (first, state)) = (&walk.passes, self.take_up(walk.state)?);
                let fan = fan(passes.count, spare + passes.count.ilog2() as usize + 1);
                let mut walk = SteppedWalk { passes, backward, forward, probes, fan, unread: Vec::new() };
                let state = self.walk_stretch(&mut walk, first..passes.count, state, effect)?;
                self.read_weights(&mut walk)?;
                Ok(state)
            }
        }
    }

    /// Carries `state` through `range`, after which `effect` stands.
    fn walk_stretch(
        &mut self,
        walk: &mut SteppedWalk<'_, K::Buffer>,
        range: Range<usize>,
        mut state: K::Buffer,
        mut effect: K::Buffer,
    ) -> Result<K::Buffer> {
        const WEIGHTS_PER_DOWNLOAD: usize = 64;
        if range.len() == 1 {
            self.save_walk_if_due(walk, range.start, &state)?;
            self.load_pass(walk.passes, range.start);
            let mut results = self.in_one_piece(|machine| machine.call(walk.forward, [state, effect]))?;
            let weights = walk.probes.iter().zip(results.drain(1..));
            walk.unread.extend(weights.map(|(&register, weights)| (register, self.registers[register].value, weights)));
            if walk.unread.len() >= WEIGHTS_PER_DOWNLOAD {
                self.read_weights(walk)?;
            }
            return Ok(results.swap_remove(0));
        }
        let mut checkpoints = Vec::new();
        for part in stretches(range.clone(), range.len().div_ceil(walk.fan)).rev() {
            checkpoints.push((part.clone(), effect.clone()));
            if part.start > range.start {
                for pass in part.rev() {
                    self.save_walk_if_due(walk, range.start, &state)?;
                    self.load_pass(walk.passes, pass);
                    effect = self.in_one_piece(|machine| machine.step(walk.backward, effect))?;
                }
            }
        }
        drop(effect);
        while let Some((part, effect)) = checkpoints.pop() {
            state = self.walk_stretch(walk, part, state, effect)?;
        }
        Ok(state)
    }

    /// Effects are not saved: a resumed walk makes those of its remaining passes again.
    fn save_walk_if_due(
        &mut self,
        walk: &mut SteppedWalk<'_, K::Buffer>,
        passes_done: usize,
        state: &K::Buffer,
    ) -> Result<()> {
        if self.save_is_due() {
            self.read_weights(walk)?;
            self.save_midway(passes_done, state)?;
        }
        Ok(())
    }

    fn read_weights(&mut self, walk: &mut SteppedWalk<'_, K::Buffer>) -> Result<()> {
        let buffers: Vec<K::Buffer> = walk.unread.iter().map(|unread| unread.2.clone()).collect();
        for ((register, known, _), weights) in walk.unread.drain(..).zip(self.kernels.download(&buffers)?) {
            self.report.add_marginal(register, known, weights.entries());
        }
        Ok(())
    }

    fn walk_fused(&mut self, walk: &Walk, matrix: &Routine, effect: K::Buffer, spare: usize) -> Result<K::Buffer> {
        const SHORTEST_STRETCH: usize = 16;
        let passes = &walk.passes;
        let table = self.transitions(passes, matrix)?;
        let transposed = table.transposed();
        let (passes_done, mut state) = self.take_up_sweep(|machine| machine.rows_of(walk.state, table.dimension))?;
        let mut effect = Rows::of(&self.download(effect)?, table.dimension);
        let (mut symbols, mut effects, mut states) = (Vec::new(), Vec::new(), Vec::new());
        let backward_symbols = |symbols: &[u32], rows: &Rows| {
            symbols.iter().rev().copied().collect::<Vec<_>>().repeat(rows.exponents.len())
        };

        let mut checkpoints = Vec::new();
        for stretch in stretches(passes_done..passes.count, (spare / 2).max(SHORTEST_STRETCH)).rev() {
            checkpoints.push((stretch.clone(), effect.clone()));
            if stretch.start > passes_done {
                symbols.clear();
                self.read_symbols(passes, self.row, stretch, &mut symbols);
                self.sweep(&transposed, &backward_symbols(&symbols, &effect), &mut effect, None)?;
            }
        }
        while let Some((stretch, mut effect)) = checkpoints.pop() {
            self.save_sweep_if_due(stretch.start, &state)?;
            symbols.clear();
            self.read_symbols(passes, self.row, stretch.clone(), &mut symbols);
            self.sweep(&transposed, &backward_symbols(&symbols, &effect), &mut effect, Some(&mut effects))?;
            if walk.shots.is_some() {
                self.draw_stretch(passes, &table, stretch.start, &symbols, &effects, &mut state);
            } else {
                self.sweep(&table, &symbols, &mut state, Some(&mut states))?;
                self.smooth_stretch(passes, &table, &symbols, &states, &effects)?;
            }
        }
        self.kernels.upload(&state.to_tensor())
    }

    /// Reports the probed sites of a stretch, from the state before each pass and, last first, the effect after it.
    fn smooth_stretch(
        &mut self,
        passes: &Passes,
        table: &Transitions,
        symbols: &[u32],
        states: &[C64],
        effects: &[C64],
    ) -> Result<()> {
        let size = table.dimension;
        for (site, place) in digits(passes).filter(|(site, _)| site.probed) {
            let (mut trials, mut results) = (Vec::new(), Rows::default());
            for (&symbol, state) in symbols.iter().zip(states.chunks(size)) {
                if known_value(symbol as usize, site, place).is_none() {
                    trials.extend((0..site.size).map(|value| symbol - ((site.size - value) * place) as u32));
                    (0..site.size).for_each(|_| results.push(state, 0));
                }
            }
            if !trials.is_empty() {
                self.sweep(table, &trials, &mut results, None)?;
            }
            let mut results = results.entries.chunks(size).zip(&results.exponents);
            let mut weights = Vec::new();
            for (&symbol, effect) in symbols.iter().zip(effects.rchunks(size)) {
                let known = known_value(symbol as usize, site, place);
                if known.is_none() {
                    let scaled =
                        results.by_ref().take(site.size).map(|(next, &exponent)| (dot(effect, next), exponent));
                    at_common_scale(scaled, &mut weights);
                }
                self.report.add_marginal(site.register, known, &weights);
            }
        }
        Ok(())
    }
}

/// Fills `weights` with numbers in the same proportions as the `(mantissa, exponent)` pairs.
pub(super) fn at_common_scale(numbers: impl Iterator<Item = (C64, i64)>, weights: &mut Vec<C64>) {
    weights.clear();
    let mut common = None;
    for (mantissa, exponent) in numbers {
        let scale = common.unwrap_or(exponent);
        if mantissa != C64::ZERO {
            common = Some(scale.max(exponent));
            if exponent > scale {
                weights
                    .iter_mut()
                    .for_each(|weight| *weight = times_power_of_two(*weight, scale.saturating_sub(exponent)));
            }
        }
        weights.push(times_power_of_two(mantissa, exponent.saturating_sub(scale).min(0)));
    }
}
