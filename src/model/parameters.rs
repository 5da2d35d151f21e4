//! A model's parameters, and the same model with other values or with slopes.

use std::sync::Arc;

use super::checked::Model;
use super::expression::Parameter;
use super::recipe::Recipe;
use crate::error::{Error, Result};
use crate::tensor::Tensor;

impl Model {
    /// The parameters in the order of their declaration, each with the real number or list that it has here.
    pub fn parameters(&self) -> impl ExactSizeIterator<Item = (&str, &Tensor)> {
        self.definitions.parameters.iter().map(|parameter| (parameter.name.as_str(), &parameter.value))
    }

    /// The same model with another value for one parameter. It is checked again.
    ///
    /// ```
    /// let model = qfg::Model::from_toml(r#"
    ///     parameters = { p = 0.5 }
    ///     steps = [{ draw = ["1 - p", "p"], to = "y" }]"#)?;
    /// assert!(model.with_parameter("p", 0.25).is_ok());
    /// assert!(model.with_parameter("p", 2.0).is_err());
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn with_parameter(&self, name: &str, value: f64) -> Result<Self> {
        self.with_parameters([(name, Tensor::from_parts([], [value.into()]))])
    }

    /// The same for several parameters, whose values are real numbers or lists. A circuit's noise file and included files
    /// are read again.
    pub fn with_parameters<'a>(&self, values: impl IntoIterator<Item = (&'a str, Tensor)>) -> Result<Self> {
        let mut parameters = self.definitions.parameters.clone();
        for (name, value) in values {
            parameters[self.parameter_position(name)?].value = value.unscaled().to_dense()?;
        }
        self.remade(&parameters)
    }

    pub(crate) fn parameter_position(&self, name: &str) -> Result<usize> {
        let unknown = || self.in_source(Error::unknown("parameter", name, self.parameters().map(|own| own.0)));
        self.parameters().position(|own| own.0 == name).ok_or_else(unknown)
    }

    /// With these in place of all its parameters. It has slopes by those that have an entry in a gradient, and is then
    /// taken to be valid.
    pub(crate) fn remade(&self, parameters: &[Parameter]) -> Result<Self> {
        let Some(recipe) = &self.recipe else { return Ok(self.clone()) };
        let model = recipe.0(parameters).map_err(|error| self.in_source(error))?;
        Ok(Self { recipe: Some(recipe.clone()), source: self.source.clone(), ..model })
    }

    /// What `change` makes of this model, now and with any other values of its parameters.
    pub(crate) fn changed_by(&self, change: impl Fn(&Self) -> Result<Self> + Send + Sync + 'static) -> Result<Self> {
        let changed = change(self)?;
        let then_change = |Recipe(make): Recipe<Self>| Recipe(Arc::new(move |parameters| change(&make(parameters)?)));
        Ok(Self { recipe: self.recipe.clone().map(then_change), ..changed })
    }

    /// Whether it has slopes.
    pub(crate) fn is_varied(&self) -> bool {
        self.definitions.parameters.iter().any(|parameter| parameter.first_entry.is_some())
    }

    fn in_source(&self, error: Error) -> Error {
        self.source.iter().fold(error, |error, source| error.in_file(source))
    }
}
