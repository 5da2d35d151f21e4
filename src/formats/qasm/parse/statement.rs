//! Statements.

use std::rc::Rc;

use super::expression::operator;
use super::{Kind, Parser, lexer};
use crate::formats::qasm::source::{Outcome, unsupported};
use crate::formats::qasm::syntax::{
    Base, Call, Declaration, Definition, Expression, ExpressionKind, ForLoop, Indices, Initial, Modifier, Statement,
    StatementKind, Type, Version,
};

fn is_assignment(symbol: &str) -> bool {
    symbol.ends_with('=') && !matches!(symbol, "==" | "!=" | "<=" | ">=")
}

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Outcome<Statement> {
        // An annotation runs to the end of its line, and does not change what a statement does.
        while self.text() == "@" {
            lexer::rest_of_line(&mut self.lexer);
            self.advance();
        }
        let start = self.span();
        self.descend()?;
        let read: fn(&mut Self) -> Outcome<StatementKind> = match (self.text(), self.version) {
            ("gate" | "opaque", _) => Self::definition,
            ("if", _) => Self::conditional,
            ("{", Version::Three) => |parser| parser.block().map(StatementKind::Block),
            ("box", Version::Three) => Self::timed_box,
            ("switch", Version::Three) => Self::switch,
            ("for", Version::Three) => Self::for_loop,
            ("while", Version::Three) => Self::while_loop,
            _ => |parser| parser.simple_statement().and_then(|kind| parser.expect(";").map(|()| kind)),
        };
        let kind = read(self)?;
        self.depth -= 1;
        Ok(Statement { kind, span: self.since(start) })
    }

    /// Names a part of OpenQASM 3 that is not translated, if its keyword stands here.
    pub(super) fn refuse_keyword(&self) -> Outcome<()> {
        let what = match self.text() {
            "#" => "directives (`#pragma`) are".to_owned(),
            _ if self.version == Version::Two => return Ok(()),
            word @ ("cal" | "defcal" | "defcalgrammar") => format!("pulse calibrations (`{word}`) are"),
            word @ ("def" | "return") => format!("subroutines (`{word}`) are"),
            word @ ("array" | "sizeof") => format!("arrays (`{word}`) are"),
            word @ ("extern" | "complex" | "durationof" | "pragma" | "end") => format!("`{word}` is"),
            "measure" => "`measure` within an expression is".to_owned(),
            _ => return Ok(()),
        };
        Err(self.span().blame(unsupported(&what)))
    }

    /// A statement that ends in a semicolon, up to there.
    fn simple_statement(&mut self) -> Outcome<StatementKind> {
        let three = self.version == Version::Three;
        match self.text() {
            ";" => Ok(StatementKind::Block(Vec::new())),
            "include" | "qreg" | "creg" | "measure" | "reset" | "barrier" => self.keyword_statement(),
            "let" | "delay" | "nop" | "break" | "continue" | "const" | "input" | "output" if three => {
                self.keyword_statement()
            }
            _ => {
                self.refuse_keyword()?;
                if let Some(of) = self.type_name()? {
                    return self.declaration(of, "");
                }
                match self.peek_second() {
                    _ if self.kind != Kind::Word => Err(self.unexpected("a statement")),
                    second if three && (second == "[" || is_assignment(second)) => self.assignment(),
                    _ => self.call().map(StatementKind::Call),
                }
            }
        }
    }

    fn keyword_statement(&mut self) -> Outcome<StatementKind> {
        Ok(match self.advance() {
            "include" if self.kind != Kind::Quoted => return Err(self.unexpected("a file name in quotes")),
            "include" => StatementKind::Include(self.advance().trim_matches(['"', '\'']).into()),
            keyword @ ("qreg" | "creg") => {
                let (name, base) = (self.identifier()?, if keyword == "qreg" { Base::Qubit } else { Base::Bit });
                let of = Type { base, size: self.designator()? };
                StatementKind::Declare(Box::new(Declaration { of, name, constant: false, initial: Initial::Zero }))
            }
            "measure" => {
                let qubits = self.operand()?;
                StatementKind::Measure { qubits, target: self.eat("->").then(|| self.operand()).transpose()? }
            }
            "reset" => StatementKind::Reset(self.operand()?),
            "barrier" | "nop" => StatementKind::Barrier(self.list(";", Self::operand)?),
            "delay" => self.designator().and_then(|_| self.list(";", Self::operand)).map(StatementKind::Delay)?,
            "let" => StatementKind::Alias(self.identifier()?, self.expect("=").and_then(|()| self.joined())?),
            "break" => StatementKind::Break,
            "continue" => StatementKind::Continue,
            qualifier => {
                self.refuse_keyword()?;
                let of = self.type_name()?.ok_or_else(|| self.unexpected("a type"))?;
                self.declaration(of, qualifier)?
            }
        })
    }

    fn declaration(&mut self, of: Type, qualifier: &str) -> Outcome<StatementKind> {
        let (name, constant) = (self.identifier()?, qualifier == "const");
        let initial = match () {
            () if of.base == Base::Qubit => Initial::Zero,
            () if qualifier == "input" => Initial::Input,
            () if !constant && self.text() != "=" => Initial::Zero,
            () => {
                self.expect("=")?;
                if self.eat("measure") {
                    Initial::Measurement(self.operand()?)
                } else {
                    Initial::Value(self.expression()?)
                }
            }
        };
        Ok(StatementKind::Declare(Box::new(Declaration { of, name, constant, initial })))
    }

    fn joined(&mut self) -> Outcome<Expression> {
        let start = self.span();
        let mut parts =
            if self.text() == "{" { self.enclosed(["{", "}"], Self::operand)? } else { vec![self.operand()?] };
        while self.eat("++") {
            parts.push(self.operand()?);
        }
        Ok(Expression { kind: ExpressionKind::Joined(parts), span: self.since(start) })
    }

    fn assignment(&mut self) -> Outcome<StatementKind> {
        let target = self.operand()?;
        if !is_assignment(self.text()) {
            return Err(self.unexpected("`=`"));
        }
        let operator = operator(self.advance().trim_end_matches('='), self.version).map(|found| found.0);
        if operator.is_none() && self.eat("measure") {
            return Ok(StatementKind::Measure { qubits: self.operand()?, target: Some(target) });
        }
        Ok(StatementKind::Assign(target, operator, self.expression()?))
    }

    fn call(&mut self) -> Outcome<Call> {
        let mut modifiers = Vec::new();
        while self.version == Version::Three && matches!(self.text(), "ctrl" | "negctrl" | "inv" | "pow") {
            modifiers.push(match self.advance() {
                "inv" => Modifier::Inverse,
                "pow" => Modifier::Power(self.parenthesised()?),
                keyword => {
                    let count = (self.text() == "(").then(|| self.parenthesised()).transpose()?;
                    Modifier::Control { value: keyword == "ctrl", count }
                }
            });
            self.expect("@")?;
        }
        let name = self.identifier()?;
        let parameters = if self.text() == "(" { self.enclosed(["(", ")"], Self::expression)? } else { Vec::new() };
        Ok(Call { modifiers, name, parameters, operands: self.list(";", Self::operand)? })
    }

    fn definition(&mut self) -> Outcome<StatementKind> {
        let (opaque, name) = (self.advance() == "opaque", self.identifier()?);
        let parameters = if self.text() == "(" { self.enclosed(["(", ")"], Self::identifier)? } else { Vec::new() };
        let qubits = self.list(if opaque { ";" } else { "{" }, Self::identifier)?;
        let body = if opaque { self.expect(";").map(|()| None)? } else { Some(self.block()?) };
        Ok(StatementKind::Define(Rc::new(Definition { name, parameters, qubits, body })))
    }

    fn block(&mut self) -> Outcome<Vec<Statement>> {
        self.expect("{")?;
        let mut statements = Vec::new();
        while self.text() != "}" && self.kind != Kind::End {
            statements.push(self.statement()?);
        }
        self.expect("}").map(|()| statements)
    }

    /// A block, or one statement.
    fn body(&mut self) -> Outcome<Vec<Statement>> {
        if self.text() == "{" { self.block() } else { Ok(vec![self.statement()?]) }
    }

    fn timed_box(&mut self) -> Outcome<StatementKind> {
        self.advance();
        self.designator()?;
        self.block().map(StatementKind::Block)
    }

    fn conditional(&mut self) -> Outcome<StatementKind> {
        let mut arms = Vec::new();
        while self.eat("if") {
            arms.push((self.parenthesised()?, self.body()?));
            if !self.eat("else") {
                return Ok(StatementKind::If(arms, Vec::new()));
            }
        }
        Ok(StatementKind::If(arms, self.body()?))
    }

    fn switch(&mut self) -> Outcome<StatementKind> {
        self.advance();
        let (subject, mut cases) = (self.parenthesised()?, Vec::new());
        self.expect("{")?;
        while self.eat("case") {
            cases.push((self.list("{", Self::expression)?, self.block()?));
        }
        let default = if self.eat("default") { self.block()? } else { Vec::new() };
        self.expect("}").map(|()| StatementKind::Switch(subject, cases, default))
    }

    fn for_loop(&mut self) -> Outcome<StatementKind> {
        self.advance();
        let (of, variable) = (self.type_name()?, self.identifier()?);
        self.expect("in")?;
        let values = match self.text() {
            "{" => self.set()?,
            "[" => self.indices()?,
            _ => Indices::One(self.operand()?),
        };
        Ok(StatementKind::For(Box::new(ForLoop { of, variable, values, body: self.body()? })))
    }

    fn while_loop(&mut self) -> Outcome<StatementKind> {
        self.advance();
        Ok(StatementKind::While(self.parenthesised()?, self.body()?))
    }
}
