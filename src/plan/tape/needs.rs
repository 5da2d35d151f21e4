//! What each step must hand on, found backward in time. A normalised step that hands on nothing disappears.

use std::collections::BTreeSet;

use super::timeline::{Event, Key, Kind, Loop, Need, TapeQuestion};
use crate::model::{Action, Model};

#[derive(Clone, PartialEq)]
struct Needs {
    wires: Vec<Need>,
    keys: BTreeSet<Key>,
}

pub(super) fn prune(loops: &mut [Loop<'_>], model: &Model, question: &TapeQuestion) {
    let mut needs = Needs {
        wires: vec![Need::Nothing; model.wires.len()],
        keys: question.open.iter().map(|&open| Key::Exact(open)).collect(),
    };
    question.wires.iter().for_each(|&wire| needs.wires[wire] = Need::Everything);
    for own in loops.iter_mut().rev() {
        (own.needs, own.kept) = (needs.wires.clone(), needs.keys.clone());
        // Whatever a pass needs, the pass before must supply.
        while own.count > 1 {
            let after = needs.clone();
            own.events.iter_mut().rev().for_each(|event| _ = needs.step_back(event));
            needs.keys.extend(&after.keys);
            needs.wires.iter_mut().zip(&after.wires).for_each(|(need, after)| *need = (*need).max(*after));
            if needs == after {
                break;
            }
        }
        own.events.reverse();
        own.events.retain_mut(|event| needs.step_back(event));
        own.events.reverse();
    }
}

impl Needs {
    /// Notes in the event what is needed after it, moves to just before it, and tells whether it matters.
    fn step_back(&mut self, event: &mut Event<'_>) -> bool {
        event.needs = event.wires.iter().map(|&wire| self.wires[wire]).collect();
        event.forgotten =
            event.keys.iter().chain(&event.writes).copied().filter(|key| !self.keys.contains(key)).collect();
        let is_read = !event.sites.is_empty() || event.writes.is_some_and(|key| self.keys.contains(&key));
        let is_needed = is_read || event.needs.iter().any(|&need| need > Need::Nothing);
        let before = match event.kind {
            Kind::Step(operation) => match operation.action {
                Action::Kraus { trace_preserving: false, .. } => Need::Everything,
                _ if !is_needed => return false,
                Action::Prepare(_) | Action::Reset => Need::Nothing,
                Action::Measure { basis: None } => Need::Populations,
                _ => Need::Everything,
            },
            _ => Need::Everything,
        };
        event.wires.iter().for_each(|&wire| self.wires[wire] = before);
        event.writes.iter().for_each(|key| _ = self.keys.remove(key));
        self.keys.extend(&event.keys);
        true
    }
}
