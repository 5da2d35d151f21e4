//! Tensors known by name, such as `H`, `rx(pi/2)` and `depolarizing(0.01)`.

use super::channels::CHANNELS;
use super::formula::evaluate_formula;
use super::gates::Gate;
use crate::error::{Error, ErrorKind, Result};
use crate::tensor::Tensor;

/// The usual capital names, and the gates that they stand for.
const ALIASES: [(&str, &str); 12] = [
    ("I", "id"),
    ("X", "x"),
    ("Y", "y"),
    ("Z", "z"),
    ("H", "h"),
    ("S", "s"),
    ("T", "t"),
    ("CNOT", "cx"),
    ("CZ", "cz"),
    ("SWAP", "swap"),
    ("TOFFOLI", "ccx"),
    ("FREDKIN", "cswap"),
];

impl Tensor {
    /// A standard gate as a matrix, or a standard channel as Kraus operators: `I X Y Z H S T CNOT CZ SWAP`, the gates
    /// of OpenQASM such as `ccx` and `rx(pi/2)`, and channels such as `depolarizing(0.01)`.
    ///
    /// ```
    /// assert_eq!(qfg::Tensor::builtin("CNOT")?.shape(), [4, 4]);
    /// assert_eq!(qfg::Tensor::builtin("amplitude_damping(0.1)")?.shape(), [2, 2, 2]);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn builtin(name: &str) -> Result<Self> {
        builtin(name).unwrap_or_else(|| Err(Error::unknown("tensor", split_call(name).0, builtin_names())))
    }
}

pub(crate) fn builtin_names<'a>() -> impl Iterator<Item = &'a str> {
    let names = ALIASES.iter().map(|alias| alias.0).chain(Gate::names());
    names.chain(CHANNELS.iter().map(|channel| channel.name)).map(|name| -> &'a str { name })
}

/// `None` if no built-in tensor has that name, and an error if its parameters are wrong.
pub(crate) fn builtin(text: &str) -> Option<Result<Tensor>> {
    let (name, arguments) = split_call(text);
    let parameters = || arguments.map_or(Ok(Vec::new()), |list| list.split(',').map(parameter).collect());
    let alias = ALIASES.iter().find(|alias| alias.0 == name);
    if let Some(gate) = Gate::named(alias.map_or(name, |alias| alias.1)) {
        return Some(parameters().and_then(|parameters| gate_tensor(gate, &parameters)));
    }
    let channel = CHANNELS.iter().find(|channel| channel.name == name.replace("depolarising", "depolarizing"))?;
    Some(parameters().and_then(|mut parameters| {
        let required = channel.required.len();
        parameters.extend(channel.optional.map(|optional| optional.1).filter(|_| parameters.len() == required));
        if parameters.len() != required + usize::from(channel.optional.is_some()) {
            let optional = channel.optional.map(|optional| format!("[, {}]", optional.0)).unwrap_or_default();
            let cause = format!("`{text}` should have the form {name}({}{optional})", channel.required.join(", "));
            return Err(Error::new(ErrorKind::Format, cause));
        }
        channel.tensor(&parameters)
    }))
}

fn split_call(text: &str) -> (&str, Option<&str>) {
    match text.trim().strip_suffix(')').and_then(|call| call.split_once('(')) {
        Some((name, arguments)) => (name.trim(), Some(arguments).filter(|list| !list.trim().is_empty())),
        None => (text, None),
    }
}

fn parameter(text: &str) -> Result<f64> {
    evaluate_formula(text).ok_or_else(|| {
        Error::new(ErrorKind::Format, format!("the parameter `{}` is not a number", text.trim()))
            .advise("a parameter is made of numbers, `pi`, `+ - * /` and parentheses")
    })
}

fn gate_tensor(gate: Gate, parameters: &[f64]) -> Result<Tensor> {
    if parameters.len() != gate.parameters || !parameters.iter().all(|angle| angle.is_finite()) {
        let cause = format!("`{}` takes {} finite parameter(s), not {parameters:?}", gate.name, gate.parameters);
        return Err(Error::new(ErrorKind::Format, cause));
    }
    Ok(gate.matrix(parameters).into_tensor())
}
