//! Expressions to values, or to the qubits and bits that they refer to.

use std::f64::consts;

use super::budget::{MOST_WIDTH, ensure_within};
use super::execute::Interpreter;
use super::logic::Bit;
use super::notes::Note;
use super::operators::Operator;
use super::scope::{Register, Symbol};
use super::source::{Outcome, Span, unsupported};
use super::syntax::{Expression, ExpressionKind, Indices, Type};
use super::value::{Base, DEFAULT_WIDTH, Value, needs_constant};
use super::word::Word;
use crate::error::Result;
use crate::formats::malformed;
use crate::operator::Dual;

/// The positions that indices pick.
pub(super) enum Picked {
    Known(Vec<usize>),
    Measured(Word),
}

/// The values `start`, `start + step`, … of a range.
pub(super) struct Progression {
    start: i128,
    step: i128,
    pub count: usize,
}

impl Progression {
    pub fn new(start: i128, step: i128, end: i128) -> Result<Self> {
        let steps = end.checked_sub(start).and_then(|distance| distance.checked_div(step));
        let steps = steps.ok_or_else(|| malformed("the range has step 0, or is too long"))?;
        let empty = if step > 0 { end < start } else { end > start };
        let count = if empty { 0 } else { usize::try_from(steps).unwrap_or(usize::MAX).saturating_add(1) };
        Ok(Self { start, step, count })
    }

    pub fn values(self) -> impl Iterator<Item = i128> {
        (0..self.count).map(move |index| self.start + self.step * index as i128)
    }
}

impl Interpreter<'_> {
    pub fn evaluate(&mut self, expression: &Expression) -> Outcome<Value> {
        self.open_expressions += 1;
        let value = self.compute(expression).and_then(|value| {
            self.circuit.spend(value.work())?;
            Ok(value)
        });
        self.open_expressions -= 1;
        value.map_err(|fault| expression.span.blame(fault))
    }

    /// For a variable of this type. Where that is real, a quotient of integers was hardly meant to be rounded.
    pub fn evaluate_for(&mut self, base: Base, expression: &Expression) -> Outcome<Value> {
        let outer = self.truncation.take();
        let value = self.evaluate(expression)?;
        let inner = std::mem::replace(&mut self.truncation, outer);
        if let (Some(span), Base::Float | Base::Angle) = (inner, base) {
            self.notes.add(Note::TruncatedAngle, span);
        }
        Ok(value)
    }

    fn compute(&mut self, expression: &Expression) -> Outcome<Value> {
        match self.rank(expression) {
            Some(0) => return self.read_element(expression),
            Some(_) => return Err(no_number().into()),
            None => {}
        }
        match &expression.kind {
            ExpressionKind::Literal(value) => Ok(value.clone()),
            ExpressionKind::Name(name) => Ok(self.read_name(name)?),
            ExpressionKind::Unary(sign, inner) => {
                let value = self.evaluate(inner)?;
                Ok(self.circuit.calculator().unary(*sign, &value)?)
            }
            ExpressionKind::Chain(first, rest) => self.chain(first, rest),
            ExpressionKind::Call(name, arguments) => self.function(name, arguments),
            ExpressionKind::Cast(of, inner) => {
                let (size, value) = (self.size(of)?, self.evaluate_for(of.base, inner)?);
                Ok(value.convert(of.base, size, &mut self.circuit.logic)?)
            }
            ExpressionKind::Index(base, indices) => self.index(base, indices),
            ExpressionKind::Among(subject, values) => {
                let (subject, values) = (self.evaluate(subject)?, self.listed_values(values)?);
                Ok(self.is_among(&subject, values)?.into())
            }
            ExpressionKind::Joined(parts) => {
                let words = parts.iter().map(|part| Ok(self.bits_of(part)?.bits)).collect::<Outcome<Vec<_>>>()?;
                Ok(Value::Word(Word::unsigned(words.concat())))
            }
            ExpressionKind::Measurement(qubits) => self.measured(qubits),
            ExpressionKind::Duration => Err(unsupported("a duration as a number is").into()),
            ExpressionKind::List(_) => Err(no_number().into()),
            ExpressionKind::Physical(_) => Err(no_value().into()),
        }
    }

    fn function(&mut self, name: &str, arguments: &[Expression]) -> Outcome<Value> {
        if let Some(subroutine) = self.subroutines.get(name).cloned() {
            let value = self.invoke(&subroutine, &arguments.iter().collect::<Vec<_>>())?;
            return Ok(value.ok_or_else(|| malformed(format!("`{name}` returns no value")))?);
        }
        if name == "sizeof" {
            return self.length_of(arguments);
        }
        let arguments = arguments.iter().map(|argument| self.evaluate(argument)).collect::<Outcome<Vec<_>>>()?;
        Ok(self.circuit.calculator().function(name, &arguments)?)
    }

    pub fn is_among(&mut self, subject: &Value, mut values: impl Iterator<Item = Value>) -> Result<Bit> {
        values.try_fold(Bit::FALSE, |any, value| {
            self.circuit.spend(1)?;
            let equal = self.circuit.calculator().binary(Operator::Equal, subject, &value)?;
            let equal = equal.truth(&mut self.circuit.logic);
            Ok(self.circuit.logic.or(any, equal))
        })
    }

    /// The outcomes, which no bit of the circuit holds.
    pub fn measured(&mut self, qubits: &Expression) -> Outcome<Value> {
        let qubits = self.qubits(qubits)?.items;
        let bits = qubits.iter().map(|&qubit| self.circuit.measure(qubit, None)).collect::<Result<_>>()?;
        Ok(Value::Word(Word::unsigned(bits)))
    }

    fn read_name(&mut self, name: &str) -> Result<Value> {
        match (self.scopes.get(name), name) {
            (Some(Symbol::Variable(variable)), _) => variable.read(self.circuit.guard, &self.circuit.logic).cloned(),
            (Some(Symbol::Register(register)), _) if register.quantum => Err(no_value()),
            (Some(Symbol::Register(register)), _) => Ok(Value::Word(self.circuit.read(&register.items))),
            (Some(Symbol::Duration), _) => Err(unsupported("a duration as a number is")),
            (Some(Symbol::Array(_)), _) => Err(no_number()),
            (None, "pi" | "π") => Ok(Value::Real(consts::PI.into())),
            (None, "tau" | "τ") => Ok(Value::Real(consts::TAU.into())),
            (None, "euler" | "ℇ") => Ok(Value::Real(consts::E.into())),
            (None, "true" | "false") => Ok(Bit::from(name == "true").into()),
            (None, _) => Err(self.scopes.unknown(name)),
        }
    }

    fn chain(&mut self, first: &Expression, rest: &[(Operator, Expression)]) -> Outcome<Value> {
        let reads = self.circuit.reads;
        let mut value = self.evaluate(first)?;
        for (operator, right) in rest {
            let span = Span { end: right.span.end, ..first.span };
            if !matches!(operator, Operator::And | Operator::Or) {
                let right = self.evaluate(right)?;
                value = self.combined(*operator, [&value, &right], span)?;
                continue;
            }
            // As in `i < n && c[i]`, the right side may be valid only where it is needed. It may also act on qubits.
            let truth = value.truth(&mut self.circuit.logic);
            let is_needed = if *operator == Operator::Or { !truth } else { truth };
            if is_needed == Bit::FALSE && self.circuit.reads == reads {
                value = truth.into();
                continue;
            }
            let entry = self.circuit.guard;
            if !self.subroutines.is_empty() {
                self.circuit.guard = self.circuit.logic.narrow(entry, is_needed);
            }
            let right = self.evaluate(right)?;
            self.circuit.guard = entry;
            value = self.circuit.calculator().binary(*operator, &truth.into(), &right)?;
        }
        Ok(value)
    }

    fn combined(&mut self, operator: Operator, [left, right]: [&Value; 2], span: Span) -> Result<Value> {
        let remainder = || left.known()?.checked_rem(right.known()?);
        if operator == Operator::Divide && remainder().is_some_and(|remainder| remainder != 0) {
            self.truncation.get_or_insert(span);
        }
        self.circuit.calculator().binary(operator, left, right)
    }

    fn index(&mut self, base: &Expression, indices: &Indices) -> Outcome<Value> {
        let (word, picked) = if let Some(register) = self.named_bits(base) {
            // Reading only the bits picked keeps a loop over a wide register linear.
            match self.pick(indices, register.items.len())? {
                Picked::Known(positions) => {
                    let cells: Vec<usize> = positions.iter().map(|&at| register.items[at]).collect();
                    return Ok(Value::Word(self.circuit.read(&cells)));
                }
                picked => (self.circuit.read(&register.items), picked),
            }
        } else {
            let word = self.bits_of(base)?;
            let picked = self.pick(indices, word.width())?;
            (word, picked)
        };
        Ok(match picked {
            Picked::Known(positions) => Value::Word(Word::unsigned(positions.iter().map(|&at| word.bit(at)).collect())),
            Picked::Measured(position) => {
                let (word, position) = (Value::Word(Word::unsigned(word.bits)), Value::Word(position));
                let shifted = self.circuit.calculator().binary(Operator::ShiftRight, &word, &position)?;
                shifted.word(&mut self.circuit.logic)?.bit(0).into()
            }
        })
    }

    fn named_bits(&mut self, expression: &Expression) -> Option<Register> {
        let ExpressionKind::Name(name) = &expression.kind else { return None };
        let Symbol::Register(register) = self.scopes.get(name)? else { return None };
        (!register.quantum).then(|| register.clone())
    }

    pub fn bits_of(&mut self, expression: &Expression) -> Outcome<Word> {
        match self.evaluate(expression)? {
            Value::Integer(value) => Ok(Word::from(value).resized(DEFAULT_WIDTH, true)),
            Value::Real(_) => {
                Err(expression.span.blame(unsupported("the bits of a real number, or of an angle of no size, are")))
            }
            value => Ok(value.word(&mut self.circuit.logic)?),
        }
    }

    pub fn integer(&mut self, expression: &Expression) -> Outcome<i128> {
        self.evaluate_for(Base::Int, expression)?.integer().map_err(|error| expression.span.blame(error))
    }

    pub fn real(&mut self, expression: &Expression) -> Outcome<Dual> {
        let finite =
            |real: Dual| if real.value.is_finite() { Ok(real) } else { Err(malformed("the number is too large")) };
        self.evaluate_for(Base::Float, expression)?
            .real()
            .and_then(finite)
            .map_err(|error| expression.span.blame(error))
    }

    /// A number of qubits or bits.
    pub fn count(&mut self, expression: &Expression) -> Outcome<usize> {
        let count = self.integer(expression)?;
        let size = usize::try_from(count).unwrap_or(usize::MAX);
        let checked = if count < 0 {
            Err(malformed("a size cannot be negative"))
        } else {
            ensure_within(size, MOST_WIDTH, "qubits or bits")
        };
        checked.map(|()| size).map_err(|error| expression.span.blame(error))
    }

    pub fn size(&mut self, of: &Type) -> Outcome<Option<usize>> {
        of.size.as_ref().map(|size| self.count(size)).transpose()
    }

    /// Positions below `length`. A negative index counts from the end.
    pub fn pick(&mut self, indices: &Indices, length: usize) -> Outcome<Picked> {
        let from_start = |index: i128| if index < 0 { index + length as i128 } else { index };
        let inside = |position: i128, index: i128| {
            let outside = || malformed(format!("index {index} is outside a register of size {length}"));
            usize::try_from(position).ok().filter(|&at| at < length).ok_or_else(outside)
        };
        let position = |index: i128, span: Span| inside(from_start(index), index).map_err(|error| span.blame(error));
        let positions = match indices {
            Indices::Set(items) => {
                items.iter().map(|item| position(self.integer(item)?, item.span)).collect::<Outcome<_>>()?
            }
            Indices::Range { start, step, end } => {
                let step = step.as_ref().map_or(Ok(1), |step| self.integer(step))?;
                let (first, last) = if step < 0 { (length as i128 - 1, 0) } else { (0, length as i128 - 1) };
                let start = start
                    .as_ref()
                    .map_or(Ok(first), |start| position(self.integer(start)?, start.span).map(|at| at as i128))?;
                // The end need not exist if no step lands on it.
                let end = end.as_ref().map_or(Ok(last), |end| self.integer(end).map(from_start))?;
                Progression::new(start, step, end)?.values().map(|at| inside(at, at)).collect::<Result<_>>()?
            }
            Indices::One(index) => match self.evaluate_for(Base::Int, index)? {
                value if !value.is_real() && value.known().is_none() => {
                    return Ok(Picked::Measured(value.word(&mut self.circuit.logic)?.trimmed()));
                }
                value => vec![position(value.integer().map_err(|error| index.span.blame(error))?, index.span)?],
            },
            Indices::Several(_) => return Err(malformed("a register takes one index, range or set").into()),
        };
        self.circuit.spend(positions.len())?;
        Ok(Picked::Known(positions))
    }

    pub fn known_positions(&mut self, indices: &Indices, length: usize) -> Outcome<Vec<usize>> {
        let Picked::Known(positions) = self.pick(indices, length)? else { return Err(needs_constant().into()) };
        Ok(positions)
    }

    /// The qubits or bits that an expression refers to.
    pub fn register(&mut self, expression: &Expression) -> Outcome<Register> {
        self.find_register(expression).map_err(|fault| expression.span.blame(fault))
    }

    fn find_register(&mut self, expression: &Expression) -> Outcome<Register> {
        let not_a_register = || malformed("expected qubits or bits").into();
        match &expression.kind {
            ExpressionKind::Name(name) => match self.scopes.get(name) {
                Some(Symbol::Register(register)) => Ok(register.clone()),
                Some(_) => Err(not_a_register()),
                None => Err(self.scopes.unknown(name).into()),
            },
            ExpressionKind::Physical(number) if !self.scopes.body.is_in_a_gate => {
                Ok(Register { quantum: true, items: [self.circuit.physical_qubit(*number)].into(), single: true })
            }
            ExpressionKind::Index(base, indices) => {
                let base = self.register(base)?;
                let items = self.known_positions(indices, base.items.len())?.iter().map(|&at| base.items[at]).collect();
                Ok(Register { items, single: matches!(**indices, Indices::One(_)), ..base })
            }
            ExpressionKind::Joined(parts) => self.join(parts),
            _ => Err(not_a_register()),
        }
    }

    fn join(&mut self, parts: &[Expression]) -> Outcome<Register> {
        let parts = parts.iter().map(|part| self.register(part)).collect::<Outcome<Vec<_>>>()?;
        let quantum = parts.iter().all(|part| part.quantum);
        if parts.iter().any(|part| part.quantum != quantum) {
            return Err(malformed("an alias cannot mix qubits and bits").into());
        }
        self.circuit.spend(parts.iter().map(|part| part.items.len()).sum())?;
        let items = parts.iter().flat_map(|part| part.items.iter().copied()).collect();
        Ok(Register { quantum, items, single: matches!(&parts[..], [only] if only.single) })
    }

    pub fn qubits(&mut self, expression: &Expression) -> Outcome<Register> {
        let register = self.register(expression)?;
        self.circuit.spend(register.items.len())?;
        if register.quantum {
            Ok(register)
        } else {
            Err(expression.span.blame(malformed("expected qubits, found bits")))
        }
    }
}

fn no_number() -> crate::error::Error {
    malformed("expected one value, found an array")
}

fn no_value() -> crate::error::Error {
    malformed("a qubit has no value").advise("measure it into a bit first")
}
