//! What stands in square brackets: the index of a list, or the wires of an operator.

use super::{Run, t_gate};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::expression::syntax::{Kind, Node};
use crate::model::expression::{Source, Value, calls};
use crate::operator::{Direction, Mode, Sloped};
use crate::tensor::C64;

impl Run<'_, '_> {
    /// An entry of a list, or a tensor on some wires.
    pub(super) fn index(&mut self, text: &str, base: &Node, indices: &[Node]) -> Result<Sloped<Value>> {
        let name = matches!(base.kind, Kind::Name)
            .then(|| &text[base.span.clone()])
            .filter(|name| self.variable(name).is_none());
        let definitions = self.evaluator.definitions;
        let modes = indices
            .iter()
            .map(|index| self.modes(text, index).map_err(|error| error.pointing_at(text, index.span.clone())));
        let modes = modes.collect::<Result<Vec<_>>>().map(|modes| modes.concat());
        let list = name.and_then(|name| match definitions.tensor(name).map(|at| &definitions.tensors[at].1.0) {
            Some(Source::Tensor(tensor)) if modes.is_err() && tensor.shape().len() == 1 => Some((tensor, None)),
            _ => definitions.parameter(name).map(|list| (&list.value, list.first_entry)),
        });
        if let Some((list, first_entry)) = list {
            let (&[length], [index]) = (list.shape(), indices) else {
                return Err(Error::new(ErrorKind::Shape, "only a list takes an index, and then just one"));
            };
            let position = calls::position(calls::whole(&self.node(text, index)?.value)?, length)?;
            let slopes = Vec::from_iter(first_entry.map(|first| (Direction::Entry(first + position), C64::ONE.into())));
            return Ok(Sloped { value: list.unscaled().entries()[position].into(), slopes });
        }
        let modes = modes?;
        if (1..modes.len()).any(|at| modes[..at].contains(&modes[at])) {
            return Err(Error::new(ErrorKind::InvalidModel, "this names one wire twice"));
        }
        let (outer, uses) = (std::mem::replace(&mut self.on, modes.clone()), self.uses_of_on);
        let value = match name {
            Some("t") if !definitions.has("t") => t_gate(),
            _ => self.node(text, base),
        };
        (self.on, self.uses_of_on) = (outer, uses);
        value?
            .try_map(|value| value.placed(&modes))
            .map_err(|error| error.at(format!("`{}`", excerpt(&text[base.span.clone()]))))
    }

    /// Inside brackets a name is a wire, whatever else has that name.
    fn modes(&mut self, text: &str, node: &Node) -> Result<Vec<Mode>> {
        match &node.kind {
            Kind::Name => self.wires.modes_named(&text[node.span.clone()]),
            Kind::Index(array, indices) if matches!(array.kind, Kind::Name) && indices.len() == 1 => {
                let (array, index) = (&text[array.span.clone()], calls::whole(&self.node(text, &indices[0])?.value)?);
                let named = |index| self.wires.modes_named(&format!("{array}[{index}]"));
                named(index).or_else(|error| match self.wires.modes_named(array) {
                    Ok(all) => named(calls::position(index, all.len())? as i64),
                    Err(_) => Err(error),
                })
            }
            _ => Err(Error::new(ErrorKind::Format, "expected the name of a wire")
                .advise("an array's wires are `s[0]`, `s[1]`, …")),
        }
    }
}
