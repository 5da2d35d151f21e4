//! What may stand for a tensor or a number before a model is built.

use std::sync::Arc;

use crate::operator::Sloped;
use crate::tensor::{C64, Tensor};

/// A tensor or a number, given by its entries or as text in Python's syntax. The text may use the model's parameters,
/// tensors and wires, and is read when the model is built.
///
/// ```
/// use qfg::{Engine, Evidence, Expression, Model, Observables, Query};
///
/// let step = Expression::from("w / 2 * X[q]").evolve("pi / w").jump("0 * a[q]");
/// let model = Model::builder().wire("q", 2).parameter("w", 3.0).step(step).build()?;
/// let answer = Engine::new().run(&model, &Query::expectations(Observables::new(["Z[q]"])), &Evidence::new())?;
/// assert!((answer.value.values[0].re + 1.0).abs() < 1e-12);
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Expression(pub(crate) Source);

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Tensor(Tensor),
    /// A tensor that a translator has made from parameters.
    Sloped(Arc<Sloped<Tensor>>),
    Text(Arc<str>),
    /// Tensors of one shape, along a new first axis.
    Stack(Arc<[Expression]>),
    /// The same along several axes, as the entries of a tensor that is written out.
    Entries {
        shape: Vec<usize>,
        entries: Arc<[Expression]>,
    },
}

impl Expression {
    /// The parts along a new first axis, as for `select`.
    pub fn stack(parts: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self(Source::Stack(parts.into_iter().map(Into::into).collect()))
    }

    pub(crate) fn sloped(tensor: Sloped<Tensor>) -> Self {
        if tensor.slopes.is_empty() { tensor.value.into() } else { Self(Source::Sloped(tensor.into())) }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Source::Text(text) = &self.0 { Some(text) } else { None }
    }
}

impl From<Tensor> for Expression {
    fn from(tensor: Tensor) -> Self {
        Self(Source::Tensor(tensor))
    }
}

impl From<&str> for Expression {
    fn from(text: &str) -> Self {
        Self(Source::Text(text.into()))
    }
}

impl From<String> for Expression {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<&String> for Expression {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<f64> for Expression {
    fn from(number: f64) -> Self {
        C64::from(number).into()
    }
}

impl From<C64> for Expression {
    fn from(number: C64) -> Self {
        Tensor::from_parts([], [number]).into()
    }
}
