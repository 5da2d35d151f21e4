//! "Don't mind the future" (Proposition 2): a normalised step with no observed descendant disappears.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::question::{Question, Seen};
use super::timeline::{Event, Run, Step, for_each_step};
use crate::model::{Action, Constraint, Model, Variable, WireId};

pub(super) fn prune(events: &mut Vec<Event<'_>>, model: &Model, question: &Question) {
    let factors = model.factors.iter().flat_map(Constraint::variables).copied();
    let variables = question.open.iter().copied().chain(factors).collect();
    Needed { wires: question.wires.iter().copied().collect(), variables, looked_at: &question.wires }.prune(events);
}

/// What later steps and the question depend on, as the walk goes back in time.
struct Needed<'q> {
    wires: BTreeSet<WireId>,
    variables: FxHashSet<Variable>,
    /// After each pass of a followed repeat.
    looked_at: &'q [WireId],
}

impl Needed<'_> {
    fn prune(&mut self, events: &mut Vec<Event<'_>>) {
        events.reverse();
        events.retain_mut(|event| match event {
            Event::Step(step) => {
                step.state_needed = self.needs_state_after(step);
                self.step_back(step)
            }
            Event::Run(run) => {
                self.prune_run(run);
                run.followed || !run.body.is_empty()
            }
            Event::State(..) => true,
        });
        events.reverse();
    }

    fn prune_run(&mut self, run: &mut Run<'_>) {
        let looked_at = if run.followed { self.looked_at } else { &[] };
        self.wires.extend(looked_at);
        self.settle(run);
        let between_passes = self.wires.clone();
        self.prune(&mut run.body);
        let mut touched: BTreeSet<WireId> = looked_at.iter().copied().collect();
        for_each_step(&run.body, &mut |step| touched.extend(step.operation.wires.iter().copied()));
        run.wires = touched.intersection(&between_passes).copied().collect();
        run.handovers.retain(|handover| self.variables.contains(&handover.exit));
        for handover in &mut run.handovers {
            handover.entry = handover.entry.filter(|entry| self.variables.contains(entry));
        }
    }

    fn needs_state_after(&self, step: &Step<'_>) -> bool {
        step.operation.wires.iter().any(|wire| self.wires.contains(wire))
    }

    /// Moves to just before the step, and tells whether it matters.
    fn step_back(&mut self, step: &Step<'_>) -> bool {
        let observed = step
            .write
            .is_some_and(|write| write.seen != Seen::Never || write.probed || self.variables.contains(&write.variable));
        let action = &step.operation.action;
        let changes_norm = matches!(action, Action::Kraus { trace_preserving: false, .. });
        if !(observed || changes_norm || self.needs_state_after(step)) {
            return false;
        }
        self.variables.extend(&step.select);
        for &wire in &step.operation.wires {
            if matches!(action, Action::Prepare(_) | Action::Reset) {
                self.wires.remove(&wire);
            } else {
                self.wires.insert(wire);
            }
        }
        true
    }

    /// Grows to what is needed between any two passes: whatever a pass needs, the pass before must supply.
    fn settle(&mut self, run: &Run<'_>) {
        loop {
            let (after, variable_count) = (self.wires.clone(), self.variables.len());
            for event in run.body.iter().rev() {
                match event {
                    Event::Step(step) => drop(self.step_back(step)),
                    Event::Run(inner) => self.settle(inner),
                    Event::State(..) => {}
                }
            }
            self.wires.extend(&after);
            for handover in &run.handovers {
                if handover.entry.is_some_and(|entry| self.variables.contains(&entry)) {
                    self.variables.extend(handover.before.into_iter().chain([handover.exit]));
                }
            }
            if self.wires.len() == after.len() && self.variables.len() == variable_count {
                return;
            }
        }
    }
}
