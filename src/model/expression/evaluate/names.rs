//! What a name stands for: a loop variable, a definition, the clock or a built-in.

use std::sync::Arc;

use super::{Clock, Run};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::builtin::{builtin, builtin_names};
use crate::model::expression::calls::{self, FUNCTION_NAMES};
use crate::model::expression::sized::{self, sized, slope_of_sized};
use crate::model::expression::{Parameter, Value};
use crate::operator::{Direction, Envelope, Sloped, dimension_of};
use crate::tensor::{C64, Tensor};

/// The whole list, with a slope for each of its entries.
fn value_of(parameter: &Parameter) -> Result<Sloped<Value>> {
    let (shape, count) = (parameter.value.shape(), parameter.value.entries().len());
    let Some(first) = parameter.first_entry else { return Ok(Value::from(parameter.value.clone()).into()) };
    ensure_fits("the slopes of this whole list", 16.0 * (count as f64).powi(2))?;
    let slope = |at: usize| {
        Ok((Direction::Entry(first + at), Tensor::real(shape, (0..count).map(|other| f64::from(other == at)))?.into()))
    };
    Ok(Sloped { value: parameter.value.clone().into(), slopes: (0..count).map(slope).collect::<Result<_>>()? })
}

impl Run<'_, '_> {
    pub(super) fn name(&mut self, text: &str, name: &str) -> Result<Sloped<Value>> {
        if let Some(value) = self.variable(name) {
            return Ok(Sloped::number((value as f64).into()));
        }
        let constant = match &*name.to_lowercase() {
            _ if matches!(name, "pi" | "π") => Some(std::f64::consts::PI),
            "inf" | "infinity" => Some(f64::INFINITY),
            _ => None,
        };
        // A Markov chain may call its start `pi`, and still turn by `rx(pi/2)`.
        let is_constant =
            constant.is_some() && self.is_argument && self.evaluator.definitions.parameter(name).is_none();
        if let Some(value) = if is_constant { None } else { self.defined(name)? } {
            return Ok(value);
        }
        if let Some(constant) = constant {
            return Ok(Sloped::number(constant.into()));
        }
        match name {
            "t" => self.clock(),
            "i" | "j" | "J" if self.is_entry => Ok(Sloped::number(C64::I)),
            _ => self.built_in(name, &[], text.trim() == name),
        }
    }

    pub(super) fn variable(&self, name: &str) -> Option<i64> {
        self.variables.iter().rfind(|(own, _)| own == name).map(|(_, value)| *value)
    }

    /// A parameter or a named tensor. Within its own definition, a name is the built-in that it hides.
    pub(super) fn defined(&mut self, name: &str) -> Result<Option<Sloped<Value>>> {
        let definitions = self.evaluator.definitions;
        if let Some(parameter) = definitions.parameter(name) {
            return value_of(parameter).map(Some);
        }
        let position = definitions.tensor(name).filter(|position| self.open.last() != Some(position));
        position.map(|position| self.named_tensor(position)).transpose()
    }

    pub(super) fn named_tensor(&mut self, position: usize) -> Result<Sloped<Value>> {
        let (name, expression) = &self.evaluator.definitions.tensors[position];
        if self.open.contains(&position) {
            return Err(Error::new(ErrorKind::Format, "its names lead round in a circle"));
        }
        let key = (Arc::from(&**name), None);
        if let Some(known) = self.evaluator.known.get(&key) {
            return Ok(known.clone());
        }
        self.go_deeper()?;
        self.open.push(position);
        let (variables, before) = (std::mem::take(&mut self.variables), (self.uses_of_on, self.uses_of_clock));
        let context = (std::mem::take(&mut self.is_entry), std::mem::take(&mut self.is_argument));
        let value = self.expression(expression).map_err(|error| error.at(format!("`tensors`, `{name}`")))?;
        (self.variables, (self.is_entry, self.is_argument), self.depth) = (variables, context, self.depth - 1);
        self.open.pop();
        if before == (self.uses_of_on, self.uses_of_clock) && matches!(value.value, Value::Tensor(_) | Value::Number(_))
        {
            self.evaluator.known.insert(key, value.clone());
        }
        Ok(value)
    }

    fn clock(&mut self) -> Result<Sloped<Value>> {
        self.uses_of_clock += 1;
        match self.clock {
            Clock::Running => Ok(Value::Number(Envelope::Clock).into()),
            Clock::At(time) => Ok(time.into()),
            Clock::Unknown => {
                let error = Error::new(ErrorKind::Unsupported, "the clock `t` has no one value here");
                Err(error.advise("within a repeat, only Hamiltonians and jump operators may use it; the gate is `T`"))
            }
        }
    }

    pub(super) fn built_in(
        &mut self,
        name: &str,
        arguments: &[Sloped<C64>],
        is_whole_text: bool,
    ) -> Result<Sloped<Value>> {
        let of_sized = sized::OPERATORS.iter().map(|&name| (name, 0)).chain(sized::FUNCTIONS).find(|own| own.0 == name);
        if let Some((_, count)) = of_sized {
            calls::ensure_argument_count(name, count, arguments.len())?;
            self.uses_of_on += 1;
            if self.on.is_empty() {
                let error =
                    Error::new(ErrorKind::Shape, format!("`{name}` takes its size from its wire, and has none"));
                return Err(error.advise("name the wire in brackets after it, or in `on`"));
            }
            let numbers: Vec<C64> = arguments.iter().map(|argument| argument.value).collect();
            let mut tensor = Sloped::from(sized(name, &numbers, dimension_of(&self.on) as usize)?);
            for (direction, change) in arguments.iter().flat_map(|argument| &argument.slopes) {
                let slope = slope_of_sized(name, numbers[0], &tensor.value, *change)?;
                tensor.slopes.extend(slope.map(|slope| (direction.clone(), slope)));
            }
            return tensor.try_map(|tensor| Ok(Value::Tensor(tensor)));
        }
        let real = |argument: &Sloped<C64>| calls::dual(argument.clone().try_map(|number| Ok(number.into()))?);
        let tensor = builtin(name, &arguments.iter().map(real).collect::<Result<Vec<_>>>()?);
        tensor.ok_or_else(|| self.unknown(name, is_whole_text))??.try_map(|tensor| Ok(Value::Tensor(tensor)))
    }

    fn unknown(&self, name: &str, is_whole_text: bool) -> Error {
        if FUNCTION_NAMES.contains(&name) {
            return Error::new(
                ErrorKind::Format,
                format!("`{name}` is a function, and needs its arguments in parentheses"),
            );
        }
        let own = self.variables.iter().map(|(name, _)| &**name).chain(self.evaluator.definitions.names());
        let sized = sized::OPERATORS.into_iter().chain(sized::FUNCTIONS.map(|function| function.0));
        let known = own.chain(builtin_names()).chain(sized).chain(FUNCTION_NAMES).chain(["pi"]);
        let error = Error::unknown(if is_whole_text && !self.is_entry { "tensor" } else { "name" }, name, known);
        match name {
            _ if self.wires.modes_named(name).is_ok() => {
                error.advise(format!("`{name}` is a wire, which stands in brackets, as in `Z[{name}]`"))
            }
            "i" | "j" if !is_whole_text => error.advise("the imaginary unit is `1j`"),
            _ => error,
        }
    }
}
