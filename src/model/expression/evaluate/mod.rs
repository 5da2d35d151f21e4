//! From an expression to its value.

mod brackets;
mod loops;
mod names;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::calls::{self, Context, FUNCTION_NAMES};
use super::definitions::Definitions;
use super::source::{Expression, Source};
use super::syntax::{DEEPEST, Kind, Multiplication, Node, parse};
use super::value::Value;
use crate::error::{Error, ErrorKind, Result};
use crate::model::builtin::builtin;
use crate::operator::{Dual, Envelope, Mode, Sloped};
use crate::tensor::{C64, Tensor, unravel};

/// The wires that expressions may name.
pub(crate) trait Wires {
    /// One wire, or all of an array.
    fn modes_named(&self, name: &str) -> Result<Vec<Mode>>;
}

impl Wires for () {
    fn modes_named(&self, name: &str) -> Result<Vec<Mode>> {
        Err(Error::new(ErrorKind::Unsupported, format!("there are no wires here, so `{name}` cannot be one")))
    }
}

/// What `t` is.
#[derive(Clone, Copy)]
pub(crate) enum Clock<'a> {
    Running,
    At(&'a Dual),
    /// It has no one value here.
    Unknown,
}

/// One of the values that an expression lists.
pub(crate) struct Item {
    pub value: Sloped<Value>,
    /// Its text, with the values of the loop variables filled in.
    pub text: String,
    /// The value of the loop variable, if there is just one.
    pub site: Option<i64>,
}

/// One factor of a product.
pub(crate) enum Multiplier {
    Plain(Sloped<Value>),
    /// The exponential of this operator.
    Exponential(Sloped<Value>),
}

type TextOnModes = (Arc<str>, Option<Vec<Mode>>);

pub(crate) struct Evaluator<'a> {
    definitions: &'a Definitions,
    /// The values of whole texts, so that equal ones share their entries. Those that used `on` have it in their key.
    known: FxHashMap<TextOnModes, Sloped<Value>>,
    /// Those of all expressions since this was last emptied. See [`SlopedDynamics`](crate::operator::SlopedDynamics).
    pub moving_corners: Vec<Sloped<Envelope>>,
}

/// The evaluation of one expression.
struct Run<'a, 'r> {
    evaluator: &'r mut Evaluator<'a>,
    wires: &'r dyn Wires,
    clock: Clock<'r>,
    /// What a bare tensor acts on.
    on: Vec<Mode>,
    /// The loop variables, innermost last.
    variables: Vec<(String, i64)>,
    /// The named tensors that are being evaluated, outermost first.
    open: Vec<usize>,
    /// Whether this is an entry of a tensor, where `i` may be the imaginary unit, or an argument of a built-in.
    is_entry: bool,
    is_argument: bool,
    /// How often a value has depended on `on`, and on the clock.
    uses_of_on: usize,
    uses_of_clock: usize,
    depth: usize,
    items: usize,
    work: usize,
}

impl<'a> Evaluator<'a> {
    pub fn new(definitions: &'a Definitions) -> Self {
        Self { definitions, known: FxHashMap::default(), moving_corners: Vec::new() }
    }

    fn run<'r>(&'r mut self, wires: &'r dyn Wires, on: &[Mode], clock: Clock<'r>) -> Run<'a, 'r> {
        Run {
            evaluator: self,
            wires,
            clock,
            on: on.to_vec(),
            variables: Vec::new(),
            open: Vec::new(),
            is_entry: false,
            is_argument: false,
            uses_of_on: 0,
            uses_of_clock: 0,
            depth: 0,
            items: 0,
            work: 0,
        }
    }

    pub fn value(
        &mut self,
        expression: &Expression,
        wires: &dyn Wires,
        on: &[Mode],
        clock: Clock<'_>,
    ) -> Result<Sloped<Value>> {
        self.run(wires, on, clock).expression(expression)
    }

    /// The factors of a product from left to right, or else the one value. The slope of a whole product would be a sum of
    /// products, where each factor has a small one.
    pub fn multipliers(
        &mut self,
        expression: &Expression,
        wires: &dyn Wires,
        on: &[Mode],
        clock: Clock<'_>,
    ) -> Result<Vec<Multiplier>> {
        let (mut run, mut multipliers) = (self.run(wires, on, clock), Vec::new());
        run.add_multipliers_of(expression, &mut multipliers)?;
        Ok(multipliers)
    }

    /// The items of `… for i in range(n)`, or else the one value.
    pub fn items(
        &mut self,
        expression: &Expression,
        wires: &dyn Wires,
        on: &[Mode],
        clock: Clock<'_>,
    ) -> Result<Vec<Item>> {
        let text = expression.text().filter(|text| !self.definitions.has(text));
        let mut run = self.run(wires, on, clock);
        if let Some((text, Node { kind: Kind::List(item, clauses), .. })) =
            text.and_then(|text| Some((text, parse(text).ok()?)))
        {
            let mut items = Vec::new();
            run.for_each(text, &clauses, &mut |run| {
                let site = if let [(_, only)] = run.variables[..] { Some(only) } else { None };
                items.push(Item { value: run.node(text, &item)?, text: run.filled_in(&text[item.span.clone()]), site });
                Ok(())
            })?;
            return Ok(items);
        }
        Ok(vec![Item {
            value: run.expression(expression)?,
            text: expression.text().unwrap_or_default().into(),
            site: None,
        }])
    }

    /// A real number, which may be infinite.
    pub fn real(&mut self, expression: &Expression, wires: &dyn Wires) -> Result<Dual> {
        calls::dual(self.value(expression, wires, &[], Clock::Unknown)?)
    }

    /// With no wires to act on.
    pub fn tensor(&mut self, expression: &Expression, wires: &dyn Wires) -> Result<Sloped<Tensor>> {
        let value = self.value(expression, wires, &[], Clock::Unknown)?;
        let modes = value.value.modes();
        value.try_map(|value| value.tensor_on(&modes))
    }

    /// Finds the faults of named tensors that no step uses. One whose size comes from its use cannot be checked yet.
    pub fn check_definitions(&mut self, wires: &dyn Wires) -> Result<()> {
        for position in 0..self.definitions.tensors.len() {
            let mut run = self.run(wires, &[], Clock::Running);
            match run.named_tensor(position) {
                Err(error) if run.uses_of_on == 0 => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}

fn t_gate() -> Result<Sloped<Value>> {
    builtin("t", &[]).expect("it is a gate")?.try_map(|gate| Ok(Value::Tensor(gate)))
}

fn too_much(what: String) -> Error {
    Error::new(ErrorKind::TooLarge, what)
}

impl Run<'_, '_> {
    fn context(&mut self) -> Context<'_> {
        Context { on: &self.on, moving_corners: &mut self.evaluator.moving_corners }
    }

    fn add_multipliers_of(&mut self, expression: &Expression, multipliers: &mut Vec<Multiplier>) -> Result<()> {
        match expression.text().filter(|text| text.trim() != "t").and_then(|text| Some((text, parse(text).ok()?))) {
            Some((text, root)) => self.add_multipliers(text, &root, multipliers),
            None => self.expression(expression).map(|value| multipliers.push(Multiplier::Plain(value))),
        }
    }

    fn add_multipliers(&mut self, text: &str, node: &Node, multipliers: &mut Vec<Multiplier>) -> Result<()> {
        let definitions = self.evaluator.definitions;
        let named = definitions.tensor(&text[node.span.clone()]).filter(|position| !self.open.contains(position));
        match (&node.kind, named) {
            (_, Some(position)) => {
                self.open.push(position);
                self.add_multipliers_of(&definitions.tensors[position].1, multipliers)?;
                self.open.pop();
            }
            (Kind::Product(first, others), _) if others.iter().all(|other| other.0 == Multiplication::Times) => {
                for factor in [&**first].into_iter().chain(others.iter().map(|other| &other.1)) {
                    self.add_multipliers(text, factor, multipliers)?;
                }
            }
            (Kind::Call(name, arguments), _) if &text[name.clone()] == "exp" && arguments.len() == 1 => {
                let exponent = self.node(text, &arguments[0])?;
                multipliers.push(match exponent.value {
                    Value::Number(_) => Multiplier::Plain(self.node(text, node)?),
                    _ => Multiplier::Exponential(exponent),
                });
            }
            _ => multipliers.push(Multiplier::Plain(self.node(text, node)?)),
        }
        Ok(())
    }

    fn expression(&mut self, expression: &Expression) -> Result<Sloped<Value>> {
        match &expression.0 {
            Source::Tensor(tensor) => Ok(Value::from(tensor.clone()).into()),
            Source::Sloped(tensor) => Sloped::clone(tensor).try_map(|tensor| Ok(tensor.into())),
            Source::Text(text) => self.text(text),
            Source::Stack(parts) => self.stack(&[parts.len()], parts, |at| format!("item {}", at + 1)),
            Source::Entries { shape, entries } => {
                // Among numbers, a lone `t` is the clock.
                let as_a_number = |entry: &Expression| match entry.text().map(str::trim) {
                    Some("t") => "+t".into(),
                    _ => entry.clone(),
                };
                let entries: Vec<Expression> = entries.iter().map(as_a_number).collect();
                self.stack(shape, &entries, |at| format!("entry {:?}", unravel(at, shape)))
            }
        }
    }

    fn stack(
        &mut self,
        shape: &[usize],
        parts: &[Expression],
        place: impl Fn(usize) -> String,
    ) -> Result<Sloped<Value>> {
        self.go_deeper()?;
        let was_entry = std::mem::replace(&mut self.is_entry, true);
        let part = |(at, part): (usize, &Expression)| self.expression(part).map_err(|error| error.at(place(at)));
        let values: Vec<_> = parts.iter().enumerate().map(part).collect::<Result<_>>()?;
        (self.is_entry, self.depth) = (was_entry, self.depth - 1);
        Sloped::stacked(shape, &values)
    }

    /// A whole string.
    fn text(&mut self, text: &Arc<str>) -> Result<Sloped<Value>> {
        if let Some(value) = self.defined(text)? {
            return Ok(value);
        }
        // Within a named tensor that name means something else, and so does `i` within an entry.
        let may_be_shared = self.open.is_empty() && !self.is_entry;
        let keys = [None, Some(self.on.clone())].map(|on| (Arc::clone(text), on));
        if let Some(known) = keys.iter().find_map(|key| self.evaluator.known.get(key)).filter(|_| may_be_shared) {
            return Ok(known.clone());
        }
        let before = (self.uses_of_on, self.uses_of_clock);
        let root = parse(text)?;
        let value = if text.trim() == "t" && !self.evaluator.definitions.has("t") {
            t_gate()?
        } else {
            self.node(text, &root)?
        };
        if may_be_shared && self.uses_of_clock == before.1 {
            let [anywhere, here] = keys;
            let is_anywhere = self.uses_of_on == before.0 && matches!(value.value, Value::Tensor(_) | Value::Number(_));
            self.evaluator.known.insert(if is_anywhere { anywhere } else { here }, value.clone());
        }
        Ok(value)
    }

    fn go_deeper(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > 2 * DEEPEST {
            Err(too_much(format!("this nests deeper than the limit of {DEEPEST} levels")))
        } else {
            Ok(())
        }
    }

    fn node(&mut self, text: &str, node: &Node) -> Result<Sloped<Value>> {
        /// In entries of matrices made: some seconds.
        const MOST_WORK: usize = 500_000_000;
        const PER_NODE: usize = 50;
        let value = self.go_deeper().and_then(|()| self.unlocated(text, node)).and_then(|value| {
            self.work += PER_NODE + if matches!(node.kind, Kind::Name) { 0 } else { value.value.size() };
            if self.work > MOST_WORK {
                Err(too_much("this expression is past the limit on the work of reading it".into()))
            } else {
                Ok(value)
            }
        });
        self.depth -= 1;
        value.map_err(|error| error.pointing_at(text, node.span.clone()))
    }

    fn unlocated(&mut self, text: &str, node: &Node) -> Result<Sloped<Value>> {
        match &node.kind {
            Kind::Number(number) => Ok(Sloped::number(*number)),
            Kind::Name => self.name(text, &text[node.span.clone()]),
            Kind::Negative(inner) => Sloped::number(-C64::ONE).times(self.node(text, inner)?, &self.on),
            Kind::Sum(terms) => {
                let terms = terms.iter().map(|term| self.node(text, term)).collect::<Result<_>>()?;
                self.sum(terms)
            }
            Kind::Product(first, others) => {
                others.iter().try_fold(self.node(text, first)?, |so_far, (operation, next)| {
                    let value = self.node(text, next)?;
                    match operation {
                        Multiplication::Times => so_far.times(value, &self.on),
                        _ => self.context().divide(*operation, so_far, value),
                    }
                    .map_err(|error| error.pointing_at(text, next.span.clone()))
                })
            }
            Kind::Power(base, power) => calls::power(self.node(text, base)?, self.node(text, power)?, &self.on),
            Kind::Call(name, arguments) => self.call(text, name.clone(), arguments),
            Kind::Index(base, indices) => self.index(text, base, indices),
            Kind::List(..) => {
                let error = Error::new(ErrorKind::Format, "a list can stand only in `jumps` and among observables");
                Err(error.advise("add it up with `sum(…)`"))
            }
        }
    }

    /// Numbers are added from the left, as in Python. The rest go in pairs, which keeps long sums quick and shallow.
    fn sum(&self, mut values: Vec<Sloped<Value>>) -> Result<Sloped<Value>> {
        if values.iter().all(|value| matches!(value.value, Value::Number(Envelope::Constant(_)))) {
            return values.into_iter().try_fold(Sloped::number(C64::ZERO), |sum, next| sum.plus(next, &self.on));
        }
        while values.len() > 1 {
            let mut left = std::mem::take(&mut values).into_iter();
            while let Some(first) = left.next() {
                values.push(match left.next() {
                    Some(second) => first.plus(second, &self.on)?,
                    None => first,
                });
            }
        }
        Ok(values.swap_remove(0))
    }

    fn call(&mut self, text: &str, name: Range<usize>, arguments: &[Node]) -> Result<Sloped<Value>> {
        let (span, name) = (name.clone(), &text[name]);
        if let ("sum", [Node { kind: Kind::List(item, clauses), .. }]) = (name, arguments) {
            let mut terms = Vec::new();
            self.for_each(text, clauses, &mut |run| run.node(text, item).map(|term| terms.push(term)))?;
            return self.sum(terms);
        }
        let is_function = FUNCTION_NAMES.contains(&name);
        let was_argument = self.is_argument;
        self.is_argument |= !is_function;
        let sampled = arguments.first().filter(|_| calls::is_of_samples(name)).map(|list| &text[list.span.clone()]);
        let sampled = sampled
            .and_then(|list| self.evaluator.definitions.parameter(list).filter(|_| self.variable(list).is_none()));
        let mut values = Vec::from_iter(sampled.map(|list| Value::from(list.value.clone()).into()));
        for argument in &arguments[values.len()..] {
            values.push(self.node(text, argument)?);
        }
        self.is_argument = was_argument;
        if is_function {
            return self.context().call(name, values, sampled.and_then(|list| list.first_entry));
        }
        let numbers =
            values.into_iter().map(|value| value.try_map(|value| calls::number(&value))).collect::<Result<Vec<_>>>()?;
        let is_whole_text = text.trim_start().starts_with(name) && text.trim_end().ends_with(')');
        self.built_in(name, &numbers, is_whole_text).map_err(|error| match error.kind() {
            ErrorKind::UnknownName => error.pointing_at(text, span),
            _ => error,
        })
    }
}
