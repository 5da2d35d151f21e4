//! A recursive-descent parser that yields one statement at a time.

mod declaration;
mod expression;
mod lexer;
mod pragma;
mod statement;

pub(super) use expression::integer;
use lexer::{Kind, next_token};
use logos::{Lexer, Logos};

use super::budget::{MOST_NESTING, ensure_within};
use super::source::{Fault, Outcome, Span, unsupported};
use super::syntax::{Identifier, Statement, Version};
use crate::formats::{excerpt, malformed};

fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let mut lexer = Kind::lexer(text);
    std::iter::from_fn(move || (!matches!(next_token(&mut lexer), Kind::End | Kind::Invalid)).then(|| lexer.slice()))
}

pub(in crate::formats) fn is_qasm(text: &str) -> bool {
    matches!(tokens(text).next(), Some("OPENQASM" | "include" | "qreg" | "qubit"))
}

/// The numbers of those that a text names.
pub(super) fn physical_qubits(text: &str) -> impl Iterator<Item = usize> {
    let mut lexer = Kind::lexer(text);
    let all = std::iter::from_fn(move || (next_token(&mut lexer) != Kind::End).then(|| lexer.slice()));
    all.filter_map(|token| token.strip_prefix('$')?.parse().ok())
}

/// What the header says. Without one, the library or the first declaration tells.
pub(super) fn version_of(text: &str) -> Version {
    let mut tokens = tokens(text);
    let tells_two = |token: &str| matches!(token, "\"qelib1.inc\"" | "\"hqslib1.inc\"" | "qreg");
    let two = match tokens.find(|token| tells_two(token) || matches!(*token, "OPENQASM" | "\"stdgates.inc\"" | "qubit"))
    {
        Some("OPENQASM") => tokens.next().is_some_and(|number| number.starts_with('2')),
        first => first.is_some_and(tells_two),
    };
    if two { Version::Two } else { Version::Three }
}

pub(super) struct Parser<'a> {
    /// Stands on the current token.
    lexer: Lexer<'a, Kind>,
    kind: Kind,
    previous_end: usize,
    file: usize,
    version: Version,
    /// The version whose operators hold. Assignments in version 2 have those of version 3.
    operators: Version,
    depth: usize,
}

impl<'a> Parser<'a> {
    /// Reads past the header, if there is one.
    pub fn new(text: &'a str, file: usize, version: Version) -> Outcome<Self> {
        let mut lexer = Kind::lexer(text);
        let mut parser =
            Self { kind: next_token(&mut lexer), lexer, previous_end: 0, file, version, operators: version, depth: 0 };
        if parser.eat("OPENQASM") {
            if !matches!(parser.text().split('.').next(), Some("2" | "3")) {
                return Err(parser.span().blame(unsupported("versions other than 2 and 3 are")));
            }
            parser.advance();
            parser.expect(";")?;
        }
        Ok(parser)
    }

    pub fn next_statement(&mut self) -> Outcome<Option<Statement>> {
        if self.kind == Kind::End { Ok(None) } else { self.statement().map(Some) }
    }

    fn text(&self) -> &'a str {
        if self.kind == Kind::End { "" } else { self.lexer.slice() }
    }

    fn span(&self) -> Span {
        let range = if self.kind == Kind::End { self.previous_end..self.previous_end } else { self.lexer.span() };
        Span { file: self.file, start: range.start, end: range.end }
    }

    /// From `start` to the last token read.
    fn since(&self, start: Span) -> Span {
        Span { end: self.previous_end.max(start.start), ..start }
    }

    fn advance(&mut self) -> &'a str {
        let text = self.text();
        self.previous_end = self.span().end;
        self.kind = next_token(&mut self.lexer);
        text
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.text() == text;
        if found {
            self.advance();
        }
        found
    }

    fn expect(&mut self, text: &str) -> Outcome<()> {
        if self.eat(text) { Ok(()) } else { Err(self.unexpected(&format!("`{text}`"))) }
    }

    fn unexpected(&self, wanted: &str) -> Fault {
        let found = match (self.kind, self.text()) {
            (Kind::End, _) => "the end of the file".to_owned(),
            (Kind::Invalid, "/*") => "a comment that is never closed".to_owned(),
            (_, text) => format!("`{}`", excerpt(text)),
        };
        // A missing semicolon belongs to the line before.
        let span =
            if wanted == "`;`" { Span { start: self.previous_end, ..self.since(self.span()) } } else { self.span() };
        span.blame(malformed(format!("expected {wanted}, found {found}")))
    }

    fn identifier(&mut self) -> Outcome<Identifier> {
        if self.kind != Kind::Word {
            return Err(self.unexpected("a name"));
        }
        Ok(Identifier { span: self.span(), text: self.advance().into() })
    }

    /// Items with commas between them, up to `end`, which is left unread.
    fn list<T>(&mut self, end: &str, item: impl Fn(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        let mut items = Vec::new();
        while self.text() != end {
            items.push(item(self)?);
            if !self.eat(",") {
                break;
            }
        }
        Ok(items)
    }

    /// A list between `open` and `close`.
    fn enclosed<T>(&mut self, [open, close]: [&str; 2], item: impl Fn(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        self.expect(open)?;
        let items = self.list(close, item)?;
        self.expect(close).map(|()| items)
    }

    /// Goes one level deeper; the caller restores `depth`.
    fn descend(&mut self) -> Outcome<()> {
        self.depth += 1;
        ensure_within(self.depth, MOST_NESTING, "levels of nesting").map_err(|error| self.span().blame(error))
    }
}
