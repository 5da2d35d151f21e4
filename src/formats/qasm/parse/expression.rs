//! Expressions, by precedence climbing.

use super::{Kind, Parser};
use crate::formats::malformed;
use crate::formats::qasm::operators::Operator;
use crate::formats::qasm::source::{Outcome, unsupported};
use crate::formats::qasm::syntax::{Expression, ExpressionKind, Indices, Type, Version};
use crate::formats::qasm::value::{Base, Value};
use crate::formats::qasm::word::Word;

/// Binds tighter than any binary operator but the power.
const UNARY: u8 = 11;
/// That of `in`, as of `<`.
const MEMBERSHIP: u8 = 7;

/// The operator with this symbol, and how tightly it binds.
pub(super) fn operator(symbol: &str, version: Version) -> Option<(Operator, u8)> {
    Some(match (symbol, version) {
        ("^", Version::Two) | ("**", _) => (Operator::Power, UNARY + 1),
        ("/", Version::Two) => (Operator::RealDivide, 10),
        ("/", _) => (Operator::Divide, 10),
        ("*", _) => (Operator::Multiply, 10),
        ("%", _) => (Operator::Remainder, 10),
        ("+", _) => (Operator::Add, 9),
        ("-", _) => (Operator::Subtract, 9),
        ("<<", _) => (Operator::ShiftLeft, 8),
        (">>", _) => (Operator::ShiftRight, 8),
        ("<", _) => (Operator::Less, 7),
        ("<=", _) => (Operator::AtMost, 7),
        (">", _) => (Operator::Greater, 7),
        (">=", _) => (Operator::AtLeast, 7),
        ("==", _) => (Operator::Equal, 6),
        ("!=", _) => (Operator::Unequal, 6),
        ("&", _) => (Operator::BitAnd, 5),
        ("^", _) => (Operator::BitXor, 4),
        ("|", _) => (Operator::BitOr, 3),
        ("&&", _) => (Operator::And, 2),
        ("||", _) => (Operator::Or, 1),
        _ => return None,
    })
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Outcome<Expression> {
        self.binding(0)
    }

    /// An expression whose operators all bind at least this tightly.
    fn binding(&mut self, least: u8) -> Outcome<Expression> {
        let (start, depth) = (self.span(), self.depth);
        self.descend()?;
        let mut first = self.unary()?;
        loop {
            let mut rest = Vec::new();
            while let Some((operator, tightness)) =
                operator(self.text(), self.operators).filter(|found| found.1 >= least)
            {
                self.advance();
                rest.push((
                    operator,
                    self.binding(if operator == Operator::Power { tightness } else { tightness + 1 })?,
                ));
            }
            if !rest.is_empty() {
                first = Expression { kind: ExpressionKind::Chain(Box::new(first), rest), span: self.since(start) };
            }
            if self.version == Version::Two || least > MEMBERSHIP || !self.eat("in") {
                self.depth = depth;
                return Ok(first);
            }
            self.descend()?;
            let values = if self.text() == "{" { self.set()? } else { self.indices()? };
            first =
                Expression { kind: ExpressionKind::Among(Box::new(first), Box::new(values)), span: self.since(start) };
        }
    }

    /// What may be assigned: also the elements of an array in braces, and parts joined by `++`.
    pub(super) fn assigned(&mut self) -> Outcome<Expression> {
        let (start, depth) = (self.span(), self.depth);
        let kind = if self.text() == "{" {
            self.descend()?;
            ExpressionKind::List(self.enclosed(["{", "}"], Self::assigned)?)
        } else {
            let mut parts = vec![self.expression()?];
            while self.eat("++") {
                parts.push(self.expression()?);
            }
            if parts.len() == 1 { parts.remove(0).kind } else { ExpressionKind::Joined(parts) }
        };
        self.depth = depth;
        Ok(Expression { kind, span: self.since(start) })
    }

    fn unary(&mut self) -> Outcome<Expression> {
        let start = self.span();
        let Some(sign) = self.text().parse().ok().filter(|sign| "+-!~".contains(*sign)) else { return self.operand() };
        self.advance();
        let inner = self.binding(UNARY)?;
        if sign == '+' {
            return Ok(inner);
        }
        Ok(Expression { kind: ExpressionKind::Unary(sign, Box::new(inner)), span: self.since(start) })
    }

    /// An expression without operators, such as `q[1:3]`.
    pub(super) fn operand(&mut self) -> Outcome<Expression> {
        let (start, depth) = (self.span(), self.depth);
        let kind = if self.text() == "(" { self.parenthesised()?.kind } else { self.atom()? };
        let mut operand = Expression { kind, span: self.since(start) };
        while self.text() == "[" {
            self.descend()?;
            let kind = ExpressionKind::Index(Box::new(operand), Box::new(self.indices()?));
            operand = Expression { kind, span: self.since(start) };
        }
        self.depth = depth;
        Ok(operand)
    }

    pub(super) fn parenthesised(&mut self) -> Outcome<Expression> {
        self.expect("(")?;
        let inner = self.expression()?;
        self.expect(")").map(|()| inner)
    }

    fn atom(&mut self) -> Outcome<ExpressionKind> {
        if self.kind != Kind::Word {
            return self.literal();
        }
        self.refuse_keyword()?;
        if let Some(of) = self.type_name()? {
            return Ok(ExpressionKind::Cast(Box::new(of), Box::new(self.parenthesised()?)));
        }
        if self.version == Version::Three && self.eat("durationof") {
            self.expect("(")?;
            self.block()?;
            return self.expect(")").map(|()| ExpressionKind::Duration);
        }
        let name = self.advance().into();
        if self.text() != "(" {
            return Ok(ExpressionKind::Name(name));
        }
        Ok(ExpressionKind::Call(name, self.enclosed(["(", ")"], Self::expression)?))
    }

    fn literal(&mut self) -> Outcome<ExpressionKind> {
        let (span, kind, text) = (self.span(), self.kind, self.text());
        let digits = if text.contains('_') { &text.replace('_', "") } else { text };
        let literal = match kind {
            Kind::Integer => integer(digits).map(ExpressionKind::Literal),
            Kind::Real => digits.parse().ok().map(|real: f64| ExpressionKind::Literal(Value::Real(real.into()))),
            Kind::Physical => digits[1..].parse().ok().map(ExpressionKind::Physical),
            Kind::Quoted => bit_string(&digits[1..digits.len() - 1]).map(ExpressionKind::Literal),
            _ => return Err(self.unexpected("an expression")),
        };
        let cause = if kind == Kind::Quoted {
            "a bit string is made of 0 and 1"
        } else {
            "the number is malformed or too long"
        };
        let literal = literal.ok_or_else(|| span.blame(malformed(cause)))?;
        self.advance();
        match (kind, self.text()) {
            (Kind::Integer | Kind::Real, "im") => Err(span.blame(unsupported("complex numbers are"))),
            (Kind::Integer | Kind::Real, "dt" | "ns" | "us" | "µs" | "μs" | "ms" | "s") => {
                self.advance();
                Ok(ExpressionKind::Duration)
            }
            _ => Ok(literal),
        }
    }

    /// `[i]`, `[a:b]`, `[a:step:b]` or `[{i, j}]`; or several such, as in `[i, a:b]`.
    pub(super) fn indices(&mut self) -> Outcome<Indices> {
        let mut axes =
            self.enclosed(["[", "]"], |parser| if parser.text() == "{" { parser.set() } else { parser.range() })?;
        Ok(if axes.len() == 1 { axes.remove(0) } else { Indices::Several(axes) })
    }

    pub(super) fn set(&mut self) -> Outcome<Indices> {
        self.enclosed(["{", "}"], Self::expression).map(Indices::Set)
    }

    fn range(&mut self) -> Outcome<Indices> {
        let start = if self.text() == ":" { None } else { Some(self.expression()?) };
        let mut parts = Vec::new();
        while parts.len() < 2 && self.eat(":") {
            parts.push(if matches!(self.text(), ":" | "," | "]") { None } else { Some(self.expression()?) });
        }
        Ok(match (start, parts.pop()) {
            (Some(index), None) => Indices::One(index),
            (start, end) => Indices::Range { start, step: parts.pop().flatten(), end: end.flatten() },
        })
    }

    /// A type such as `uint[8]`, if one stands here.
    pub(super) fn type_name(&mut self) -> Outcome<Option<Type>> {
        let base = match self.text() {
            _ if self.version == Version::Two => return Ok(None),
            "qubit" => Base::Qubit,
            "bit" => Base::Bit,
            "bool" => Base::Bool,
            "int" => Base::Int,
            "uint" => Base::Uint,
            "float" => Base::Float,
            "angle" => Base::Angle,
            "duration" | "stretch" => Base::Duration,
            _ => return Ok(None),
        };
        self.advance();
        Ok(Some(Type { base, size: self.designator()? }))
    }

    /// An expression in brackets, if one stands here.
    pub(super) fn designator(&mut self) -> Outcome<Option<Expression>> {
        if !self.eat("[") {
            return Ok(None);
        }
        let size = self.expression()?;
        self.expect("]").map(|()| Some(size))
    }
}

pub(in crate::formats::qasm) fn integer(text: &str) -> Option<Value> {
    let (radix, digits) = match text.as_bytes() {
        [_, b'x' | b'X', ..] => (16, &text[2..]),
        [_, b'o' | b'O', ..] => (8, &text[2..]),
        [_, b'b' | b'B', ..] => (2, &text[2..]),
        _ => (10, text),
    };
    i128::from_str_radix(digits, radix).ok().map(Value::Integer).or_else(|| Word::parse(digits, radix).map(Value::Word))
}

fn bit_string(text: &str) -> Option<Value> {
    let bits = text.chars().rev().map(|digit| digit.to_digit(2).map(|bit| (bit == 1).into()));
    bits.collect::<Option<_>>().map(|bits| Value::Word(Word::unsigned(bits)))
}
