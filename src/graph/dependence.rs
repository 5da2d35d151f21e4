//! Facts about a whole model that decide how its graph may be cut and normalised.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Action, Constraint, Instruction, Model, NameId, Operation, Selector, Variable};

/// Visits each operation once, with the number of times that it runs.
pub(super) fn for_each_operation<'m>(
    steps: &'m [Instruction],
    times: usize,
    visit: &mut impl FnMut(&'m Operation, usize),
) {
    for step in steps {
        match step {
            Instruction::Apply(operation) => visit(operation, times),
            Instruction::Repeat { count, body } => for_each_operation(body, times.saturating_mul(*count), visit),
        }
    }
}

impl Constraint {
    pub(crate) fn variables(&self) -> &[Variable] {
        let (Self::Table { on, .. } | Self::Equal(on) | Self::Parity(on)) = self;
        on
    }
}

impl Model {
    /// The variables that factors name, and that `steps` select whichever pass they are in.
    pub(crate) fn named_variables(&self, steps: &[Instruction]) -> BTreeSet<Variable> {
        let mut named: BTreeSet<Variable> = self.factors.iter().flat_map(Constraint::variables).copied().collect();
        for_each_operation(steps, 1, &mut |operation, _| {
            named.extend(operation.select.iter().filter_map(|&selector| match selector {
                Selector::Exact(variable) => Some(variable),
                Selector::Latest(name) => self.names[name].free.map(|_| Variable { name, write: 0 }),
            }));
        });
        named
    }

    /// The names that have all their writes in this step.
    pub(crate) fn written_only_by(&self, step: &Instruction) -> Vec<NameId> {
        let mut writes = BTreeMap::<NameId, usize>::new();
        for_each_operation(std::slice::from_ref(step), 1, &mut |operation, times| {
            operation.to.into_iter().for_each(|(name, _)| *writes.entry(name).or_default() += times);
        });
        writes.into_iter().filter(|&(name, count)| self.names[name].writes == count).map(|(name, _)| name).collect()
    }

    /// Whether the partition sum is 1 by Proposition 3.
    pub(crate) fn is_normalized(&self) -> bool {
        let mut normalized = self.factors.is_empty() && self.names.iter().all(|name| name.free.is_none());
        for_each_operation(&self.steps, 1, &mut |operation, _| {
            normalized &= !matches!(operation.action, Action::Kraus { trace_preserving: false, .. });
        });
        normalized
    }

    /// Whether every marginal is real and non-negative, whatever rounding may suggest.
    pub(crate) fn has_probabilities_by_construction(&self) -> bool {
        self.factors.iter().all(|factor| match factor {
            Constraint::Table { table, .. } => table.entries().iter().all(|entry| entry.im == 0.0 && entry.re >= 0.0),
            Constraint::Equal(_) | Constraint::Parity(_) => true,
        })
    }
}
