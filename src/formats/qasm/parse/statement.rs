//! Statements.

use std::rc::Rc;

use super::expression::operator;
use super::lexer::next_token;
use super::{Kind, Parser, lexer};
use crate::formats::qasm::source::{Outcome, unsupported};
use crate::formats::qasm::syntax::{
    Call, Definition, Expression, ExpressionKind, ForLoop, Indices, Modifier, Statement, StatementKind, Version,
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
            ("#", _) | ("pragma", Version::Three) => Self::pragma,
            ("def", Version::Three) => Self::subroutine,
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
            _ if self.version == Version::Two => return Ok(()),
            word @ ("cal" | "defcal" | "defcalgrammar") => format!("pulse calibrations (`{word}`) are"),
            word @ ("extern" | "complex" | "end") => format!("`{word}` is"),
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
            "include" | "measure" | "reset" | "barrier" => self.keyword_statement(),
            "let" | "delay" | "nop" | "break" | "continue" | "return" if three => self.keyword_statement(),
            _ => {
                if let Some(declaration) = self.declaration()? {
                    return Ok(StatementKind::Declare(Box::new(declaration)));
                }
                match self.kind {
                    Kind::Word if self.starts_assignment() => self.assignment(),
                    Kind::Word => self.call().map(StatementKind::Call),
                    _ => Err(self.unexpected("a statement")),
                }
            }
        }
    }

    /// As opposed to a call, which may have brackets too, as in `x[20ns] q`.
    fn starts_assignment(&self) -> bool {
        let (mut ahead, mut depth) = (self.lexer.clone(), 0);
        while next_token(&mut ahead) != Kind::End {
            match ahead.slice() {
                "[" => depth += 1,
                "]" if depth > 0 => depth -= 1,
                text if depth == 0 || text == ";" => return is_assignment(text),
                _ => {}
            }
        }
        false
    }

    fn keyword_statement(&mut self) -> Outcome<StatementKind> {
        Ok(match self.advance() {
            "include" if self.kind != Kind::Quoted => return Err(self.unexpected("a file name in quotes")),
            "include" => StatementKind::Include(self.advance().trim_matches(['"', '\'']).into()),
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
            _ => StatementKind::Return(self.returned()?),
        })
    }

    fn returned(&mut self) -> Outcome<Option<Expression>> {
        let start = self.span();
        if self.eat("measure") {
            let kind = ExpressionKind::Measurement(Box::new(self.operand()?));
            return Ok(Some(Expression { kind, span: self.since(start) }));
        }
        (self.text() != ";").then(|| self.expression()).transpose()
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
        let operator = operator(self.advance().trim_end_matches('='), Version::Three).map(|found| found.0);
        if operator.is_none() && self.eat("measure") {
            return Ok(StatementKind::Measure { qubits: self.operand()?, target: Some(target) });
        }
        self.operators = Version::Three;
        let source = self.assigned()?;
        self.operators = self.version;
        Ok(StatementKind::Assign(target, operator, source))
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
        // A duration.
        if self.version == Version::Three {
            self.designator()?;
        }
        Ok(Call { modifiers, name, parameters, operands: self.list(";", Self::operand)? })
    }

    fn definition(&mut self) -> Outcome<StatementKind> {
        let (opaque, name) = (self.advance() == "opaque", self.identifier()?);
        let parameters = if self.text() == "(" { self.enclosed(["(", ")"], Self::identifier)? } else { Vec::new() };
        let qubits = self.list(if opaque { ";" } else { "{" }, Self::identifier)?;
        let body = if opaque { self.expect(";").map(|()| None)? } else { Some(self.block()?) };
        Ok(StatementKind::Define(Rc::new(Definition { name, parameters, qubits, body })))
    }

    pub(super) fn block(&mut self) -> Outcome<Vec<Statement>> {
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
