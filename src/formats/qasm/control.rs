//! Branches and loops. Where a measurement decides, every way is emitted, each under its own guard.

use super::evaluate::Progression;
use super::execute::Interpreter;
use super::logic::Bit;
use super::scope::{Symbol, Variable};
use super::source::Outcome;
use super::syntax::{Expression, ForLoop, Indices, Statement};
use super::value::{Base, Value};
use crate::formats::malformed;

/// How a statement ends in every run that reaches it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Next,
    Break,
    Continue,
    Return,
}

#[derive(Default)]
pub(super) struct Jumps {
    /// The runs that have left the current pass of a loop by `continue`.
    continued: Bit,
    /// Those that have left the loop by `return`.
    returned: Bit,
}

impl Interpreter<'_> {
    pub fn block(&mut self, body: &[Statement]) -> Outcome<Flow> {
        self.scopes.open();
        let mut flow = Flow::Next;
        for statement in body {
            flow = self.run(statement)?;
            if flow != Flow::Next {
                break;
            }
        }
        self.scopes.close();
        Ok(flow)
    }

    pub fn jump(&mut self, flow: Flow) -> Outcome<Flow> {
        let jumps = self.jumps.last_mut().ok_or_else(|| malformed("`break` and `continue` need a loop around them"))?;
        let guard = std::mem::replace(&mut self.circuit.guard, Bit::FALSE);
        if flow == Flow::Continue {
            jumps.continued = self.circuit.logic.or(jumps.continued, guard);
        }
        Ok(flow)
    }

    pub fn note_return(&mut self, guard: Bit) {
        if let Some(jumps) = self.jumps.last_mut() {
            jumps.returned = self.circuit.logic.or(jumps.returned, guard);
        }
    }

    fn condition(&mut self, expression: &Expression) -> Outcome<Bit> {
        Ok(self.evaluate(expression)?.truth(&mut self.circuit.logic))
    }

    pub fn conditional(&mut self, arms: &[(Expression, Vec<Statement>)], otherwise: &[Statement]) -> Outcome<Flow> {
        self.branch(self.circuit.reads, arms, otherwise, Self::condition)
    }

    pub fn switch(
        &mut self,
        subject: &Expression,
        cases: &[(Vec<Expression>, Vec<Statement>)],
        default: &[Statement],
    ) -> Outcome<Flow> {
        let reads = self.circuit.reads;
        let subject = self.evaluate(subject)?;
        self.branch(reads, cases, default, |interpreter, labels| {
            let labels = labels.iter().map(|label| interpreter.evaluate(label)).collect::<Outcome<Vec<_>>>()?;
            Ok(interpreter.is_among(&subject, labels.into_iter())?)
        })
    }

    /// Runs the first arm whose test holds.
    ///
    /// An arm that the circuit's bits rule out still runs, under a false guard. It emits no gates, but it is checked,
    /// and its writes are numbered, whether or not the values of those bits happen to be known here.
    fn branch<T>(
        &mut self,
        reads_before: usize,
        arms: &[(T, Vec<Statement>)],
        otherwise: &[Statement],
        test: impl Fn(&mut Self, &T) -> Outcome<Bit>,
    ) -> Outcome<Flow> {
        let entry = self.circuit.guard;
        let (mut exits, mut jumped, mut certain) = (Vec::new(), false, true);
        for (subject, body) in arms.iter().map(|arm| (Some(&arm.0), &arm.1[..])).chain([(None, otherwise)]) {
            let holds = subject.map_or(Ok(Bit::TRUE), |subject| test(self, subject))?;
            certain &= self.circuit.reads == reads_before && holds.known().is_some();
            if certain && holds == Bit::TRUE {
                return self.block(body);
            } else if certain {
                continue;
            }
            let [taken, rest] = [holds, !holds].map(|bit| self.circuit.logic.narrow(self.circuit.guard, bit));
            self.circuit.guard = taken;
            self.block(body)?;
            jumped |= self.circuit.guard != taken;
            exits.push(std::mem::replace(&mut self.circuit.guard, rest));
        }
        self.circuit.guard = if jumped { self.any_of(entry, &exits) } else { entry };
        Ok(Flow::Next)
    }

    /// The guard of the runs that any of `guards` covers, all of which lie within `outer`.
    fn any_of(&mut self, outer: Bit, guards: &[Bit]) -> Bit {
        let logic = &mut self.circuit.logic;
        let any = guards.iter().fold(Bit::FALSE, |any, &guard| logic.or(any, guard));
        logic.note_implication(any, outer);
        any
    }

    /// Leaves as the guard the runs that go on to another pass.
    fn pass(&mut self, body: &[Statement]) -> Outcome<Flow> {
        self.circuit.spend(1)?;
        let entry = self.circuit.guard;
        let flow = self.block(body)?;
        let continued = self.jumps.last_mut().map_or(Bit::FALSE, |jumps| std::mem::take(&mut jumps.continued));
        self.circuit.guard = self.any_of(entry, &[self.circuit.guard, continued]);
        Ok(if flow != Flow::Continue && continued == Bit::FALSE { flow } else { Flow::Next })
    }

    /// `passes` tells how the last one ended. All runs go on afterwards, except those that have returned.
    fn in_a_loop(&mut self, passes: impl FnOnce(&mut Self) -> Outcome<Flow>) -> Outcome<Flow> {
        let entry = self.circuit.guard;
        self.jumps.push(Jumps::default());
        let last = passes(self)?;
        let returned = self.jumps.pop().unwrap_or_default().returned;
        self.note_return(returned);
        self.circuit.guard = self.circuit.logic.narrow(entry, !returned);
        Ok(if last == Flow::Return && self.circuit.guard == Bit::FALSE { last } else { Flow::Next })
    }

    pub fn for_loop(&mut self, header: &ForLoop) -> Outcome<Flow> {
        self.in_a_loop(|interpreter| interpreter.passes_of_for(header))
    }

    fn passes_of_for(&mut self, header: &ForLoop) -> Outcome<Flow> {
        let size = header.of.as_ref().map(|of| self.size(of)).transpose()?.flatten();
        for value in self.listed_values(&header.values)? {
            // Older exporters give the variable no type.
            let base = header.of.as_ref().map_or(if value.is_real() { Base::Float } else { Base::Int }, |of| of.base);
            self.circuit.spend(size.unwrap_or(1))?;
            let value = value.convert(base, size, &mut self.circuit.logic)?;
            self.scopes.open();
            self.scopes.declare(&header.variable, Symbol::Variable(Variable::new(base, size, false, value)))?;
            let flow = self.pass(&header.body)?;
            self.scopes.close();
            if flow != Flow::Next {
                return Ok(flow);
            }
        }
        Ok(Flow::Next)
    }

    /// Those of a loop, or of `in`.
    pub fn listed_values(&mut self, values: &Indices) -> Outcome<Box<dyn Iterator<Item = Value>>> {
        Ok(match values {
            Indices::One(array) if self.rank(array) == Some(1) => {
                let array = self.array(array)?;
                Box::new(self.read_elements(&array)?.into_iter())
            }
            Indices::One(register) => Box::new(self.bits_of(register)?.bits.into_iter().map(Value::from)),
            Indices::Set(items) => {
                Box::new(items.iter().map(|item| self.evaluate(item)).collect::<Outcome<Vec<_>>>()?.into_iter())
            }
            Indices::Range { start: Some(start), step, end: Some(end) } => {
                let step = step.as_ref().map_or(Ok(1), |step| self.integer(step))?;
                let range = Progression::new(self.integer(start)?, step, self.integer(end)?)?;
                self.circuit.budget.foresee(range.count)?;
                Box::new(range.values().map(Value::Integer))
            }
            Indices::Range { .. } | Indices::Several(_) => {
                return Err(malformed("expected one range, with both its ends").into());
            }
        })
    }

    pub fn while_loop(&mut self, condition: &Expression, body: &[Statement]) -> Outcome<Flow> {
        self.in_a_loop(|interpreter| interpreter.passes_of_while(condition, body))
    }

    /// A pass that is certain to happen is emitted even beyond the bound.
    fn passes_of_while(&mut self, condition: &Expression, body: &[Statement]) -> Outcome<Flow> {
        let entry = self.circuit.guard;
        for passes in 0.. {
            let holds = self.condition(condition)?;
            self.circuit.guard = self.circuit.logic.narrow(self.circuit.guard, holds);
            if self.circuit.guard != entry && passes >= self.options.while_bound {
                self.circuit.mark_unfinished();
                break;
            }
            match if self.circuit.guard == Bit::FALSE { Flow::Break } else { self.pass(body)? } {
                Flow::Next => {}
                flow => return Ok(flow),
            }
        }
        Ok(Flow::Next)
    }
}
