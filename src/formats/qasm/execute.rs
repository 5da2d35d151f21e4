//! The interpreter: its state, and the statements that declare, assign and measure.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::budget::{MOST_INCLUDE_DEPTH, MOST_NESTING, ensure_within};
use super::circuit::Circuit;
use super::control::{Flow, Jumps};
use super::gates::Expansion;
use super::library::Library;
use super::notes::Notes;
use super::operators::Operator;
use super::parse::{Parser, physical_qubits};
use super::scope::{Register, Scopes, Symbol, Variable};
use super::source::{Outcome, Sources, Span};
use super::subroutines::Returned;
use super::syntax::{Declaration, Expression, ExpressionKind, Initial, Statement, StatementKind, Subroutine, Version};
use super::value::{Base, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::noise::Noise;
use crate::formats::text::read_text;
use crate::formats::{LoadOptions, malformed};
use crate::model::{Definitions, Model, Parameter, Vendor};

pub(super) struct Interpreter<'a> {
    pub version: Version,
    pub options: &'a LoadOptions,
    pub sources: Sources,
    pub scopes: Scopes,
    pub library: Library,
    pub expansion: Expansion,
    pub subroutines: FxHashMap<Rc<str>, Rc<Subroutine>>,
    pub circuit: Circuit,
    pub notes: Notes,
    /// One for each open loop of the innermost subroutine, or of the program.
    pub jumps: Vec<Jumps>,
    pub returned: Option<Returned>,
    /// The first division of integers that has dropped a remainder, in the value being computed.
    pub truncation: Option<Span>,
    pub declared_inputs: Vec<Rc<str>>,
    /// Those of the noise file, and then the real inputs.
    pub parameters: Vec<Parameter>,
    /// The open statements.
    pub depth: usize,
    pub open_expressions: usize,
    knows_all_physical_qubits: bool,
    include_depth: usize,
}

impl<'a> Interpreter<'a> {
    pub fn new(version: Version, noise: Noise, options: &'a LoadOptions) -> Self {
        Self {
            version,
            options,
            sources: Sources::default(),
            scopes: Scopes::new(),
            library: Library::new(version),
            expansion: Expansion::default(),
            subroutines: FxHashMap::default(),
            notes: Notes::default(),
            returned: None,
            truncation: None,
            open_expressions: 0,
            knows_all_physical_qubits: false,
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
        self.circuit.check_noise(&self.library.names(&Vendor::ALL))?;
        let definitions = Arc::new(Definitions::new(self.parameters, Vec::new())?);
        self.circuit.into_model(self.options.tolerance).map(|mut model| {
            model.definitions = definitions;
            model.notes.extend(self.notes.in_words(&self.sources));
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
            StatementKind::Return(value) => return self.leave_subroutine(value.as_ref()),
            StatementKind::For(header) => return self.for_loop(header),
            StatementKind::While(condition, body) => return self.while_loop(condition, body),
            StatementKind::Subroutine(subroutine) => self.define_subroutine(subroutine),
            StatementKind::Pragma(pragma) => self.pragma(pragma, statement.span),
            StatementKind::Include(name) => self.include(name, statement.span),
            StatementKind::Declare(declaration) => self.declare(declaration),
            StatementKind::Alias(name, parts) => {
                self.register(parts).and_then(|register| self.scopes.declare(name, Symbol::Register(register)))
            }
            StatementKind::Define(definition) => {
                self.ensure_global("a gate definition")?;
                self.library.define(definition)
            }
            StatementKind::Call(call) => self.call(call),
            StatementKind::Assign(target, operator, source) => self.assign(target, *operator, source),
            StatementKind::Measure { qubits, target } => self.measure(qubits, target.as_ref()),
            StatementKind::Reset(qubits) => self.each_qubit(std::slice::from_ref(qubits), Circuit::reset),
            StatementKind::Barrier(operands) => self.each_qubit(operands, |_, _| Ok(())),
            StatementKind::Delay(operands) if operands.is_empty() => self.delay_all(),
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

    /// A physical qubit idles even before the program names it.
    fn delay_all(&mut self) -> Outcome<()> {
        if !std::mem::replace(&mut self.knows_all_physical_qubits, true) {
            for number in self.sources.texts().flat_map(|text| physical_qubits(text)) {
                self.circuit.physical_qubit(number);
            }
        }
        Ok(self.circuit.all_qubits().into_iter().try_for_each(|qubit| self.circuit.disturb("delay", qubit))?)
    }

    pub fn ensure_global(&self, what: &str) -> Result<()> {
        if self.scopes.is_global() { Ok(()) } else { Err(malformed(format!("{what} cannot stand inside a block"))) }
    }

    fn include(&mut self, name: &str, span: Span) -> Outcome<()> {
        /// The work that opening a file counts for.
        const OPENING: usize = 1000;
        self.ensure_global("`include`")?;
        let path = self.sources.folder(span.file).join(name);
        let vendor = match name {
            "qelib1.inc" | "stdgates.inc" => return Ok(()),
            "hqslib1.inc" | "hqslib1_dev.inc" => Some(Vendor::Quantinuum),
            "braket_gates.inc" => Some(Vendor::Braket),
            _ => None,
        };
        self.library.vendor = vendor.or(self.library.vendor);
        if vendor.is_some() && !path.exists() {
            return Ok(());
        }
        ensure_within(self.include_depth + 1, MOST_INCLUDE_DEPTH, "files included within each other")?;
        let text = read_text(&path)?;
        self.circuit.spend(OPENING + text.len() / 16)?;
        self.include_depth += 1;
        self.run_file(text.into(), Some(&path))?;
        self.include_depth -= 1;
        Ok(())
    }

    fn declare(&mut self, declaration: &Declaration) -> Outcome<()> {
        let Declaration { of, shape, name, initial, .. } = declaration;
        let size = self.size(of)?;
        let symbol = match (of.base, shape, initial) {
            (Base::Duration, ..) => return self.scopes.declare(name, Symbol::Duration),
            (Base::Qubit, ..) => {
                self.ensure_global("a declaration of qubits")?;
                let items = self.circuit.add_qubits(&name.text, size)?;
                Symbol::Register(Register { quantum: true, items, single: size.is_none() })
            }
            (_, Some(shape), _) => Symbol::Array(self.new_array(declaration, shape, size)?),
            (.., Initial::Input) => {
                let value = self.input(declaration, size, &[])?.pop();
                self.variable(declaration, size, value)?
            }
            (.., Initial::Value(value)) => {
                let value = self.evaluate_for(of.base, value)?;
                self.variable(declaration, size, Some(value))?
            }
            (.., Initial::Zero | Initial::Measurement(_)) => self.variable(declaration, size, None)?,
        };
        self.scopes.declare(name, symbol)?;
        let Initial::Measurement(qubits) = initial else { return Ok(()) };
        self.measure(qubits, Some(&Expression { kind: ExpressionKind::Name(name.text.clone()), span: name.span }))
    }

    /// A classical one, which is 0 unless it is given a value.
    pub fn variable(
        &mut self,
        declaration: &Declaration,
        size: Option<usize>,
        value: Option<Value>,
    ) -> Outcome<Symbol> {
        let Declaration { of, name, constant, .. } = declaration;
        if of.base == Base::Bit && !constant {
            let items = self.circuit.add_bits(self.scopes.is_global().then_some(&name.text), size)?;
            if let Some(value) = value {
                let word = value.word(&mut self.circuit.logic)?;
                self.circuit.store(&items, &word)?;
            }
            return Ok(Symbol::Register(Register { quantum: false, items, single: size.is_none() }));
        }
        self.circuit.spend(size.unwrap_or(1))?;
        let value = value.unwrap_or(Value::Integer(0)).convert(of.base, size, &mut self.circuit.logic)?;
        Ok(Symbol::Variable(Variable::new(of.base, size, *constant, value)))
    }

    fn assign(&mut self, target: &Expression, operator: Option<Operator>, source: &Expression) -> Outcome<()> {
        let base = match self.symbol_behind(target) {
            Some(Symbol::Duration) => return Ok(()),
            Some(Symbol::Variable(variable)) => variable.base,
            Some(Symbol::Array(array)) => array.elements.first().map_or(Base::Int, |element| element.borrow().base),
            _ => Base::Bit,
        };
        if operator.is_none() && self.rank(target).is_some_and(|rank| rank > 0) {
            return self.assign_array(target, source);
        }
        let mut value = self.evaluate_for(base, source)?;
        if let Some(operator) = operator {
            let old = self.evaluate(target)?;
            value = self.circuit.calculator().binary(operator, &old, &value)?;
        }
        self.store(target, value).map_err(|fault| target.span.blame(fault))
    }

    fn store(&mut self, target: &Expression, value: Value) -> Outcome<()> {
        if let Some(cells) = self.cells(target)? {
            let word = value.word(&mut self.circuit.logic)?;
            return Ok(self.circuit.store(&cells, &word)?);
        }
        if self.rank(target) == Some(0) {
            return self.write_element(target, &value);
        }
        match &target.kind {
            ExpressionKind::Index(base, indices) => {
                let (mut word, new) = (self.bits_of(base)?, value.word(&mut self.circuit.logic)?);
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

    /// That of the name which `target` indexes, or is.
    fn symbol_behind(&mut self, mut target: &Expression) -> Option<&mut Symbol> {
        while let ExpressionKind::Index(base, _) = &target.kind {
            target = base;
        }
        if let ExpressionKind::Name(name) = &target.kind { self.scopes.get(name) } else { None }
    }

    /// The circuit's bits that `target` refers to; `None` if it is some other variable.
    fn cells(&mut self, target: &Expression) -> Outcome<Option<Rc<[usize]>>> {
        match self.symbol_behind(target) {
            Some(Symbol::Register(register)) if !register.quantum => Ok(Some(self.register(target)?.items)),
            _ => Ok(None),
        }
    }

    fn measure(&mut self, qubits: &Expression, target: Option<&Expression>) -> Outcome<()> {
        let Some(cells) = target.map(|target| self.cells(target)).transpose()?.flatten() else {
            let value = self.measured(qubits)?;
            return target.map_or(Ok(()), |target| self.store(target, value).map_err(|fault| target.span.blame(fault)));
        };
        let qubits = self.qubits(qubits)?.items;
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
