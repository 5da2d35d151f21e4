//! Expressions in Python's syntax, as trees that remember their places in the text.

use std::ops::Range;

use logos::Logos;

use crate::error::{Error, ErrorKind, Result};
use crate::tensor::C64;

/// Of brackets, signs and powers within each other. It bounds the recursion.
pub(super) const DEEPEST: usize = 100;

#[derive(Debug)]
pub(super) struct Node {
    pub kind: Kind,
    /// In bytes.
    pub span: Range<usize>,
}

#[derive(Debug)]
pub(super) enum Kind {
    Number(C64),
    /// Its span has the text.
    Name,
    Negative(Box<Node>),
    /// What is subtracted stands as its negative.
    Sum(Vec<Node>),
    Product(Box<Node>, Vec<(Multiplication, Node)>),
    Power(Box<Node>, Box<Node>),
    /// The span of the function's name, and the arguments.
    Call(Range<usize>, Vec<Node>),
    Index(Box<Node>, Vec<Node>),
    /// `item for name in values`, with any number of such clauses.
    List(Box<Node>, Vec<Clause>),
}

#[derive(Debug)]
pub(super) struct Clause {
    pub name: Range<usize>,
    pub values: Node,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Multiplication {
    Times,
    Divide,
    FloorDivide,
    Remainder,
}

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"\s+")]
pub(super) enum Token {
    #[regex(r"([0-9][0-9_]*(\.[0-9_]*)?|\.[0-9][0-9_]*)([eE][+-]?[0-9]+)?[jJi]?")]
    Number,
    #[regex(r"[\p{XID_Start}_$]\p{XID_Continue}*")]
    Name,
    #[token("+")]
    Plus,
    #[token("-")]
    #[token("−")]
    Minus,
    #[token("*", |_| Multiplication::Times)]
    #[token("/", |_| Multiplication::Divide)]
    #[token("//", |_| Multiplication::FloorDivide)]
    #[token("%", |_| Multiplication::Remainder)]
    Multiplication(Multiplication),
    #[token("**")]
    Power,
    #[token("(")]
    Open,
    #[token(")")]
    Close,
    #[token("[")]
    OpenIndex,
    #[token("]")]
    CloseIndex,
    #[token(",")]
    Comma,
    #[token("for")]
    For,
    #[token("in")]
    In,
}

pub(super) fn parse(text: &str) -> Result<Node> {
    let mut tokens = Vec::new();
    for (token, span) in Token::lexer(text).spanned() {
        tokens.push((token.map_err(|()| stray_character(text, span.start))?, span));
    }
    let mut parser = Parser { text, tokens, next: 0, depth: 0 };
    let node = parser.list_or_sum()?;
    if parser.next < parser.tokens.len() { Err(parser.expected("an operator or the end")) } else { Ok(node) }
}

fn stray_character(text: &str, at: usize) -> Error {
    let character = text[at..].chars().next().unwrap_or_default();
    let error = Error::new(ErrorKind::Format, format!("{character:?} cannot stand in an expression"));
    let error = error.pointing_at(text, at..at + character.len_utf8());
    match character {
        '^' => error.advise("a power is written `**`"),
        '@' => error.advise("a product of operators is written `*`"),
        '†' | '\'' => error.advise("an adjoint is written `dag(…)`"),
        '.' if text[at..].starts_with(".dag") => error.advise("an adjoint is written `dag(…)`"),
        '.' if ["np", "numpy", "math"].iter().any(|module| text[..at].ends_with(module)) => {
            error.advise("functions and constants have no prefix, as in `cos(pi * t)`")
        }
        '<' if text[at..].starts_with("<array") => error.advise("an array was given where one number belongs"),
        '.' | '\\' | ':' => error
            .advise("an array file ends in .npy or .npz, and needs a name under `tensors` to be used in an expression"),
        _ => error,
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(Token, Range<usize>)>,
    next: usize,
    depth: usize,
}

impl Parser<'_> {
    fn peek(&self) -> Option<Token> {
        self.tokens.get(self.next).map(|(token, _)| *token)
    }

    fn span(&self) -> Range<usize> {
        self.tokens.get(self.next).map_or(self.text.len()..self.text.len(), |(_, span)| span.clone())
    }

    fn eat(&mut self, token: Token) -> bool {
        let is_next = self.peek() == Some(token);
        self.next += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, token: Token, what: &str) -> Result<Range<usize>> {
        let span = self.span();
        if self.eat(token) { Ok(span) } else { Err(self.expected(what)) }
    }

    fn expected(&self, what: &str) -> Error {
        let span = self.span();
        let found = if span.is_empty() { "the end".into() } else { format!("`{}`", &self.text[span.clone()]) };
        let error =
            Error::new(ErrorKind::Format, format!("expected {what}, found {found}")).pointing_at(self.text, span);
        let follows_a_number = self.next > 0 && self.tokens[self.next - 1].0 == Token::Number;
        match self.peek() {
            Some(Token::Name | Token::Open) if follows_a_number => error.advise("a product needs its `*`"),
            Some(Token::Comma) if follows_a_number => error.advise("a decimal number has a point, not a comma"),
            _ => error,
        }
    }

    /// A node from `start` to the end of the latest token.
    fn node(&self, start: usize, kind: Kind) -> Node {
        Node { kind, span: start..self.tokens[self.next - 1].1.end }
    }

    fn go_deeper(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth <= DEEPEST {
            return Ok(());
        }
        let error = Error::new(ErrorKind::TooLarge, format!("this nests deeper than the limit of {DEEPEST} levels"));
        Err(error.pointing_at(self.text, self.span()))
    }

    fn list_or_sum(&mut self) -> Result<Node> {
        let (start, depth) = (self.span().start, self.depth);
        let item = self.sum()?;
        let mut clauses = Vec::new();
        while self.eat(Token::For) {
            self.go_deeper()?;
            let name = self.expect(Token::Name, "the name of a loop variable")?;
            self.expect(Token::In, "`in`")?;
            clauses.push(Clause { name, values: self.sum()? });
        }
        self.depth = depth;
        Ok(if clauses.is_empty() { item } else { self.node(start, Kind::List(Box::new(item), clauses)) })
    }

    fn sum(&mut self) -> Result<Node> {
        let start = self.span().start;
        let mut terms = vec![self.product()?];
        loop {
            let sign = self.span().start;
            if self.eat(Token::Plus) {
                terms.push(self.product()?);
            } else if self.eat(Token::Minus) {
                let subtracted = self.product()?;
                terms.push(self.node(sign, Kind::Negative(Box::new(subtracted))));
            } else if terms.len() == 1 {
                return Ok(terms.swap_remove(0));
            } else {
                return Ok(self.node(start, Kind::Sum(terms)));
            }
        }
    }

    fn product(&mut self) -> Result<Node> {
        let start = self.span().start;
        let (first, mut others) = (self.signed()?, Vec::new());
        while let Some(Token::Multiplication(operation)) = self.peek() {
            self.next += 1;
            others.push((operation, self.signed()?));
        }
        Ok(if others.is_empty() { first } else { self.node(start, Kind::Product(Box::new(first), others)) })
    }

    /// As in Python, `-a**b` is `-(a**b)`, and `a**-b**c` is `a**(-(b**c))`.
    fn signed(&mut self) -> Result<Node> {
        let (start, depth) = (self.span().start, self.depth);
        self.go_deeper()?;
        let node = if self.eat(Token::Plus) {
            self.signed()?
        } else if self.eat(Token::Minus) {
            let negated = self.signed()?;
            self.node(start, Kind::Negative(Box::new(negated)))
        } else {
            let base = self.indexed()?;
            match self.eat(Token::Power).then(|| self.signed()).transpose()? {
                Some(power) => self.node(start, Kind::Power(Box::new(base), Box::new(power))),
                None => base,
            }
        };
        self.depth = depth;
        Ok(node)
    }

    fn indexed(&mut self) -> Result<Node> {
        let start = self.span().start;
        let mut node = self.atom()?;
        while self.eat(Token::OpenIndex) {
            self.go_deeper()?;
            if self.peek() == Some(Token::CloseIndex) {
                return Err(self.expected("a wire or an index"));
            }
            let indices = self.arguments(Token::CloseIndex, "`,` or `]`")?;
            node = self.node(start, Kind::Index(Box::new(node), indices));
        }
        Ok(node)
    }

    fn atom(&mut self) -> Result<Node> {
        let span = self.span();
        if self.eat(Token::Number) {
            let digits = self.text[span.clone()].replace('_', "");
            let imaginary = digits.strip_suffix(['j', 'J', 'i']);
            let number = imaginary.unwrap_or(&digits).parse().unwrap_or(f64::NAN);
            let number = if imaginary.is_some() { C64::new(0.0, number) } else { number.into() };
            return Ok(Node { kind: Kind::Number(number), span });
        }
        for (open, close, what) in [(Token::Open, Token::Close, "`)`"), (Token::OpenIndex, Token::CloseIndex, "`]`")] {
            if self.eat(open) {
                let inner = self.list_or_sum()?;
                if open == Token::OpenIndex && !matches!(inner.kind, Kind::List(..)) {
                    return Err(self.expected("`for`"));
                }
                return self.expect(close, what).map(|_| inner);
            }
        }
        self.expect(Token::Name, "a number, a name or `(`")?;
        if !self.eat(Token::Open) {
            return Ok(Node { kind: Kind::Name, span });
        }
        let arguments = self.arguments(Token::Close, "`,` or `)`")?;
        Ok(self.node(span.start, Kind::Call(span, arguments)))
    }

    fn arguments(&mut self, close: Token, what: &str) -> Result<Vec<Node>> {
        let mut arguments = Vec::new();
        while !self.eat(close) {
            arguments.push(self.list_or_sum()?);
            if self.peek() != Some(close) {
                self.expect(Token::Comma, what)?;
            }
        }
        Ok(arguments)
    }
}
