//! The clauses `for i in range(n)`.

use logos::Logos;

use super::{Run, too_much};
use crate::error::{Error, ErrorKind, Result};
use crate::model::expression::calls;
use crate::model::expression::syntax::{Clause, Kind, Node, Token};
use crate::operator::MOST_TERMS;

impl Run<'_, '_> {
    /// Calls `visit` with each value of the loop variables.
    pub(super) fn for_each(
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
        let numbers = arguments
            .iter()
            .map(|argument| calls::whole(&self.node(text, argument)?.value))
            .collect::<Result<Vec<_>>>()?;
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

    pub(super) fn filled_in(&self, text: &str) -> String {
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
