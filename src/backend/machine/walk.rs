//! The forward-backward pass through a loop. Effects are carried backward once, leaving waypoints, and made again
//! from those, a stretch at a time, as the state comes forward to meet them.

use std::ops::Range;

use super::Machine;
use crate::backend::kernels::Kernels;
use crate::backend::outputs::PerWrite;
use crate::error::Result;
use crate::graph::Register;
use crate::program::{Passes, Routine, Visit, Walk};
use crate::tensor::stretches;

/// More waypoint memory than this saves little time.
const MOST_CHECKPOINT_ENTRIES: f64 = (1 << 24) as f64;
const MOST_CHECKPOINTS: usize = 4096;

struct SteppedWalk<'p, B> {
    passes: &'p Passes,
    backward: &'p Routine,
    forward: &'p Routine,
    probes: &'p [Register],
    /// Into how many stretches each level of waypoints splits its range.
    fan: usize,
    /// Weights that wait for one download: each with its register and the value known then.
    unread: Vec<(Register, Option<usize>, B)>,
}

/// The widest split of `count` passes whose waypoints, over all levels, fit in `slots`.
fn fan(count: usize, slots: usize) -> usize {
    let of_levels = |levels: usize| ((count as f64).powf(1.0 / levels as f64).ceil() as usize, levels);
    (1..64)
        .map(of_levels)
        .find(|&(fan, levels)| (fan - 1).saturating_mul(levels) <= slots)
        .map_or(2, |(fan, _)| fan.max(2))
}

impl<K: Kernels> Machine<K> {
    pub(super) fn walk(&mut self, walk: &Walk, time: f64) -> Result<K::Buffer> {
        for site in walk.passes.sites.iter().filter(|site| site.probed) {
            let (first, stride, report) = (site.first, site.stride, self.report());
            match walk.shots {
                Some(shots) => {
                    _ = report.draws.entry(site.register).or_insert_with(|| PerWrite::new(first, stride, shots))
                }
                None => {
                    _ = report.marginals.entry(site.register).or_insert_with(|| PerWrite::new(first, stride, site.size))
                }
            }
        }
        let effect = self.value(walk.effect).clone();
        let spare =
            (self.program.spare.min(MOST_CHECKPOINT_ENTRIES) as usize / walk.effect_length).min(MOST_CHECKPOINTS);
        match &walk.visit {
            Visit::Fused { matrix } => self.walk_fused(walk, matrix, time),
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
        let mut waypoints = Vec::new();
        for part in stretches(range.clone(), range.len().div_ceil(walk.fan)).rev() {
            waypoints.push((part.clone(), effect.clone()));
            if part.start > range.start {
                for pass in part.rev() {
                    self.save_walk_if_due(walk, range.start, &state)?;
                    self.load_pass(walk.passes, pass);
                    effect = self.in_one_piece(|machine| machine.step(walk.backward, effect))?;
                }
            }
        }
        drop(effect);
        while let Some((part, effect)) = waypoints.pop() {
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
        if self.save_is_due()? {
            self.read_weights(walk)?;
            self.save_midway(passes_done, state)?;
        }
        Ok(())
    }

    fn read_weights(&mut self, walk: &mut SteppedWalk<'_, K::Buffer>) -> Result<()> {
        let buffers: Vec<K::Buffer> = walk.unread.iter().map(|unread| unread.2.clone()).collect();
        for ((register, known, _), weights) in walk.unread.drain(..).zip(self.kernels.download(&buffers)?) {
            self.report().add_marginal(register, known, weights.entries());
        }
        Ok(())
    }
}
