//! Tensors written out in a file: nested lists of real and complex numbers.

use super::value::Value;
use super::{excerpt, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{C64, Tensor};

/// Reads `0.5`, `-i`, `1e-3j`, `0.5 - 0.5i` or `(1+2j)`.
pub(super) fn parse_complex(text: &str) -> Option<C64> {
    let text = text.trim();
    let text = text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(text).trim();
    let text = if text.contains('−') { &text.replace('−', "-") } else { text };
    let Some(body) = text.strip_suffix(['i', 'j', 'I', 'J']).or_else(|| text.strip_suffix("im")) else {
        return text.parse::<f64>().ok().map(C64::from);
    };
    let starts_term = |&(at, _): &(usize, &str)| !body[..at].ends_with(['e', 'E']);
    let (real, imaginary) = body.split_at(body.rmatch_indices(['+', '-']).find(starts_term).map_or(0, |sign| sign.0));
    let sign = if imaginary.starts_with('-') { -1.0 } else { 1.0 };
    let part = |text: &str, if_empty| if text.is_empty() { Some(if_empty) } else { text.parse::<f64>().ok() };
    let magnitude = imaginary.strip_prefix(['+', '-']).unwrap_or(imaginary).trim();
    Some(C64::new(part(real.trim(), 0.0)?, sign * part(magnitude, 1.0)?))
}

/// Nested lists, or a lone number.
pub(super) fn tensor_from_lists(value: &Value) -> Result<Tensor> {
    let firsts = std::iter::successors(Some(value), |value| value.list().ok()?.first());
    let shape: Vec<usize> =
        firsts.map_while(|value| if let Value::List(items) = value { Some(items.len()) } else { None }).collect();
    let (mut entries, mut position) = (Vec::new(), Vec::new());
    match flatten(value, &shape, &mut position, &mut entries) {
        Ok(()) => Tensor::new(shape, entries),
        Err(error) if position.is_empty() => Err(error),
        Err(error) => Err(error.at(format!("entry {position:?}"))),
    }
}

/// On an error, `position` is left at the item at fault.
fn flatten(value: &Value, shape: &[usize], position: &mut Vec<usize>, entries: &mut Vec<C64>) -> Result<()> {
    let Some((&length, inner)) = shape.split_first() else {
        entries.push(entry(value)?);
        return Ok(());
    };
    let items = value.list()?;
    if items.len() != length {
        let cause = format!("this list has {} items, and the first one at its depth has {length}", items.len());
        return Err(Error::new(ErrorKind::Shape, cause));
    }
    for (index, item) in items.iter().enumerate() {
        position.push(index);
        flatten(item, inner, position, entries)?;
        position.pop();
    }
    Ok(())
}

fn entry(value: &Value) -> Result<C64> {
    let Value::Text(text) = value else { return value.real().map(C64::from) };
    parse_complex(text).ok_or_else(|| {
        malformed(format!("\"{}\" is not a number", excerpt(text))).advise("write a complex number like \"0.5-0.5i\"")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_complex_numbers_as_people_and_programs_write_them() {
        for (text, re, im) in [
            ("0.5-0.5i", 0.5, -0.5),
            ("1j", 0.0, 1.0),
            ("(1+2j)", 1.0, 2.0),
            ("-i", 0.0, -1.0),
            ("1e-3-2E+2j", 1e-3, -200.0),
            ("-1e-3i", 0.0, -1e-3),
            (" 1.0 − 2.0im ", 1.0, -2.0),
            ("2+i", 2.0, 1.0),
            ("-3", -3.0, 0.0),
        ] {
            assert_eq!(parse_complex(text), Some(C64::new(re, im)), "{text}");
        }
        for text in ["", "1+2", "1 2i", "1,5", "ii", "1+2+3i", "(1", "pi"] {
            assert_eq!(parse_complex(text), None, "{text}");
        }
    }

    #[test]
    fn names_the_list_that_is_ragged() {
        let read = |text| tensor_from_lists(&Value::from_json(text).unwrap());
        assert_eq!(read("[[1, 2, 3], [4, \"5i\", 6]]").unwrap().shape(), [2, 3]);
        assert!(read("2").unwrap().shape().is_empty());
        assert_eq!(read("[[1, 2], [3]]").unwrap_err().place(), Some("entry [1]"));
        assert_eq!(read("[[1, 2], [3, [4]]]").unwrap_err().place(), Some("entry [1, 1]"));
    }
}
