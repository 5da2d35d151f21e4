//! Arrays. Each element is a variable of its own, which slices and subroutines share.

use std::cell::RefCell;
use std::rc::Rc;

use super::budget::{MOST_WIDTH, ensure_within};
use super::evaluate::Picked;
use super::execute::Interpreter;
use super::logic::Bit;
use super::scope::{Array, Symbol, Variable};
use super::source::{Fault, Outcome};
use super::syntax::{Declaration, Expression, ExpressionKind, Indices, Initial, Shape};
use super::value::{Base, Value, needs_constant};
use super::word::Word;
use crate::error::{Error, ErrorKind};
use crate::formats::malformed;

fn wrong_shape(found: &[usize], wanted: &[usize]) -> Fault {
    Error::new(ErrorKind::Shape, format!("the array has shape {found:?}, and needs {wanted:?}")).into()
}

fn each_axis(indices: &Indices) -> &[Indices] {
    if let Indices::Several(axes) = indices { axes } else { std::slice::from_ref(indices) }
}

impl Array {
    /// What lies at some positions along an axis, which goes unless it is `kept`.
    fn part(&self, axis: usize, positions: &[usize], kept: bool) -> Self {
        let [before, after] = [&self.shape[..axis], &self.shape[axis + 1..]];
        let (length, run) = (self.shape[axis], after.iter().product::<usize>());
        let starts = (0..before.iter().product())
            .flat_map(|outer: usize| positions.iter().map(move |at| (outer * length + at) * run));
        let elements = starts.flat_map(|start| &self.elements[start..start + run]).cloned().collect();
        let shape = [before, &[positions.len()][..usize::from(kept)], after].concat();
        Self { shape, elements, constant: self.constant }
    }
}

impl Interpreter<'_> {
    pub fn new_array(&mut self, declaration: &Declaration, shape: &Shape, size: Option<usize>) -> Outcome<Array> {
        let (Shape::Lengths(lengths), base) = (shape, declaration.of.base) else {
            return Err(malformed("only the parameter of a subroutine may have `#dim`").into());
        };
        let shape = lengths.iter().map(|length| self.count(length)).collect::<Outcome<Vec<_>>>()?;
        ensure_within(
            shape.iter().fold(1, |count, &length| length.max(1).saturating_mul(count)),
            MOST_WIDTH,
            "elements",
        )?;
        let count: usize = shape.iter().product();
        self.circuit.spend(count.saturating_mul(size.unwrap_or(1).max(1)))?;
        let values = match &declaration.initial {
            Initial::Zero => vec![Value::Integer(0); count],
            Initial::Input => self.input(declaration, size, &shape)?,
            Initial::Value(source) => self.values_of(source, &shape, base)?,
            Initial::Measurement(_) => return Err(malformed("a measurement gives bits, and not an array").into()),
        };
        let element = |value: &Value| {
            let value = value.convert(base, size, &mut self.circuit.logic)?;
            Ok(Rc::new(RefCell::new(Variable::new(base, size, false, value))))
        };
        Ok(Array {
            shape,
            elements: values.iter().map(element).collect::<Outcome<_>>()?,
            constant: declaration.constant,
        })
    }

    pub fn passed_array(&mut self, parameter: &Declaration, array: Array) -> Outcome<Array> {
        let wanted = match &parameter.shape {
            Some(Shape::Lengths(lengths)) => lengths.iter().map(|length| self.count(length)).collect::<Outcome<_>>()?,
            Some(Shape::Rank(rank)) if self.count(rank)? != array.shape.len() => {
                return Err(
                    malformed(format!("the array has {} axes, which is not its `#dim`", array.shape.len())).into()
                );
            }
            _ => array.shape.clone(),
        };
        if wanted != array.shape {
            return Err(wrong_shape(&array.shape, &wanted));
        }
        Ok(Array { constant: array.constant || parameter.constant, ..array })
    }

    /// The number of axes, if the expression is an array or a part of one. An element has none.
    pub fn rank(&mut self, expression: &Expression) -> Option<usize> {
        match &expression.kind {
            ExpressionKind::Name(name) => match self.scopes.get(name)? {
                Symbol::Array(array) => Some(array.shape.len()),
                _ => None,
            },
            ExpressionKind::Index(base, indices) => {
                let single = each_axis(indices).iter().filter(|axis| matches!(axis, Indices::One(_))).count();
                self.rank(base).filter(|&rank| rank > 0).map(|rank| rank.saturating_sub(single))
            }
            ExpressionKind::Joined(parts) => self.rank(parts.first()?).filter(|&rank| rank > 0),
            _ => None,
        }
    }

    /// What an expression may refer to, each with the condition on measured indices under which it does.
    fn alternatives(&mut self, expression: &Expression) -> Outcome<Vec<(Bit, Array)>> {
        let no_array = || expression.span.blame(malformed("expected an array"));
        match &expression.kind {
            ExpressionKind::Name(name) => match self.scopes.get(name) {
                Some(Symbol::Array(array)) => Ok(vec![(Bit::TRUE, array.clone())]),
                Some(_) => Err(no_array()),
                None => Err(expression.span.blame(self.scopes.unknown(name))),
            },
            ExpressionKind::Index(base, indices) => {
                let (mut all, mut axis) = (self.alternatives(base)?, 0);
                for indices in each_axis(indices) {
                    all = self.indexed(&all, axis, indices).map_err(|fault| expression.span.blame(fault))?;
                    axis += usize::from(!matches!(indices, Indices::One(_)));
                }
                Ok(all)
            }
            ExpressionKind::Joined(parts) => {
                let mut joined = self.array(parts.first().ok_or_else(no_array)?)?;
                for part in &parts[1..] {
                    let Array { shape, elements, constant } = self.array(part)?;
                    if shape[1..] != joined.shape[1..] {
                        return Err(part.span.blame(wrong_shape(&shape, &[&shape[..1], &joined.shape[1..]].concat())));
                    }
                    self.circuit.spend(joined.elements.len() + elements.len())?;
                    joined.shape[0] += shape[0];
                    joined.elements = [joined.elements, elements].concat().into();
                    joined.constant |= constant;
                }
                Ok(vec![(Bit::TRUE, joined)])
            }
            _ => Err(no_array()),
        }
    }

    fn indexed(&mut self, all: &[(Bit, Array)], axis: usize, indices: &Indices) -> Outcome<Vec<(Bit, Array)>> {
        let shape = &all[0].1.shape;
        let length = *shape.get(axis).ok_or_else(|| malformed("the array has fewer axes than indices"))?;
        let picks: Vec<(Bit, Vec<usize>)> = match self.pick(indices, length)? {
            Picked::Known(positions) => vec![(Bit::TRUE, positions)],
            Picked::Measured(index) => {
                self.circuit.spend(length.saturating_mul(8 * index.width()))?;
                let logic = &mut self.circuit.logic;
                let pick = |at: usize| {
                    let [forward, backward] =
                        [0, length].map(|end| index.equals(&Word::from(at as i128 - end as i128), logic));
                    (logic.or(forward, backward), vec![at])
                };
                (0..length).map(pick).collect()
            }
        };
        let (each, mut parts) = (all[0].1.elements.len() / length.max(1), Vec::new());
        for ((outer, array), (inner, positions)) in all.iter().flat_map(|own| picks.iter().map(move |pick| (own, pick)))
        {
            self.circuit.spend(1 + each.saturating_mul(positions.len()))?;
            let condition = self.circuit.logic.and(*outer, *inner);
            if condition != Bit::FALSE {
                parts.push((condition, array.part(axis, positions, !matches!(indices, Indices::One(_)))));
            }
        }
        if parts.is_empty() { Err(malformed("the index is outside the array").into()) } else { Ok(parts) }
    }

    /// One with at least one axis.
    pub fn array(&mut self, expression: &Expression) -> Outcome<Array> {
        match &self.alternatives(expression)?[..] {
            [(_, array)] if array.shape.is_empty() => Err(expression.span.blame(malformed("expected an array"))),
            [(_, array)] => Ok(array.clone()),
            _ => Err(expression.span.blame(needs_constant())),
        }
    }

    pub fn read_elements(&mut self, array: &Array) -> Outcome<Vec<Value>> {
        self.circuit.spend(array.elements.len())?;
        let read = |element: &Rc<RefCell<Variable>>| {
            Ok(element.borrow().read(self.circuit.guard, &self.circuit.logic)?.clone())
        };
        array.elements.iter().map(read).collect()
    }

    /// Of an expression with no axes.
    pub fn read_element(&mut self, expression: &Expression) -> Outcome<Value> {
        let mut found: Option<Value> = None;
        for (condition, element) in self.alternatives(expression)? {
            let own = self.read_elements(&element)?.remove(0);
            let either =
                found.map(|other| own.or_else(condition, &other, &mut self.circuit.logic).ok_or_else(needs_constant));
            found = Some(either.unwrap_or(Ok(own))?);
        }
        Ok(found.expect("there is an alternative"))
    }

    /// The values for an array of this shape and type, in row-major order.
    fn values_of(&mut self, source: &Expression, shape: &[usize], base: Base) -> Outcome<Vec<Value>> {
        match (&source.kind, shape) {
            (_, []) => Ok(vec![self.evaluate_for(base, source)?]),
            (ExpressionKind::List(items), [length, inner @ ..]) if items.len() == *length => {
                Ok(items.iter().map(|item| self.values_of(item, inner, base)).collect::<Outcome<Vec<_>>>()?.concat())
            }
            (ExpressionKind::List(items), _) => Err(source.span.blame(wrong_shape(&[items.len()], &shape[..1]))),
            _ => match self.array(source)? {
                array if array.shape == shape => self.read_elements(&array),
                array => Err(source.span.blame(wrong_shape(&array.shape, shape))),
            },
        }
    }

    pub fn assign_array(&mut self, target: &Expression, source: &Expression) -> Outcome<()> {
        let array = self.array(target)?;
        let base = array.elements.first().map_or(Base::Int, |element| element.borrow().base);
        let values = self.values_of(source, &array.shape, base)?;
        self.write_elements(&array, &values, self.circuit.guard)
    }

    pub fn write_element(&mut self, target: &Expression, value: &Value) -> Outcome<()> {
        self.alternatives(target)?.iter().try_for_each(|(condition, element)| {
            let guard = self.circuit.logic.narrow(self.circuit.guard, *condition);
            self.write_elements(element, std::slice::from_ref(value), guard)
        })
    }

    fn write_elements(&mut self, array: &Array, values: &[Value], guard: Bit) -> Outcome<()> {
        if array.constant {
            return Err(malformed("this array cannot be assigned to").into());
        }
        for (element, value) in array.elements.iter().zip(values) {
            self.circuit.spend(element.borrow().size.unwrap_or(1))?;
            element.borrow_mut().write(value, guard, &mut self.circuit.logic)?;
        }
        Ok(())
    }

    /// `sizeof(array)` or `sizeof(array, axis)`.
    pub fn length_of(&mut self, arguments: &[Expression]) -> Outcome<Value> {
        let (array, axis) = match arguments {
            [array] => (self.array(array)?, 0),
            [array, axis] => (self.array(array)?, self.count(axis)?),
            _ => return Err(malformed("`sizeof` takes an array, and perhaps an axis").into()),
        };
        let length = array.shape.get(axis).ok_or_else(|| malformed(format!("the array has no axis {axis}")))?;
        Ok(Value::Integer(*length as i128))
    }
}
