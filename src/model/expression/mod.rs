//! Expressions: numbers, tensors and sums of local terms, written as in Python.
//!
//! [`syntax`] reads the text. An [`Evaluator`] finds its [`Value`] among a model's [`Definitions`], with the arithmetic
//! of [`value`] and the functions of [`calls`]. Where parameters are varied, it finds the [`slopes`] too.

mod calls;
mod definitions;
mod evaluate;
mod sized;
mod slopes;
mod source;
mod syntax;
mod value;

pub(crate) use definitions::{Definitions, Parameter};
pub(crate) use evaluate::{Clock, Evaluator, Multiplier, Wires};
pub use source::Expression;
pub(crate) use source::Source;
pub(crate) use value::{Piece, Value};

use crate::error::Result;
use crate::tensor::Tensor;

impl Tensor {
    /// A standard gate as a matrix, or a standard channel as Kraus operators: `I X Y Z H S T CNOT CZ SWAP`, the gates
    /// of OpenQASM such as `ccx` and `rx(pi/2)`, and channels such as `depolarizing(0.01)`. Any [`Expression`] that
    /// needs no model is read too.
    ///
    /// ```
    /// assert_eq!(qfg::Tensor::builtin("CNOT")?.shape(), [4, 4]);
    /// assert_eq!(qfg::Tensor::builtin("amplitude_damping(0.1)")?.shape(), [2, 2, 2]);
    /// assert_eq!(qfg::Tensor::builtin("(I - Z) / 2")?.entries()[3].re, 1.0);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn builtin(name: &str) -> Result<Self> {
        Evaluator::new(&Definitions::default()).tensor(&name.into(), &())?.value.to_dense()
    }
}
