//! Sizes up one pass of a repeat, to judge how much of it should stay a loop.

use std::collections::BTreeMap;

use super::dependence::for_each_operation;
use super::{KnownWrites, Question};
use crate::model::{Action, Instruction, Model, NameId, WireId};

/// What one pass of a repeat does.
#[derive(Default)]
pub(super) struct Profile {
    pub steps: usize,
    pub writes: BTreeMap<NameId, usize>,
    wire_count: usize,
    pub log2_dimension: f64,
    log2_largest_step: f64,
    /// How much one pass can multiply the rank of the state.
    log2_branching: f64,
    /// It leaves some wire measured or reset.
    collapses: bool,
    /// It writes a name that is recorded or probed.
    pub watched: bool,
    pub longest_watched_inner: usize,
}

impl Profile {
    pub fn of(body: &[Instruction], model: &Model, question: &Question) -> Self {
        let mut profile = Self::default();
        let mut collapsed: BTreeMap<WireId, bool> = BTreeMap::new();
        let log2_dimension = |wire: &WireId| (model.wires[*wire].dimension as f64).log2();
        let recorded = |name: NameId| match question.evidence.get(&name) {
            Some(KnownWrites::Few(_)) => question.followed.is_some(),
            pattern => pattern.is_some(),
        };
        for_each_operation(body, 1, &mut |operation, times| {
            profile.steps = profile.steps.saturating_add(times);
            let log2_step: f64 = operation.wires.iter().map(log2_dimension).sum();
            profile.log2_largest_step = profile.log2_largest_step.max(log2_step);
            let collapses = matches!(operation.action, Action::Reset | Action::Measure { basis: None });
            collapsed.extend(operation.wires.iter().map(|&wire| (wire, collapses)));
            if operation.has_jumps() {
                profile.log2_branching += 2.0 * log2_step;
            }
            if let Action::Kraus { operators, .. } = &operation.action {
                profile.log2_branching += times as f64 * (operators.shape()[operation.select.len() + 1] as f64).log2();
            }
            if let Some((name, size)) = operation.to {
                *profile.writes.entry(name).or_default() += times;
                if !recorded(name) && !operation.wires.is_empty() {
                    profile.log2_branching += times as f64 * (size as f64).log2();
                }
                if recorded(name) || question.probed_names.contains(&name) {
                    profile.watched = true;
                    profile.longest_watched_inner = profile.longest_watched_inner.max(times);
                }
            }
        });
        profile.wire_count = collapsed.len();
        profile.log2_dimension = collapsed.keys().map(log2_dimension).sum();
        profile.collapses = collapsed.values().any(|&collapsed| collapsed);
        profile
    }

    /// A loop carries the joint state of all its wires. Local steps on many wires do better as one open network,
    /// while their light cones are narrow or that state is very large.
    pub fn better_unrolled(&self, count: usize) -> bool {
        const MOST_STEPS: usize = 200_000;
        const LOG2_LARGE_STATE: f64 = 12.0;
        const LOG2_LOCAL: f64 = 4.0;
        let local = self.log2_dimension >= self.log2_largest_step + LOG2_LOCAL;
        let wide = self.log2_dimension > LOG2_LARGE_STATE || count < self.wire_count;
        local && wide && count.saturating_mul(self.steps) <= MOST_STEPS
    }

    /// Early passes are cheaper outside the loop while a large state still has low rank. One pass also brings
    /// measured and reset wires into the diagonal form that they keep from then on.
    pub fn passes_to_peel(&self) -> usize {
        const LOG2_WORTH_FACTORING: f64 = 5.0;
        const MOST_STEPS: usize = 10_000;
        let grows = self.log2_branching > 0.0 && self.log2_dimension >= LOG2_WORTH_FACTORING;
        let low_rank = if grows { (self.log2_dimension / self.log2_branching) as usize } else { 0 };
        low_rank.max(usize::from(self.collapses)).min(MOST_STEPS / self.steps)
    }
}
