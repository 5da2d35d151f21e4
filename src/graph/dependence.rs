//! Facts about a whole model that decide how its graph may be cut and normalised.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Action, Constraint, Instruction, Model, NameId, Operation, Selector, Variable};
use crate::tensor::Tensor;

/// Visits each operation once, with the number of times that it runs.
pub(crate) fn for_each_operation<'m>(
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

/// How many times these steps write each name.
fn writes_in(steps: &[Instruction]) -> BTreeMap<NameId, usize> {
    let mut writes = BTreeMap::<NameId, usize>::new();
    for_each_operation(steps, 1, &mut |operation, times| {
        operation.to.into_iter().for_each(|(name, _)| *writes.entry(name).or_default() += times);
    });
    writes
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

    /// The unitaries and Kraus operators of all steps.
    pub(crate) fn operators(&self) -> Vec<&Tensor> {
        let mut all = Vec::new();
        for_each_operation(&self.steps, 1, &mut |operation, _| {
            if let Action::Kraus { operators, .. } = &operation.action {
                all.push(operators);
            }
        });
        all
    }

    /// The names that have all their writes in this step.
    pub(crate) fn written_only_by(&self, step: &Instruction) -> Vec<NameId> {
        let writes = writes_in(std::slice::from_ref(step));
        writes.into_iter().filter(|&(name, count)| self.names[name].writes == count).map(|(name, _)| name).collect()
    }

    /// How many times each name has been written just before the earliest of some writes, given by their names.
    pub(crate) fn writes_before_first_of(&self, wanted: &BTreeMap<NameId, usize>) -> Vec<usize> {
        /// Returns whether it has stopped at one of them.
        fn count(steps: &[Instruction], wanted: &BTreeMap<NameId, usize>, writes: &mut [usize]) -> bool {
            steps.iter().any(|step| match step {
                Instruction::Apply(operation) => operation.to.is_some_and(|(name, _)| {
                    let is_wanted = wanted.get(&name) == Some(&writes[name]);
                    writes[name] += usize::from(!is_wanted);
                    is_wanted
                }),
                Instruction::Repeat { count: passes, body } => {
                    let per_pass = writes_in(body);
                    let until = |(name, each): (&NameId, &usize)| Some((wanted.get(name)? - writes[*name]) / each);
                    let whole_passes = per_pass.iter().filter_map(until).fold(*passes, usize::min);
                    per_pass.iter().for_each(|(&name, each)| writes[name] += whole_passes * each);
                    whole_passes < *passes && count(body, wanted, writes)
                }
            })
        }
        let mut writes = vec![0; self.names.len()];
        count(&self.steps, wanted, &mut writes);
        writes
    }

    /// The number of steps once those repeats are unrolled that write a name which `is_watched`.
    pub(crate) fn steps_with_repeats_written_out(&self, is_watched: &dyn Fn(NameId) -> bool) -> usize {
        fn length(steps: &[Instruction], is_watched: &dyn Fn(NameId) -> bool) -> usize {
            let of_step = |step: &Instruction| match step {
                Instruction::Apply(_) => 1,
                Instruction::Repeat { count, body } => {
                    let passes = if writes_in(body).into_keys().any(is_watched) { *count } else { 1 };
                    passes.saturating_mul(length(body, is_watched))
                }
            };
            steps.iter().map(of_step).fold(0, usize::saturating_add)
        }
        length(&self.steps, is_watched)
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
