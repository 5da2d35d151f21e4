//! What a decoder gets to see.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::graph::Observed;
use crate::model::{Action, Instruction, Model, NameId, Selector, Variable};
use crate::query::selection::{Bare, Selection};

/// All writes to the names in `texts`. With none, a circuit's bits, or else the model's readings.
pub(super) fn resolve(model: &Model, texts: &[String]) -> Result<Selection> {
    if !texts.is_empty() || !model.bit_registers.is_empty() {
        return Selection::resolve(model, texts, Bare::AllWrites);
    }
    let mut readings = Readings::default();
    readings.collect(&model.steps);
    let names = readings.written.difference(&readings.misread).map(|&name| &model.names[name]);
    let texts: Vec<String> = names.filter(|name| !name.hidden).map(|name| name.text.clone()).collect();
    if texts.is_empty() { Ok(Selection { spans: Vec::new() }) } else { resolve(model, &texts) }
}

/// The outcomes of measurements. A `draw` that selects on one is its noisy readout, and takes its place; any other
/// `draw` is noise or a message, which a decoder does not see.
#[derive(Default)]
struct Readings {
    written: BTreeSet<NameId>,
    misread: BTreeSet<NameId>,
}

impl Readings {
    fn collect(&mut self, steps: &[Instruction]) {
        for step in steps {
            let operation = match step {
                Instruction::Apply(operation) => operation,
                Instruction::Repeat { body, .. } => {
                    self.collect(body);
                    continue;
                }
            };
            let Some((to, _)) = operation.to else { continue };
            if matches!(operation.action, Action::Draw(_)) {
                let name = |&(Selector::Latest(name) | Selector::Exact(Variable { name, .. })): &Selector| name;
                let read: Vec<NameId> =
                    operation.select.iter().map(name).filter(|name| self.written.contains(name)).collect();
                if read.is_empty() {
                    continue;
                }
                self.misread.extend(read.into_iter().filter(|&name| name != to));
            }
            self.written.insert(to);
        }
    }
}

/// Whether the evidence is silent about a variable, so that each of its values makes a syndrome. A gap in a record is
/// not silence: it says that the reading was lost.
pub(super) fn is_open(observed: &Observed, variable: Variable) -> bool {
    observed.record(0, variable.name).is_none() && observed.value(0, variable).is_none()
}
