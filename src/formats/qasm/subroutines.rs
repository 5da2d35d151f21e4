//! Subroutines, which are expanded at each call. A run that has returned is left out of the guard, as after `break`.

use std::rc::Rc;

use super::budget::{MOST_NESTING, ensure_within};
use super::control::Flow;
use super::execute::Interpreter;
use super::logic::Bit;
use super::scope::{Array, Body, Register, Symbol, Variable};
use super::source::Outcome;
use super::syntax::{Declaration, Expression, Subroutine};
use super::value::{Base, Value};
use crate::error::{Error, ErrorKind};
use crate::formats::malformed;

/// Of the innermost open call.
pub(super) struct Returned {
    /// The type, if it returns a value.
    of: Option<(Base, Option<usize>)>,
    /// From the first `return` on.
    value: Option<Variable>,
}

enum Argument {
    Qubits(Register),
    Array(Array),
    Value(Value),
    Duration,
}

impl Interpreter<'_> {
    pub fn define_subroutine(&mut self, subroutine: &Rc<Subroutine>) -> Outcome<()> {
        self.ensure_global("a subroutine")?;
        let name = &subroutine.name;
        match self.subroutines.insert(name.text.clone(), subroutine.clone()) {
            Some(_) => Err(name.span.blame(malformed(format!("the subroutine `{}` is defined twice", name.text)))),
            None => Ok(()),
        }
    }

    /// Returns its value, if it has one.
    pub fn invoke(&mut self, subroutine: &Subroutine, arguments: &[&Expression]) -> Outcome<Option<Value>> {
        let Subroutine { name, parameters, returns, body } = subroutine;
        if arguments.len() != parameters.len() {
            let cause = format!("`{}` takes {} argument(s), not {}", name.text, parameters.len(), arguments.len());
            return Err(Error::new(ErrorKind::Shape, cause).into());
        }
        ensure_within(self.depth + self.open_expressions, MOST_NESTING, "levels of nesting")?;
        let pairs = || parameters.iter().zip(arguments);
        let given =
            pairs().map(|(parameter, argument)| self.argument(parameter, argument)).collect::<Outcome<Vec<_>>>()?;
        let outer_body = self.scopes.body;
        self.scopes.body = Body { first_frame: self.scopes.open(), ..outer_body };
        for ((parameter, argument), given) in pairs().zip(given) {
            let symbol = self.bound(parameter, given).map_err(|fault| argument.span.blame(fault))?;
            self.scopes.declare(&parameter.name, symbol)?;
        }
        let of = returns.as_ref().map(|of| self.size(of).map(|size| (of.base, size))).transpose()?;
        let entry = self.circuit.guard;
        let outer = (self.returned.replace(Returned { of, value: None }), std::mem::take(&mut self.jumps));
        let truncation = self.truncation.take();
        self.block(body)?;
        let value = std::mem::replace(&mut self.returned, outer.0).and_then(|returned| returned.value);
        (self.jumps, self.truncation, self.circuit.guard, self.scopes.body) = (outer.1, truncation, entry, outer_body);
        self.scopes.close();
        if value.is_none() && of.is_some_and(|of| of.0 != Base::Duration) && entry != Bit::FALSE {
            return Err(malformed(format!("`{}` ends without returning a value", name.text)).into());
        }
        let unreached = of.map(|_| Value::Integer(0));
        Ok(value.map(|value| value.read(entry, &self.circuit.logic).cloned()).transpose()?.or(unreached))
    }

    fn argument(&mut self, parameter: &Declaration, argument: &Expression) -> Outcome<Argument> {
        match parameter.of.base {
            Base::Duration => Ok(Argument::Duration),
            Base::Qubit if self.scopes.body.is_in_a_gate => {
                Err(argument.span.blame(malformed("a gate cannot pass its qubits to a subroutine")))
            }
            Base::Qubit => self.qubits(argument).map(Argument::Qubits),
            _ if parameter.shape.is_some() => self.array(argument).map(Argument::Array),
            base => self.evaluate_for(base, argument).map(Argument::Value),
        }
    }

    fn bound(&mut self, parameter: &Declaration, argument: Argument) -> Outcome<Symbol> {
        let size = self.size(&parameter.of)?;
        match argument {
            Argument::Duration => Ok(Symbol::Duration),
            Argument::Value(value) => self.variable(parameter, size, Some(value)),
            Argument::Array(array) => self.passed_array(parameter, array).map(Symbol::Array),
            Argument::Qubits(qubits) if qubits.items.len() == size.unwrap_or(1) => {
                Ok(Symbol::Register(Register { single: size.is_none(), ..qubits }))
            }
            Argument::Qubits(qubits) => {
                let (name, wanted) = (&parameter.name.text, size.unwrap_or(1));
                let cause = format!("`{name}` is {wanted} qubit(s), and is given {}", qubits.items.len());
                Err(Error::new(ErrorKind::Shape, cause).into())
            }
        }
    }

    pub fn leave_subroutine(&mut self, value: Option<&Expression>) -> Outcome<Flow> {
        let of = self.returned.as_ref().ok_or_else(|| malformed("`return` needs a subroutine around it"))?.of;
        match (of, value) {
            (None, None) | (Some((Base::Duration, _)), _) => {}
            (Some((base, size)), Some(value)) => {
                let value = self.evaluate_for(base, value)?;
                self.circuit.spend(size.unwrap_or(1))?;
                let (guard, logic) = (self.circuit.guard, &mut self.circuit.logic);
                match &mut self.returned.as_mut().expect("a subroutine is open").value {
                    Some(earlier) => earlier.write(&value, guard, logic)?,
                    first => *first = Some(Variable::new(base, size, false, value.convert(base, size, logic)?)),
                }
            }
            (None, Some(_)) => return Err(malformed("the subroutine has no type to return").into()),
            (Some(_), None) => return Err(malformed("the subroutine must return a value").into()),
        }
        let guard = std::mem::replace(&mut self.circuit.guard, Bit::FALSE);
        self.note_return(guard);
        Ok(Flow::Return)
    }
}
