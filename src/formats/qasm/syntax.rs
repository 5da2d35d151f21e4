//! The syntax tree, common to both versions of the language.

use std::rc::Rc;

use super::operators::Operator;
use super::source::Span;
use super::value::{Base, Value};
use crate::tensor::C64;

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
    /// `x in {…}` or `x in […]`.
    Among(Box<Expression>, Box<Indices>),
    /// Qubits, bits or arrays joined by `++`; or qubits or bits listed in braces.
    Joined(Vec<Expression>),
    /// The elements of an array, in braces.
    List(Vec<Expression>),
    /// What `return measure q` returns.
    Measurement(Box<Expression>),
    /// Has no value here, but may stand where none is needed.
    Duration,
}

#[expect(clippy::large_enum_variant, reason = "it is boxed as a whole")]
pub(super) enum Indices {
    One(Expression),
    /// Both ends are included.
    Range {
        start: Option<Expression>,
        step: Option<Expression>,
        end: Option<Expression>,
    },
    Set(Vec<Expression>),
    /// One for each of an array's first axes.
    Several(Vec<Indices>),
}

pub(super) struct Type {
    pub base: Base,
    pub size: Option<Expression>,
}

/// Of an array.
pub(super) enum Shape {
    Lengths(Vec<Expression>),
    /// `#dim = n`.
    Rank(Expression),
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
    Subroutine(Rc<Subroutine>),
    Return(Option<Expression>),
    Pragma(Pragma),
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
    /// Of an array, that of its elements.
    pub of: Type,
    pub shape: Option<Shape>,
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

pub(super) struct Subroutine {
    pub name: Identifier,
    /// A `readonly` array is constant.
    pub parameters: Vec<Declaration>,
    pub returns: Option<Type>,
    pub body: Vec<Statement>,
}

pub(super) enum Pragma {
    Unknown,
    /// One of Braket's channels, with its parameters and its qubits.
    Noise(Identifier, Vec<Expression>, Vec<Expression>),
    /// Braket's `kraus` or `unitary`: matrices by rows, and their qubits.
    Matrices {
        is_unitary: bool,
        matrices: Vec<Vec<Vec<C64>>>,
        operands: Vec<Expression>,
    },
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
    /// [`Indices::One`] runs over the bits of a register, or the elements of an array.
    pub values: Indices,
    pub body: Vec<Statement>,
}
