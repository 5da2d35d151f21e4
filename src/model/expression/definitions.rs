//! The names that a model or a noise file gives to numbers and tensors.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::source::Expression;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::Entry;
use crate::tensor::Tensor;

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub name: String,
    /// Real, with no axis or with one.
    pub value: Tensor,
    pub bounds: RangeInclusive<f64>,
    /// Where its first number stands in the gradient, if one is wanted by it.
    pub first_entry: Option<Entry>,
}

impl Parameter {
    pub fn new(name: impl Into<String>, value: Tensor) -> Self {
        Self { name: name.into(), value, bounds: f64::NEG_INFINITY..=f64::INFINITY, first_entry: None }
    }

    pub fn check(&self) -> Result<()> {
        let refuse = |cause: String| Err(Error::new(ErrorKind::InvalidModel, cause));
        let mut characters = self.name.chars();
        let starts_well = characters.next().is_some_and(|first| first.is_alphabetic() || first == '_');
        if !starts_well
            || !characters.all(|next| next.is_alphanumeric() || next == '_')
            || matches!(&*self.name, "for" | "in")
        {
            return refuse(
                "an expression cannot use this name: it takes letters, digits and `_`, and no digit first".into(),
            );
        }
        if self.value.shape().len() > 1 || self.value.entries().is_empty() {
            return refuse(format!("it is a number or a list of some, not an array of shape {:?}", self.value.shape()));
        }
        let (lowest, highest) = (self.bounds.start(), self.bounds.end());
        for value in self.value.entries() {
            if value.im != 0.0 || !value.re.is_finite() {
                return refuse(format!(
                    "{} is not a finite real number",
                    if value.im == 0.0 { value.re.to_string() } else { value.to_string() }
                ));
            }
            if !self.bounds.contains(&value.re) {
                return refuse(format!("{} is outside its bounds, from {lowest} to {highest}", value.re));
            }
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Definitions {
    /// In the order given.
    pub parameters: Vec<Parameter>,
    pub tensors: Vec<(String, Expression)>,
    /// Among the parameters and then the tensors.
    positions: FxHashMap<String, usize>,
}

impl Definitions {
    pub fn new(parameters: Vec<Parameter>, tensors: Vec<(String, Expression)>) -> Result<Self> {
        for parameter in &parameters {
            parameter.check().map_err(|error| error.at(format!("`parameters`, `{}`", parameter.name)))?;
        }
        let mut definitions = Self { parameters, tensors, positions: FxHashMap::default() };
        for (position, name) in definitions.names().map(str::to_owned).collect::<Vec<_>>().into_iter().enumerate() {
            if definitions.positions.insert(name.clone(), position).is_some() {
                let cause = format!("`{name}` is defined twice among the parameters and tensors");
                return Err(Error::new(ErrorKind::InvalidModel, cause));
            }
        }
        Ok(definitions)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|parameter| &*parameter.name).chain(self.tensors.iter().map(|(name, _)| &**name))
    }

    pub fn has(&self, name: &str) -> bool {
        self.positions.contains_key(name)
    }

    pub fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.parameters.get(*self.positions.get(name)?)
    }

    /// Its position among the tensors.
    pub(super) fn tensor(&self, name: &str) -> Option<usize> {
        self.positions.get(name)?.checked_sub(self.parameters.len())
    }
}
