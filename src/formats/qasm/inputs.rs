//! The values that a user gives to a program's `input` variables.

use super::execute::Interpreter;
use super::parse::integer;
use super::syntax::Declaration;
use super::value::{Base, DEFAULT_WIDTH, Value};
use super::word::{Format, Word};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::formats::excerpt;
use crate::model::Parameter;
use crate::operator::Dual;

impl Interpreter<'_> {
    /// One for each element. Real ones become parameters of the model.
    pub fn input(&mut self, declaration: &Declaration, size: Option<usize>, shape: &[usize]) -> Result<Vec<Value>> {
        self.ensure_global("`input`")?;
        let (name, base) = (&declaration.name.text, declaration.of.base);
        self.declared_inputs.push(name.clone());
        let refuse = |cause: String| Error::new(ErrorKind::InvalidModel, format!("the input `{name}` {cause}"));
        let Some(given) = self.options.input_named(name) else {
            return Err(refuse("has no value".into()).advise("give it one").remedy(Remedy::InputValue));
        };
        let tensor = given.value.unscaled().to_dense()?;
        if tensor.shape() != shape || tensor.entries().iter().any(|entry| entry.im != 0.0) {
            let wanted =
                if shape.is_empty() { "one real number".into() } else { format!("real numbers of shape {shape:?}") };
            return Err(refuse(format!("takes {wanted}")));
        }
        let numbers = tensor.entries().iter().map(|entry| entry.re);
        if let Base::Float | Base::Angle = base {
            if let Some(number) = numbers.clone().find(|number| !number.is_finite()) {
                return Err(refuse(format!("cannot be {number}")));
            }
            let first_entry = self.options.first_entry_of(name);
            let parameter = Parameter { first_entry, ..Parameter::new(&**name, tensor.clone()) };
            if parameter.check().is_ok() && self.parameters.iter().all(|other| other.name != parameter.name) {
                self.parameters.push(parameter);
            }
            let real = |(at, number)| Value::Real(Dual::of_parameter(number, first_entry.map(|first| first + at)));
            return Ok(numbers.enumerate().map(real).collect());
        }
        let default = if let Base::Int | Base::Uint = base { DEFAULT_WIDTH } else { 1 };
        let format = Format { width: size.unwrap_or(default), signed: base == Base::Int };
        let whole = |number: f64| {
            let (text, logic) = (given.text.as_deref(), &mut self.circuit.logic);
            let shown = text.map_or_else(|| number.to_string(), excerpt);
            let spelt = text.and_then(|text| spelt(text, format.width, base)).map(|value| value.word(logic));
            let word = spelt.unwrap_or_else(|| Value::Real(number.into()).word(logic));
            let word = word.map_err(|_| refuse(format!("cannot be {shown}")))?.trimmed();
            if format.common(word.format()) == format {
                return Ok(Value::Word(word));
            }
            let kind = if format.signed { "signed " } else { "" };
            let error = refuse(format!("cannot be {shown}, which does not fit in {} {kind}bit(s)", format.width));
            Err(if base == Base::Bit {
                error.advise(format!("a bit string has all {} digits", format.width))
            } else {
                error
            })
        };
        numbers.map(whole).collect()
    }
}

/// The exact value of a whole number. As many binary digits as a `bit[n]` has are its bits.
fn spelt(text: &str, width: usize, base: Base) -> Option<Value> {
    let is_bit_string =
        base == Base::Bit && text.len() == width && text.bytes().all(|digit| matches!(digit, b'0' | b'1'));
    if is_bit_string {
        return Some(Value::Word(Word::unsigned(text.bytes().rev().map(|digit| (digit == b'1').into()).collect())));
    }
    integer(text)
}
