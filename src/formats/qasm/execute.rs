//! The interpreter: its state, and the statements that declare, assign and measure.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use super::budget::{MOST_INCLUDE_DEPTH, MOST_NESTING, ensure_within};
use super::circuit::Circuit;
use super::control::{Flow, Jumps};
use super::gates::Gates;
use super::logic::Bit;
use super::operators::{Operator, Value};
use super::parse::Parser;
use super::scope::{Register, Scopes, Symbol, Variable};
use super::source::{Outcome, Sources, Span};
use super::syntax::{
    Base, Declaration, Expression, ExpressionKind, Identifier, Initial, Statement, StatementKind, Version,
};
use super::word::Word;
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::formats::noise::Noise;
use crate::formats::text::read_text;
use crate::formats::{LoadOptions, malformed};
use crate::model::{Definitions, Model, Parameter};
use crate::operator::Dual;
use crate::tensor::C64;

pub(super) struct Interpreter<'a> {
    pub version: Version,
    pub options: &'a LoadOptions,
    pub sources: Sources,
    pub scopes: Scopes,
    pub gates: Gates,
    pub circuit: Circuit,
    /// One for each open loop.
    pub jumps: Vec<Jumps>,
    declared_inputs: Vec<Rc<str>>,
    /// Those of the noise file, and then the real inputs.
    parameters: Vec<Parameter>,
    depth: usize,
    include_depth: usize,
}

impl<'a> Interpreter<'a> {
    pub fn new(version: Version, noise: Noise, options: &'a LoadOptions) -> Self {
        Self {
            version,
            options,
            sources: Sources::default(),
            scopes: Scopes::new(),
            gates: Gates::default(),
            parameters: noise.parameters.clone(),
            circuit: Circuit::new(noise),
            jumps: Vec::new(),
            declared_inputs: Vec::new(),
            depth: 0,
            include_depth: 0,
        }
    }

    pub fn run_file(&mut self, text: Rc<str>, path: Option<&Path>) -> Outcome<()> {
        let mut parser = Parser::new(&text, self.sources.add(path, text.clone()), self.version)?;
        while let Some(statement) = parser.next_statement()? {
            self.run(&statement)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Model> {
        let of_noise = self.parameters.iter().map(|parameter| parameter.name.as_str());
        self.options.ensure_inputs_among("input", self.declared_inputs.iter().map(|name| &**name).chain(of_noise))?;
        self.circuit.check_noise(&self.gates.names())?;
        let definitions = Arc::new(Definitions::new(self.parameters, Vec::new())?);
        self.circuit.into_model(self.options.tolerance).map(|mut model| {
            model.definitions = definitions;
            model
        })
    }

    pub fn run(&mut self, statement: &Statement) -> Outcome<Flow> {
        self.depth += 1;
        let checked = ensure_within(self.depth, MOST_NESTING, "levels of nesting").and_then(|()| self.circuit.spend(1));
        let flow = checked.map_err(Into::into).and_then(|()| self.dispatch(statement));
        self.depth -= 1;
        flow.map_err(|fault| statement.span.blame(fault))
    }

    fn dispatch(&mut self, statement: &Statement) -> Outcome<Flow> {
        let done = match &statement.kind {
            StatementKind::Block(body) => return self.block(body),
            StatementKind::If(arms, otherwise) => return self.conditional(arms, otherwise),
            StatementKind::Switch(subject, cases, default) => return self.switch(subject, cases, default),
            StatementKind::Break => return self.jump(Flow::Break),
            StatementKind::Continue => return self.jump(Flow::Continue),
            StatementKind::For(header) => self.for_loop(header),
            StatementKind::While(condition, body) => self.while_loop(condition, body),
            StatementKind::Include(name) => self.include(name, statement.span),
            StatementKind::Declare(declaration) => self.declare(declaration),
            StatementKind::Alias(name, parts) => {
                self.register(parts).and_then(|register| self.scopes.declare(name, Symbol::Register(register)))
            }
            StatementKind::Define(definition) => self.define(definition),
            StatementKind::Call(call) => self.call(call),
            StatementKind::Assign(target, operator, source) => self.assign(target, *operator, source),
            StatementKind::Measure { qubits, target } => self.measure(qubits, target.as_ref()),
            StatementKind::Reset(qubits) => self.each_qubit(std::slice::from_ref(qubits), Circuit::reset),
            StatementKind::Barrier(operands) => self.each_qubit(operands, |_, _| Ok(())),
            StatementKind::Delay(operands) => {
                self.each_qubit(operands, |circuit, qubit| circuit.disturb("delay", qubit))
            }
        };
        done.map(|()| Flow::Next)
    }

    fn each_qubit(&mut self, operands: &[Expression], act: fn(&mut Circuit, usize) -> Result<()>) -> Outcome<()> {
        for operand in operands {
            self.qubits(operand)?.items.iter().try_for_each(|&qubit| act(&mut self.circuit, qubit))?;
        }
        Ok(())
    }

    pub fn ensure_global(&self, what: &str) -> Result<()> {
        if self.scopes.is_global() { Ok(()) } else { Err(malformed(format!("{what} cannot stand inside a block"))) }
    }

    fn include(&mut self, name: &str, span: Span) -> Outcome<()> {
        /// The work that opening a file counts for.
        const OPENING: usize = 1000;
        self.ensure_global("`include`")?;
        if matches!(name, "qelib1.inc" | "stdgates.inc") {
            return Ok(());
        }
        ensure_within(self.include_depth + 1, MOST_INCLUDE_DEPTH, "files included within each other")?;
        let path = self.sources.folder(span.file).join(name);
        let text = read_text(&path)?;
        self.circuit.spend(OPENING + text.len() / 16)?;
        self.include_depth += 1;
        self.run_file(text.into(), Some(&path))?;
        self.include_depth -= 1;
        Ok(())
    }

    fn declare(&mut self, Declaration { of, name, constant, initial }: &Declaration) -> Outcome<()> {
        let size = self.size(of)?;
        let value = match initial {
            _ if of.base == Base::Duration => return self.scopes.declare(name, Symbol::Duration),
            Initial::Input => Some(self.input(name, of.base)?),
            Initial::Value(value) => Some(self.evaluate(value)?),
            Initial::Zero | Initial::Measurement(_) => None,
        };
        let symbol = match of.base {
            Base::Qubit => {
                self.ensure_global("a declaration of qubits")?;
                let items = self.circuit.add_qubits(&name.text, size)?;
                Symbol::Register(Register { quantum: true, items, single: size.is_none() })
            }
            Base::Bit if !constant => {
                let items = self.circuit.add_bits(self.scopes.is_global().then_some(&name.text), size)?;
                value.iter().try_for_each(|value| self.circuit.store(&items, &value.word()?))?;
                Symbol::Register(Register { quantum: false, items, single: size.is_none() })
            }
            base => {
                self.circuit.spend(size.unwrap_or(1))?;
                let value = value.unwrap_or(Value::Integer(0)).convert(base, size, &mut self.circuit.logic)?;
                Symbol::Variable(Variable::new(base, size, *constant, value))
            }
        };
        self.scopes.declare(name, symbol)?;
        let Initial::Measurement(qubits) = initial else { return Ok(()) };
        self.measure(qubits, Some(&Expression { kind: ExpressionKind::Name(name.text.clone()), span: name.span }))
    }

    fn input(&mut self, name: &Identifier, base: Base) -> Result<Value> {
        self.ensure_global("`input`")?;
        self.declared_inputs.push(name.text.clone());
        let refuse = |cause: &str| Error::new(ErrorKind::InvalidModel, format!("the input `{}` {cause}", name.text));
        let Some((_, given)) = self.options.inputs.iter().rfind(|input| *input.0 == *name.text) else {
            return Err(refuse("has no value").advise("give it one").remedy(Remedy::InputValue));
        };
        let ([], &[C64 { re: value, im: 0.0 }]) = (given.shape(), given.entries()) else {
            return Err(refuse("takes one real number"));
        };
        match base {
            Base::Float | Base::Angle if value.is_finite() => {
                let first_entry = self.options.first_entry_of(&name.text);
                let parameter = Parameter { first_entry, ..Parameter::new(&*name.text, given.clone()) };
                if parameter.check().is_ok() && self.parameters.iter().all(|other| other.name != parameter.name) {
                    self.parameters.push(parameter);
                }
                Ok(Value::Real(Dual::of_parameter(value, first_entry)))
            }
            _ => Value::Real(value.into())
                .integer()
                .map(Value::Integer)
                .map_err(|_| refuse(&format!("cannot be {value}"))),
        }
    }

    fn assign(&mut self, target: &Expression, operator: Option<Operator>, source: &Expression) -> Outcome<()> {
        if matches!(&target.kind, ExpressionKind::Name(name) if matches!(self.scopes.get(name), Some(Symbol::Duration)))
        {
            return Ok(());
        }
        let mut value = self.evaluate(source)?;
        if let Some(operator) = operator {
            let old = self.evaluate(target)?;
            value = self.circuit.calculator().binary(operator, &old, &value)?;
        }
        self.store(target, value).map_err(|fault| target.span.blame(fault))
    }

    fn store(&mut self, target: &Expression, value: Value) -> Outcome<()> {
        if let Some(cells) = self.cells(target)? {
            return Ok(self.circuit.store(&cells, &value.word()?)?);
        }
        match &target.kind {
            ExpressionKind::Index(base, indices) => {
                let (mut word, new) = (self.bits_of(base)?, value.word()?);
                for (from, to) in self.known_positions(indices, word.width())?.into_iter().enumerate() {
                    word.bits[to] = new.bit(from);
                }
                self.store(base, Value::Word(word))
            }
            ExpressionKind::Name(name) => match self.scopes.get(name) {
                Some(Symbol::Variable(variable)) if !variable.constant => {
                    self.circuit.spend(variable.size.unwrap_or(1))?;
                    Ok(variable.write(&value, self.circuit.guard, &mut self.circuit.logic)?)
                }
                Some(_) => Err(malformed(format!("`{name}` cannot be assigned to")).into()),
                None => Err(self.scopes.unknown(name).into()),
            },
            _ => Err(malformed("this cannot be assigned to").into()),
        }
    }

    /// The circuit's bits that `target` refers to; `None` if it is some other variable.
    fn cells(&mut self, target: &Expression) -> Outcome<Option<Rc<[usize]>>> {
        let mut root = target;
        while let ExpressionKind::Index(base, _) = &root.kind {
            root = base;
        }
        let ExpressionKind::Name(name) = &root.kind else { return Ok(None) };
        match self.scopes.get(name) {
            Some(Symbol::Register(register)) if !register.quantum => Ok(Some(self.register(target)?.items)),
            _ => Ok(None),
        }
    }

    fn measure(&mut self, qubits: &Expression, target: Option<&Expression>) -> Outcome<()> {
        let qubits = self.qubits(qubits)?.items;
        let Some(cells) = target.map(|target| self.cells(target)).transpose()?.flatten() else {
            let bits = qubits.iter().map(|&qubit| self.circuit.measure(qubit, None)).collect::<Result<Vec<Bit>>>()?;
            let store = |target| {
                self.store(target, Value::Word(Word::unsigned(bits))).map_err(|fault| target.span.blame(fault))
            };
            return target.map_or(Ok(()), store);
        };
        if cells.len() != qubits.len() {
            let cause = format!("{} qubit(s) cannot be measured into {} bit(s)", qubits.len(), cells.len());
            return Err(Error::new(ErrorKind::Shape, cause).into());
        }
        Ok(qubits
            .iter()
            .zip(&*cells)
            .try_for_each(|(&qubit, &cell)| self.circuit.measure(qubit, Some(cell)).map(drop))?)
    }
}
