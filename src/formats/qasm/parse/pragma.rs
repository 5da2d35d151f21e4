//! Pragmas, which end with their line. Those of Braket that act on qubits are read.

use super::{Kind, Parser, lexer};
use crate::formats::malformed;
use crate::formats::qasm::source::Outcome;
use crate::formats::qasm::syntax::{Expression, Pragma, StatementKind};
use crate::tensor::C64;

impl Parser<'_> {
    pub(super) fn pragma(&mut self) -> Outcome<StatementKind> {
        self.eat("#");
        if self.text() != "pragma" {
            return Err(self.unexpected("`pragma`"));
        }
        let line = self.lexer.remainder().lines().next().unwrap_or_default();
        let mut words = line.split([' ', '\t', '(']).filter(|word| !word.is_empty());
        let of_braket = words.next().filter(|&first| first == "braket").and(words.next());
        if !matches!(of_braket, Some("noise" | "unitary")) {
            lexer::rest_of_line(&mut self.lexer);
            self.advance();
            // It only tells a compiler to leave the next box alone.
            let is_verbatim = of_braket == Some("verbatim");
            return Ok(if is_verbatim {
                StatementKind::Block(Vec::new())
            } else {
                StatementKind::Pragma(Pragma::Unknown)
            });
        }
        self.advance();
        self.advance();
        let is_unitary = self.advance() == "unitary";
        Ok(StatementKind::Pragma(if is_unitary || self.eat("kraus") {
            let row = |parser: &mut Self| parser.enclosed(["[", "]"], Self::complex_number);
            let matrices = self.enclosed(["(", ")"], |parser| parser.enclosed(["[", "]"], row))?;
            Pragma::Matrices { is_unitary, matrices, operands: self.targets()? }
        } else {
            Pragma::Noise(self.identifier()?, self.enclosed(["(", ")"], Self::expression)?, self.targets()?)
        }))
    }

    fn targets(&mut self) -> Outcome<Vec<Expression>> {
        let mut targets = vec![self.operand()?];
        while self.eat(",") {
            targets.push(self.operand()?);
        }
        Ok(targets)
    }

    /// Such as `0.5 - 0.5im`.
    fn complex_number(&mut self) -> Outcome<C64> {
        let mut sum = C64::ZERO;
        loop {
            let mut sign = 1.0;
            while matches!(self.text(), "+" | "-") {
                sign *= if self.advance() == "-" { -1.0 } else { 1.0 };
            }
            if !matches!(self.kind, Kind::Integer | Kind::Real) {
                return Err(self.unexpected("a number"));
            }
            let span = self.span();
            let size: f64 = self.advance().parse().map_err(|_| span.blame(malformed("the number is malformed")))?;
            sum += sign * size * if self.eat("im") { C64::I } else { C64::ONE };
            if !matches!(self.text(), "+" | "-") {
                return Ok(sum);
            }
        }
    }
}
