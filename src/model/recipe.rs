//! What a model was made from, kept so that it can be made again with other values of its parameters.

use std::fmt;
use std::sync::Arc;

use super::expression::Parameter;
use crate::error::Result;

type Make<M> = dyn Fn(&[Parameter]) -> Result<M> + Send + Sync;

/// It takes all of a model's parameters.
pub(crate) struct Recipe<M>(pub Arc<Make<M>>);

impl<M> Clone for Recipe<M> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M> fmt::Debug for Recipe<M> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Recipe")
    }
}
