//! New names in a model.

use super::alphabets::Alphabets;
use super::checked::{Model, Name, NameId};
use super::validity::invalid;
use crate::error::Result;

impl Model {
    /// Adds a name that has no writes yet.
    pub(super) fn add_name(&mut self, text: &str, free: Option<usize>) -> Result<NameId> {
        check_spelling(text)?;
        self.name_ids.insert(text.to_owned(), self.names.len());
        self.names.push(Name { text: text.to_owned(), writes: 0, free, hidden: false, is_real: false });
        self.alphabets.push(Alphabets::default());
        Ok(self.names.len() - 1)
    }
}

/// A name must survive being typed in a list such as `a@3=1,b=0`.
pub(super) fn check_spelling(name: &str) -> Result<()> {
    if name.is_empty() || name.trim() != name || name.contains(['@', ',', '=']) || name.contains(char::is_control) {
        let advice = "a name is not empty, has no space at its ends, and holds no `@`, `,` or `=`";
        return Err(invalid(format!("{name:?} cannot be a name")).advise(advice));
    }
    Ok(())
}
