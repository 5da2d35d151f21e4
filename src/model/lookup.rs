//! From the names that users type to wires and variables, and back.

use super::checked::{Model, NameId, Variable, Wire, WireId};
use super::expression::Wires;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::Mode;

/// Splits `y@3` into the name and the number of the write.
pub(crate) fn split_write(text: &str) -> Result<(&str, Option<usize>)> {
    let Some((name, write)) = text.split_once('@') else { return Ok((text, None)) };
    let malformed = |_| {
        Error::new(ErrorKind::UnknownName, format!("`{text}` is not a variable"))
            .advise(format!("writes are numbered from 0, as in `{name}@0`"))
    };
    Ok((name, Some(write.parse().map_err(malformed)?)))
}

pub(super) fn no_such_write(name: &str, write: usize, writes: usize) -> Error {
    let existing = match writes {
        1 => format!("the only write is `{name}@0`"),
        _ => format!("the writes are `{name}@0` to `{name}@{}`", writes - 1),
    };
    Error::new(ErrorKind::UnknownName, format!("there is no `{name}@{write}`: {existing}"))
}

impl Wires for Model {
    fn modes_named(&self, name: &str) -> Result<Vec<Mode>> {
        Ok(self.wires_named(name)?.into_iter().map(|wire| self.mode(wire)).collect())
    }
}

impl Model {
    /// The wires that the user declared, which come first.
    pub(crate) fn visible_wires(&self) -> &[Wire] {
        &self.wires[..self.wires.len() - self.scratch_wires]
    }

    pub(crate) fn wire(&self, text: &str) -> Result<WireId> {
        let unknown = || {
            let arrays = self.wire_arrays.iter().map(|array| array.0.as_str());
            Error::unknown("wire", text, arrays.chain(self.visible_wires().iter().map(|wire| wire.name.as_str())))
        };
        self.wire_ids.get(text).copied().filter(|&wire| wire < self.visible_wires().len()).ok_or_else(unknown)
    }

    /// One wire, all of an array in order, or all of a circuit's register from the highest down.
    pub(crate) fn wires_named(&self, text: &str) -> Result<Vec<WireId>> {
        let array = self.wire_arrays.iter().find(|array| array.0 == text).map(|array| array.1.clone().collect());
        let register = || self.wire_registers.iter().find(|register| register.0 == text).map(|found| found.1.clone());
        array.or_else(register).map_or_else(|| self.wire(text).map(|wire| vec![wire]), Ok)
    }

    pub(crate) fn mode(&self, wire: WireId) -> Mode {
        Mode { wire, dimension: self.wires[wire].dimension }
    }

    /// The visible name `text`, which has no `@`.
    pub(crate) fn name(&self, text: &str) -> Result<NameId> {
        let visible = self.names.iter().filter(|name| !name.hidden).map(|name| name.text.as_str());
        let found = self.name_ids.get(text).copied().filter(|&name| !self.names[name].hidden);
        found.ok_or_else(|| Error::unknown("variable", text, visible))
    }

    /// Resolves `y@3`, or a bare `y` to its last write. It must have an alphabet.
    pub(crate) fn variable(&self, text: &str) -> Result<Variable> {
        let variable = self.any_variable(text)?;
        self.ensure_discrete(variable.name).map(|()| variable)
    }

    pub(crate) fn ensure_discrete(&self, name: NameId) -> Result<()> {
        if !self.names[name].is_real {
            return Ok(());
        }
        let cause = format!("`{}` is a real number, so it has no list of values", self.names[name].text);
        Err(Error::new(ErrorKind::InvalidQuery, cause)
            .advise("a real variable can be recorded, sampled or left unknown"))
    }

    /// As [`variable`](Self::variable), but it may be real.
    pub(crate) fn any_variable(&self, text: &str) -> Result<Variable> {
        let (text, write) = split_write(text)?;
        let name = self.name(text)?;
        let writes = self.names[name].writes;
        match write {
            Some(write) if write >= writes => Err(no_such_write(text, write, writes)),
            _ => Ok(Variable { name, write: write.unwrap_or(writes - 1) }),
        }
    }

    /// `y@3`, or `y` for a name written once.
    pub(crate) fn variable_name(&self, variable: Variable) -> String {
        let name = &self.names[variable.name];
        if name.writes == 1 { name.text.clone() } else { format!("{}@{}", name.text, variable.write) }
    }

    /// How many values the variable takes.
    pub(crate) fn alphabet(&self, variable: Variable) -> usize {
        self.alphabets[variable.name].get(variable.write)
    }

    /// The alphabet size of all the writes to a name, unless they differ.
    pub(crate) fn common_alphabet(&self, name: NameId) -> Option<usize> {
        self.alphabets[name].common()
    }
}
