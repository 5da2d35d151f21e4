//! The syntax tree, common to both versions of the language.

use std::rc::Rc;

use super::operators::{Operator, Value};
use super::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Two,
    Three,
}

#[derive(Clone)]
pub(super) struct Identifier {
    pub text: Rc<str>,
    pub span: Span,
}

pub(super) struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
}

pub(super) enum ExpressionKind {
    Literal(Value),
    Name(Rc<str>),
    /// A physical qubit, such as `$0`.
    Physical(usize),
    /// `-`, `!` or `~`.
    Unary(char, Box<Expression>),
    /// Applied from left to right. Being flat, a long sum needs no deep recursion.
    Chain(Box<Expression>, Vec<(Operator, Expression)>),
    Call(Rc<str>, Vec<Expression>),
    Cast(Box<Type>, Box<Expression>),
    Index(Box<Expression>, Box<Indices>),
    /// Qubits or bits joined by `++`, or listed in braces.
    Joined(Vec<Expression>),
    /// Has no value here, but may stand where none is needed.
    Duration,
}

pub(super) enum Indices {
    One(Expression),
    /// Both ends are included.
    Range {
        start: Option<Expression>,
        step: Option<Expression>,
        end: Option<Expression>,
    },
    Set(Vec<Expression>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Base {
    Qubit,
    Bit,
    Bool,
    Int,
    Uint,
    Float,
    Angle,
    Duration,
}

pub(super) struct Type {
    pub base: Base,
    pub size: Option<Expression>,
}

pub(super) struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

pub(super) enum StatementKind {
    Include(Rc<str>),
    Declare(Box<Declaration>),
    Alias(Identifier, Expression),
    Define(Rc<Definition>),
    Call(Call),
    /// With an operator, a compound assignment such as `+=`.
    Assign(Expression, Option<Operator>, Expression),
    Measure {
        qubits: Expression,
        target: Option<Expression>,
    },
    Reset(Expression),
    Barrier(Vec<Expression>),
    Delay(Vec<Expression>),
    Block(Vec<Statement>),
    /// The `if` and each `else if`, then the `else`.
    If(Vec<(Expression, Vec<Statement>)>, Vec<Statement>),
    /// The subject, the cases, and the default.
    Switch(Expression, Vec<(Vec<Expression>, Vec<Statement>)>, Vec<Statement>),
    For(Box<ForLoop>),
    While(Expression, Vec<Statement>),
    Break,
    Continue,
}

pub(super) struct Declaration {
    pub of: Type,
    pub name: Identifier,
    pub constant: bool,
    pub initial: Initial,
}

pub(super) enum Initial {
    Zero,
    Input,
    Value(Expression),
    Measurement(Expression),
}

pub(super) struct Definition {
    pub name: Identifier,
    pub parameters: Vec<Identifier>,
    pub qubits: Vec<Identifier>,
    /// `None` for an opaque gate.
    pub body: Option<Vec<Statement>>,
}

pub(super) struct Call {
    /// Outermost first.
    pub modifiers: Vec<Modifier>,
    pub name: Identifier,
    pub parameters: Vec<Expression>,
    pub operands: Vec<Expression>,
}

pub(super) enum Modifier {
    Control { value: bool, count: Option<Expression> },
    Inverse,
    Power(Expression),
}

pub(super) struct ForLoop {
    pub of: Option<Type>,
    pub variable: Identifier,
    /// [`Indices::One`] runs over the bits of a register.
    pub values: Indices,
    pub body: Vec<Statement>,
}
