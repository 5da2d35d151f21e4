//! What names stand for, block by block.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::logic::{Bit, Logic};
use super::source::Outcome;
use super::syntax::Identifier;
use super::value::{Base, Value, needs_constant};
use crate::error::{Error, Result};
use crate::formats::malformed;

pub(super) enum Symbol {
    Register(Register),
    Variable(Variable),
    Array(Array),
    Duration,
}

/// Qubits or bits of the circuit, lowest first.
#[derive(Clone)]
pub(super) struct Register {
    pub quantum: bool,
    pub items: Rc<[usize]>,
    /// One qubit rather than a register of one: it pairs with every qubit of a register.
    pub single: bool,
}

/// An array, or a part of one. Clones share their elements.
#[derive(Clone)]
pub(super) struct Array {
    pub shape: Vec<usize>,
    /// In row-major order.
    pub elements: Rc<[Rc<RefCell<Variable>>]>,
    pub constant: bool,
}

/// A classical variable that is not made of the circuit's bits.
pub(super) struct Variable {
    pub base: Base,
    pub size: Option<usize>,
    pub constant: bool,
    /// The last value assigned, and the guard at the time. Under that guard, a counter in a loop stays known.
    latest: (Value, Bit),
    /// The value in any run; `None` if it is a real number that depends on a measurement.
    merged: Option<Value>,
}

impl Variable {
    pub fn new(base: Base, size: Option<usize>, constant: bool, value: Value) -> Self {
        Self { base, size, constant, latest: (value, Bit::TRUE), merged: None }
    }

    pub fn read(&self, guard: Bit, logic: &Logic) -> Result<&Value> {
        let current = guard == Bit::FALSE || logic.implies(guard, self.latest.1);
        if current { Ok(&self.latest.0) } else { self.merged.as_ref().ok_or_else(needs_constant) }
    }

    pub fn write(&mut self, value: &Value, guard: Bit, logic: &mut Logic) -> Result<()> {
        let value = value.convert(self.base, self.size, logic)?;
        if guard == Bit::FALSE {
            return Ok(());
        }
        let old = self.read(Bit::TRUE, logic).ok().filter(|_| guard != Bit::TRUE);
        let either = old.and_then(|old| value.or_else(guard, old, logic));
        self.merged = either.map(|either| either.convert(self.base, self.size, logic)).transpose()?;
        self.latest = (value, guard);
        Ok(())
    }
}

pub(super) struct Scopes {
    /// The global scope, then each open block.
    frames: Vec<FxHashMap<Rc<str>, Symbol>>,
    pub body: Body,
}

/// The innermost open gate or subroutine, or else the program. It sees its own frames, and the global one.
#[derive(Clone, Copy, Default)]
pub(super) struct Body {
    pub first_frame: usize,
    /// A gate sees no global qubits or bits.
    pub is_in_a_gate: bool,
}

impl Scopes {
    pub fn new() -> Self {
        Self { frames: vec![FxHashMap::default()], body: Body::default() }
    }

    pub fn is_global(&self) -> bool {
        self.frames.len() == 1
    }

    /// Returns the position of the new frame.
    pub fn open(&mut self) -> usize {
        self.frames.push(FxHashMap::default());
        self.frames.len() - 1
    }

    pub fn close(&mut self) {
        self.frames.pop();
    }

    pub fn declare(&mut self, name: &Identifier, symbol: Symbol) -> Outcome<()> {
        match self.frames.last_mut().and_then(|frame| frame.insert(name.text.clone(), symbol)) {
            Some(_) => Err(name.span.blame(malformed(format!("`{}` is declared twice", name.text)))),
            None => Ok(()),
        }
    }

    pub fn get(&mut self, name: &str) -> Option<&mut Symbol> {
        let (outer, own) = self.frames.split_at_mut(self.body.first_frame);
        let global = outer
            .first_mut()
            .and_then(|frame| frame.get_mut(name))
            .filter(|symbol| !(self.body.is_in_a_gate && matches!(symbol, Symbol::Register(_))));
        own.iter_mut().rev().find_map(|frame| frame.get_mut(name)).or(global)
    }

    pub fn unknown(&self, name: &str) -> Error {
        let visible = self.frames[self.body.first_frame..].iter().flat_map(|frame| frame.keys());
        let mut names: Vec<&str> = visible.map(|name| &**name).collect();
        names.sort_unstable();
        Error::unknown("name", name, names)
    }
}
