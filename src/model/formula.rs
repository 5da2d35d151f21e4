//! The arithmetic in the parameters of a built-in tensor, such as `3*pi/4`.

/// The value of numbers and `pi` joined by `+ - * /` and parentheses; `None` if the text is anything else.
pub(crate) fn evaluate_formula(text: &str) -> Option<f64> {
    /// Bounds the depth of the recursion.
    const LONGEST: usize = 200;
    let mut formula = Formula { rest: text };
    let value = (text.len() <= LONGEST).then(|| formula.sum())??;
    (formula.rest.trim().is_empty() && !value.is_nan()).then_some(value)
}

struct Formula<'a> {
    rest: &'a str,
}

impl Formula<'_> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn sum(&mut self) -> Option<f64> {
        let mut value = self.product()?;
        loop {
            match () {
                () if self.eat("+") => value += self.product()?,
                () if self.eat("-") => value -= self.product()?,
                () => return Some(value),
            }
        }
    }

    fn product(&mut self) -> Option<f64> {
        let mut value = self.factor()?;
        loop {
            match () {
                () if self.eat("*") => value *= self.factor()?,
                () if self.eat("/") => value /= self.factor()?,
                () => return Some(value),
            }
        }
    }

    fn factor(&mut self) -> Option<f64> {
        if self.eat("-") {
            return self.factor().map(|value| -value);
        }
        if self.eat("(") {
            return self.sum().filter(|_| self.eat(")"));
        }
        if self.eat("pi") || self.eat("π") {
            return Some(std::f64::consts::PI);
        }
        let text = self.rest.trim_start();
        let (value, length) = (1..=text.len()).rev().find_map(|end| Some((text.get(..end)?.parse().ok()?, end)))?;
        self.rest = &text[length..];
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_the_usual_precedence() {
        assert_eq!(evaluate_formula(" 1e-1*10 - 2*(3+1)/-4"), Some(3.0));
        assert_eq!(evaluate_formula("-pi/2"), Some(-std::f64::consts::FRAC_PI_2));
        for text in ["", "2pi", "(1", "1+", "0/0", "nan", "1 2"] {
            assert_eq!(evaluate_formula(text), None, "{text}");
        }
    }
}
