//! Declarations of variables, arrays and subroutines.

use std::rc::Rc;

use super::Parser;
use crate::formats::qasm::source::Outcome;
use crate::formats::qasm::syntax::{Declaration, Initial, Shape, StatementKind, Subroutine, Type, Version};
use crate::formats::qasm::value::Base;

impl Parser<'_> {
    /// Up to its semicolon, if one stands here.
    pub(super) fn declaration(&mut self) -> Outcome<Option<Declaration>> {
        let is_qualified = self.version == Version::Three && matches!(self.text(), "const" | "input" | "output");
        let qualifier = if is_qualified { self.advance() } else { "" };
        let Some(typed) = self.typed_name()? else {
            return if is_qualified { Err(self.unexpected("a type")) } else { Ok(None) };
        };
        let constant = qualifier == "const";
        let initial = match () {
            () if typed.of.base == Base::Qubit => Initial::Zero,
            () if qualifier == "input" => Initial::Input,
            () if !constant && self.text() != "=" => Initial::Zero,
            () => {
                self.expect("=")?;
                if self.eat("measure") {
                    Initial::Measurement(self.operand()?)
                } else {
                    Initial::Value(self.assigned()?)
                }
            }
        };
        Ok(Some(Declaration { constant, initial, ..typed }))
    }

    /// Such as `uint[8] n`, `qreg q[2]` or `array[float, 3] a`.
    fn typed_name(&mut self) -> Outcome<Option<Declaration>> {
        self.refuse_keyword()?;
        let (of, shape, name) = if matches!(self.text(), "qreg" | "creg") {
            let base = if self.advance() == "qreg" { Base::Qubit } else { Base::Bit };
            let name = self.identifier()?;
            (Type { base, size: self.designator()? }, None, name)
        } else if self.version == Version::Three && self.eat("array") {
            let (of, shape) = self.array_type()?;
            (of, Some(shape), self.identifier()?)
        } else {
            let Some(of) = self.type_name()? else { return Ok(None) };
            (of, None, self.identifier()?)
        };
        Ok(Some(Declaration { of, shape, name, constant: false, initial: Initial::Zero }))
    }

    fn classical_type(&mut self) -> Outcome<Type> {
        self.refuse_keyword()?;
        let found = if self.text() == "qubit" { None } else { self.type_name()? };
        found.ok_or_else(|| self.unexpected("a classical type"))
    }

    fn array_type(&mut self) -> Outcome<(Type, Shape)> {
        self.expect("[")?;
        let of = self.classical_type()?;
        self.expect(",")?;
        let shape = if self.eat("#") {
            self.expect("dim")?;
            self.expect("=")?;
            Shape::Rank(self.expression()?)
        } else if self.text() == "]" {
            return Err(self.unexpected("a length"));
        } else {
            Shape::Lengths(self.list("]", Self::expression)?)
        };
        self.expect("]").map(|()| (of, shape))
    }

    pub(super) fn subroutine(&mut self) -> Outcome<StatementKind> {
        self.advance();
        let name = self.identifier()?;
        let parameters = self.enclosed(["(", ")"], |parser| {
            let constant = !parser.eat("mutable") && (parser.eat("readonly") || parser.eat("const"));
            Ok(Declaration { constant, ..parser.typed_name()?.ok_or_else(|| parser.unexpected("a type"))? })
        })?;
        let returns = self.eat("->").then(|| self.classical_type()).transpose()?;
        Ok(StatementKind::Subroutine(Rc::new(Subroutine { name, parameters, returns, body: self.block()? })))
    }
}
