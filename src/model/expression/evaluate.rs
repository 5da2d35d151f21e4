//! From an expression to its value: names, wires, indices and lists.

use std::ops::Range;
use std::sync::Arc;

use logos::Logos;
use rustc_hash::FxHashMap;

use super::calls::{self, FUNCTION_NAMES};
use super::definitions::Definitions;
use super::sized::{self, sized};
use super::source::{Expression, Source};
use super::syntax::{Clause, DEEPEST, Kind, Multiplication, Node, Token, parse};
use super::value::Value;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::builtin::{builtin, builtin_names};
use crate::operator::{Envelope, MOST_TERMS, Mode, dimension_of};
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
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Clock {
    Running,
    At(f64),
    /// It has no one value here.
    Unknown,
}

/// One of the values that an expression lists.
pub(crate) struct Item {
    pub value: Value,
    /// Its text, with the values of the loop variables filled in.
    pub text: String,
    /// The value of the loop variable, if there is just one.
    pub site: Option<i64>,
}

pub(crate) struct Evaluator<'a> {
    definitions: &'a Definitions,
    /// The values of whole texts, so that equal ones share their entries. Those that used `on` have it in their key.
    known: FxHashMap<(Arc<str>, Option<Vec<Mode>>), Value>,
}

/// The evaluation of one expression.
struct Run<'a, 'r> {
    evaluator: &'r mut Evaluator<'a>,
    wires: &'r dyn Wires,
    clock: Clock,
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
        Self { definitions, known: FxHashMap::default() }
    }

    fn run<'r>(&'r mut self, wires: &'r dyn Wires, on: &[Mode], clock: Clock) -> Run<'a, 'r> {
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

    pub fn value(&mut self, expression: &Expression, wires: &dyn Wires, on: &[Mode], clock: Clock) -> Result<Value> {
        self.run(wires, on, clock).expression(expression)
    }

    /// The items of `… for i in range(n)`, or else the one value.
    pub fn items(
        &mut self,
        expression: &Expression,
        wires: &dyn Wires,
        on: &[Mode],
        clock: Clock,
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
    pub fn real(&mut self, expression: &Expression, wires: &dyn Wires) -> Result<f64> {
        calls::real(&self.value(expression, wires, &[], Clock::Unknown)?)
    }

    /// With no wires to act on.
    pub fn tensor(&mut self, expression: &Expression, wires: &dyn Wires) -> Result<Tensor> {
        let value = self.value(expression, wires, &[], Clock::Unknown)?;
        value.tensor_on(&value.modes())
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

fn too_much(what: String) -> Error {
    Error::new(ErrorKind::TooLarge, what)
}

impl Run<'_, '_> {
    fn expression(&mut self, expression: &Expression) -> Result<Value> {
        match &expression.0 {
            Source::Tensor(tensor) => Ok(tensor.clone().into()),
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

    fn stack(&mut self, shape: &[usize], parts: &[Expression], place: impl Fn(usize) -> String) -> Result<Value> {
        self.go_deeper()?;
        let was_entry = std::mem::replace(&mut self.is_entry, true);
        let part = |(at, part): (usize, &Expression)| self.expression(part).map_err(|error| error.at(place(at)));
        let values: Vec<Value> = parts.iter().enumerate().map(part).collect::<Result<_>>()?;
        (self.is_entry, self.depth) = (was_entry, self.depth - 1);
        // Rows of numbers that vary are one matrix.
        let row_of = |value: &Value| {
            if let Value::Stack(shape, row) = value { Some((shape.clone(), Arc::clone(row))) } else { None }
        };
        let stack = match values.iter().map(row_of).collect::<Option<Vec<_>>>() {
            Some(rows) if !rows.is_empty() && rows.iter().all(|row| row.0 == rows[0].0) => {
                Value::Stack([shape, &rows[0].0].concat(), rows.iter().flat_map(|row| row.1.iter().cloned()).collect())
            }
            _ => Value::Stack(shape.to_vec(), values.into()),
        };
        if stack.is_bare() && !stack.depends_on_time() { stack.tensor_on(&[]).map(Value::Tensor) } else { Ok(stack) }
    }

    /// A whole string.
    fn text(&mut self, text: &Arc<str>) -> Result<Value> {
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
            builtin("t", &[]).expect("it is a gate")?.into()
        } else {
            self.node(text, &root)?
        };
        if may_be_shared && self.uses_of_clock == before.1 {
            let [anywhere, here] = keys;
            let is_anywhere = self.uses_of_on == before.0 && matches!(value, Value::Tensor(_) | Value::Number(_));
            self.evaluator.known.insert(if is_anywhere { anywhere } else { here }, value.clone());
        }
        Ok(value)
    }

    /// A parameter or a named tensor. Within its own definition, a name is the built-in that it hides.
    fn defined(&mut self, name: &str) -> Result<Option<Value>> {
        let definitions = self.evaluator.definitions;
        if let Some(value) = definitions.parameter(name) {
            return Ok(Some(value.clone().into()));
        }
        let position = definitions.tensor(name).filter(|position| self.open.last() != Some(position));
        position.map(|position| self.named_tensor(position)).transpose()
    }

    fn named_tensor(&mut self, position: usize) -> Result<Value> {
        let (name, expression) = &self.evaluator.definitions.tensors[position];
        if self.open.contains(&position) {
            return Err(Error::new(ErrorKind::Format, "its names lead round in a circle"));
        }
        let key = (Arc::from(&**name), None);
        if let Some(known) = self.evaluator.known.get(&key) {
            return Ok(known.clone());
        }
        self.go_deeper()?;
        self.open.push(position);
        let (variables, before) = (std::mem::take(&mut self.variables), (self.uses_of_on, self.uses_of_clock));
        let context = (std::mem::take(&mut self.is_entry), std::mem::take(&mut self.is_argument));
        let value = self.expression(expression).map_err(|error| error.at(format!("`tensors`, `{name}`")))?;
        (self.variables, (self.is_entry, self.is_argument), self.depth) = (variables, context, self.depth - 1);
        self.open.pop();
        if before == (self.uses_of_on, self.uses_of_clock) && matches!(value, Value::Tensor(_) | Value::Number(_)) {
            self.evaluator.known.insert(key, value.clone());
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

    fn node(&mut self, text: &str, node: &Node) -> Result<Value> {
        /// In entries of matrices made: some seconds.
        const MOST_WORK: usize = 500_000_000;
        const PER_NODE: usize = 50;
        let value = self.go_deeper().and_then(|()| self.unlocated(text, node)).and_then(|value| {
            self.work += PER_NODE + if matches!(node.kind, Kind::Name) { 0 } else { value.size() };
            if self.work > MOST_WORK {
                Err(too_much("this expression is past the limit on the work of reading it".into()))
            } else {
                Ok(value)
            }
        });
        self.depth -= 1;
        value.map_err(|error| error.pointing_at(text, node.span.clone()))
    }

    fn unlocated(&mut self, text: &str, node: &Node) -> Result<Value> {
        match &node.kind {
            Kind::Number(number) => Ok((*number).into()),
            Kind::Name => self.name(text, &text[node.span.clone()]),
            Kind::Negative(inner) => Value::from(-C64::ONE).times(self.node(text, inner)?, &self.on),
            Kind::Sum(terms) => {
                let terms = terms.iter().map(|term| self.node(text, term)).collect::<Result<_>>()?;
                self.sum(terms)
            }
            Kind::Product(first, others) => {
                others.iter().try_fold(self.node(text, first)?, |so_far, (operation, next)| {
                    let value = self.node(text, next)?;
                    match operation {
                        Multiplication::Times => so_far.times(value, &self.on),
                        _ => calls::divide(*operation, so_far, value, &self.on),
                    }
                    .map_err(|error| error.pointing_at(text, next.span.clone()))
                })
            }
            Kind::Power(base, power) => calls::power(self.node(text, base)?, &self.node(text, power)?, &self.on),
            Kind::Call(name, arguments) => self.call(text, name.clone(), arguments),
            Kind::Index(base, indices) => self.index(text, base, indices),
            Kind::List(..) => {
                let error = Error::new(ErrorKind::Format, "a list can stand only in `jumps` and among observables");
                Err(error.advise("add it up with `sum(…)`"))
            }
        }
    }

    /// Numbers are added from the left, as in Python. The rest go in pairs, which keeps long sums quick and shallow.
    fn sum(&self, mut values: Vec<Value>) -> Result<Value> {
        if values.iter().all(|value| matches!(value, Value::Number(Envelope::Constant(_)))) {
            return values.into_iter().try_fold(C64::ZERO.into(), |sum: Value, next| sum.plus(next, &self.on));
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

    fn variable(&self, name: &str) -> Option<i64> {
        self.variables.iter().rfind(|(own, _)| own == name).map(|(_, value)| *value)
    }

    fn name(&mut self, text: &str, name: &str) -> Result<Value> {
        if let Some(value) = self.variable(name) {
            return Ok(C64::from(value as f64).into());
        }
        let constant = match &*name.to_lowercase() {
            _ if matches!(name, "pi" | "π") => Some(std::f64::consts::PI),
            "inf" | "infinity" => Some(f64::INFINITY),
            _ => None,
        };
        // A Markov chain may call its start `pi`, and still turn by `rx(pi/2)`.
        let is_constant =
            constant.is_some() && self.is_argument && self.evaluator.definitions.parameter(name).is_none();
        if let Some(value) = if is_constant { None } else { self.defined(name)? } {
            return Ok(value);
        }
        if let Some(constant) = constant {
            return Ok(C64::from(constant).into());
        }
        match name {
            "t" => self.clock(),
            "i" | "j" | "J" if self.is_entry => Ok(C64::I.into()),
            _ => self.built_in(name, &[], text.trim() == name),
        }
    }

    fn clock(&mut self) -> Result<Value> {
        self.uses_of_clock += 1;
        match self.clock {
            Clock::Running => Ok(Value::Number(Envelope::Clock)),
            Clock::At(time) => Ok(C64::from(time).into()),
            Clock::Unknown => {
                let error = Error::new(ErrorKind::Unsupported, "the clock `t` has no one value here");
                Err(error.advise("within a repeat, only Hamiltonians and jump operators may use it; the gate is `T`"))
            }
        }
    }

    fn built_in(&mut self, name: &str, arguments: &[C64], is_whole_text: bool) -> Result<Value> {
        let of_sized = sized::OPERATORS.iter().map(|&name| (name, 0)).chain(sized::FUNCTIONS).find(|own| own.0 == name);
        if let Some((_, count)) = of_sized {
            calls::ensure_argument_count(name, count, arguments.len())?;
            self.uses_of_on += 1;
            if self.on.is_empty() {
                let error =
                    Error::new(ErrorKind::Shape, format!("`{name}` takes its size from its wire, and has none"));
                return Err(error.advise("name the wire in brackets after it, or in `on`"));
            }
            return sized(name, arguments, dimension_of(&self.on) as usize).map(Value::Tensor);
        }
        let reals = arguments.iter().map(|&argument| calls::real(&argument.into())).collect::<Result<Vec<_>>>()?;
        builtin(name, &reals).map_or_else(|| Err(self.unknown(name, is_whole_text)), |tensor| tensor.map(Value::Tensor))
    }

    fn unknown(&self, name: &str, is_whole_text: bool) -> Error {
        if FUNCTION_NAMES.contains(&name) {
            return Error::new(
                ErrorKind::Format,
                format!("`{name}` is a function, and needs its arguments in parentheses"),
            );
        }
        let own = self.variables.iter().map(|(name, _)| &**name).chain(self.evaluator.definitions.names());
        let sized = sized::OPERATORS.into_iter().chain(sized::FUNCTIONS.map(|function| function.0));
        let known = own.chain(builtin_names()).chain(sized).chain(FUNCTION_NAMES).chain(["pi"]);
        let error = Error::unknown(if is_whole_text && !self.is_entry { "tensor" } else { "name" }, name, known);
        match name {
            _ if self.wires.modes_named(name).is_ok() => {
                error.advise(format!("`{name}` is a wire, which stands in brackets, as in `Z[{name}]`"))
            }
            "i" | "j" if !is_whole_text => error.advise("the imaginary unit is `1j`"),
            _ => error,
        }
    }

    fn call(&mut self, text: &str, name: Range<usize>, arguments: &[Node]) -> Result<Value> {
        let (span, name) = (name.clone(), &text[name]);
        if let ("sum", [Node { kind: Kind::List(item, clauses), .. }]) = (name, arguments) {
            let mut terms = Vec::new();
            self.for_each(text, clauses, &mut |run| run.node(text, item).map(|term| terms.push(term)))?;
            return self.sum(terms);
        }
        let is_function = FUNCTION_NAMES.contains(&name);
        let was_argument = self.is_argument;
        self.is_argument |= !is_function;
        let values = arguments.iter().map(|argument| self.node(text, argument)).collect::<Result<Vec<_>>>()?;
        self.is_argument = was_argument;
        if is_function {
            return calls::call(name, values, &self.on);
        }
        let numbers = values.iter().map(calls::number).collect::<Result<Vec<_>>>()?;
        let is_whole_text = text.trim_start().starts_with(name) && text.trim_end().ends_with(')');
        self.built_in(name, &numbers, is_whole_text).map_err(|error| match error.kind() {
            ErrorKind::UnknownName => error.pointing_at(text, span),
            _ => error,
        })
    }

    /// An entry of a list, or a tensor on some wires.
    fn index(&mut self, text: &str, base: &Node, indices: &[Node]) -> Result<Value> {
        let name = matches!(base.kind, Kind::Name)
            .then(|| &text[base.span.clone()])
            .filter(|name| self.variable(name).is_none());
        let definitions = self.evaluator.definitions;
        let modes = indices
            .iter()
            .map(|index| self.modes(text, index).map_err(|error| error.pointing_at(text, index.span.clone())));
        let modes = modes.collect::<Result<Vec<_>>>().map(|modes| modes.concat());
        let list = name.and_then(|name| match definitions.tensor(name).map(|at| &definitions.tensors[at].1.0) {
            Some(Source::Tensor(tensor)) if modes.is_err() && tensor.shape().len() == 1 => Some(tensor),
            _ => definitions.parameter(name),
        });
        if let Some(list) = list {
            let (&[length], [index]) = (list.shape(), indices) else {
                return Err(Error::new(ErrorKind::Shape, "only a list takes an index, and then just one"));
            };
            let position = calls::position(calls::whole(&self.node(text, index)?)?, length)?;
            return Ok(list.unscaled().entries()[position].into());
        }
        let modes = modes?;
        if (1..modes.len()).any(|at| modes[..at].contains(&modes[at])) {
            return Err(Error::new(ErrorKind::InvalidModel, "this names one wire twice"));
        }
        let (outer, uses) = (std::mem::replace(&mut self.on, modes.clone()), self.uses_of_on);
        let value = match name {
            Some("t") if !definitions.has("t") => builtin("t", &[]).expect("it is a gate").map(Value::Tensor),
            _ => self.node(text, base),
        };
        (self.on, self.uses_of_on) = (outer, uses);
        value?.placed(&modes).map_err(|error| error.at(format!("`{}`", excerpt(&text[base.span.clone()]))))
    }

    /// Inside brackets a name is a wire, whatever else has that name.
    fn modes(&mut self, text: &str, node: &Node) -> Result<Vec<Mode>> {
        match &node.kind {
            Kind::Name => self.wires.modes_named(&text[node.span.clone()]),
            Kind::Index(array, indices) if matches!(array.kind, Kind::Name) && indices.len() == 1 => {
                let (array, index) = (&text[array.span.clone()], calls::whole(&self.node(text, &indices[0])?)?);
                let named = |index| self.wires.modes_named(&format!("{array}[{index}]"));
                named(index).or_else(|error| match self.wires.modes_named(array) {
                    Ok(all) => named(calls::position(index, all.len())? as i64),
                    Err(_) => Err(error),
                })
            }
            _ => Err(Error::new(ErrorKind::Format, "expected the name of a wire")
                .advise("an array's wires are `s[0]`, `s[1]`, …")),
        }
    }

    /// Calls `visit` with each value of the loop variables.
    fn for_each(
        &mut self,
        text: &str,
        clauses: &[Clause],
        visit: &mut dyn FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let Some((Clause { name, values }, inner)) = clauses.split_first() else { return visit(self) };
        let [start, count, step] =
            self.range(text, values).map_err(|error| error.pointing_at(text, values.span.clone()))?;
        for value in (0..count).map(|at| start + at * step) {
            self.variables.push((text[name.clone()].to_owned(), value));
            self.for_each(text, inner, visit)?;
            self.variables.pop();
        }
        Ok(())
    }

    /// The first value, how many there are, and the step.
    fn range(&mut self, text: &str, node: &Node) -> Result<[i64; 3]> {
        let arguments = match &node.kind {
            Kind::Call(name, arguments) if &text[name.clone()] == "range" => &arguments[..],
            _ => &[],
        };
        let numbers =
            arguments.iter().map(|argument| calls::whole(&self.node(text, argument)?)).collect::<Result<Vec<_>>>()?;
        let (start, end, step) = match numbers[..] {
            [end] => (0, end, 1),
            [start, end] => (start, end, 1),
            [start, end, step] if step != 0 => (start, end, step),
            _ => {
                return Err(Error::new(
                    ErrorKind::Format,
                    "expected `range(end)`, `range(start, end)` or `range(start, end, step)`",
                ));
            }
        };
        let count = ((end - start + step - step.signum()) / step).max(0);
        self.items = self.items.saturating_add(count as usize);
        if self.items > MOST_TERMS {
            return Err(too_much(format!(
                "its ranges have {} values together, and the limit is {MOST_TERMS}",
                self.items
            )));
        }
        Ok([start, count, step])
    }

    fn filled_in(&self, text: &str) -> String {
        let (mut filled, mut done) = (String::new(), 0);
        for (_, span) in Token::lexer(text).spanned() {
            if let Some(value) = self.variable(&text[span.clone()]) {
                filled += &text[done..span.start];
                filled += &value.to_string();
                done = span.end;
            }
        }
        filled + &text[done..]
    }
}
