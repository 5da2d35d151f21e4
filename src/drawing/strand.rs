//! The writes that one line of a drawing stands for, and what the evidence says about them.

use super::text::{Text, shown};
use crate::graph::{Observed, Values};
use crate::model::{Model, Variable};

/// One variable or, in a repeat, what one step writes in all its passes.
#[derive(Clone)]
pub(super) struct Strand {
    pub first: Variable,
    /// For each enclosing repeat, outermost first: its count, and the writes to this name in one pass.
    pub repeats: Vec<(usize, usize)>,
}

impl Strand {
    pub fn single(variable: Variable) -> Self {
        Self { first: variable, repeats: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.repeats.iter().map(|&(count, _)| count).product()
    }

    pub fn last(&self) -> Variable {
        let later: usize = self.repeats.iter().map(|&(count, stride)| (count - 1) * stride).sum();
        Variable { write: self.first.write + later, ..self.first }
    }

    pub fn contains(&self, variable: Variable) -> bool {
        let within =
            |offset: usize, &(count, stride): &(usize, usize)| (offset / stride < count).then_some(offset % stride);
        let offset = variable.write.checked_sub(self.first.write);
        variable.name == self.first.name
            && offset.and_then(|offset| self.repeats.iter().try_fold(offset, within)) == Some(0)
    }

    fn known_count(&self, observed: &Observed) -> usize {
        let is_ours = |&write: &usize| self.contains(Variable { write, ..self.first });
        match (observed.names.get(&self.first.name), observed.record(0, self.first.name)) {
            (_, Some(record)) => {
                (self.first.write..=self.last().write).filter(|&at| record.value(at).is_some()).filter(is_ours).count()
            }
            (Some(Values::Few(values)), _) => values.keys().copied().filter(is_ours).count(),
            _ => 0,
        }
    }

    pub fn is_known(&self, observed: &Observed) -> bool {
        self.known_count(observed) == self.len()
    }

    /// As in `y`, `y@2 = 1`, `y@*` or `y@0,2…98 (3 known)`.
    pub fn text(&self, model: &Model, observed: &Observed) -> Text {
        if self.len() == 1 {
            let value = observed.value(0, self.first).map(|value| format!(" = {value}"));
            return Text::new(name_of(model, self.first) + &value.unwrap_or_default());
        }
        let (name, first, last) = (&model.names[self.first.name], self.first.write, self.last().write);
        let step = self.repeats.iter().rfind(|&&(count, _)| count > 1).map_or(1, |&(_, stride)| stride);
        let writes = match self.len() {
            all if all == name.writes => "*".into(),
            2 => format!("{first},{last}"),
            _ if step == 1 => format!("{first}…{last}"),
            _ => format!("{first},{}…{last}", first + step),
        };
        let known = Some(self.known_count(observed)).filter(|&known| known > 0 && known < self.len());
        let known = known.map(|known| format!(" ({known} known)")).unwrap_or_default();
        Text::new(format!("{}@{writes}{known}", shown(&name.text)))
    }
}

pub(super) fn name_of(model: &Model, variable: Variable) -> String {
    shown(&model.variable_name(variable))
}
