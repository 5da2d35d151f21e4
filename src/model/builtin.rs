//! Tensors known by name, such as `H`, `rx(pi/2)` and `depolarizing(0.01)`.

use super::channels::CHANNELS;
use super::gates::Gate;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Dual, Sloped};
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

pub(super) fn builtin_names<'a>() -> impl Iterator<Item = &'a str> {
    let names = ALIASES.iter().map(|alias| alias.0).chain(Gate::names());
    names.chain(CHANNELS.iter().map(|channel| channel.name)).map(|name| -> &'a str { name })
}

/// `None` if no gate or channel has that name, and an error if its parameters are wrong.
pub(super) fn builtin(name: &str, parameters: &[Dual]) -> Option<Result<Sloped<Tensor>>> {
    let alias = ALIASES.iter().find(|alias| alias.0 == name);
    if let Some(gate) = Gate::named(alias.map_or(name, |alias| alias.1)) {
        return Some(gate_tensor(gate, parameters));
    }
    let channel = CHANNELS.iter().find(|channel| channel.name == name.replace("depolarising", "depolarizing"))?;
    let (required, mut parameters) = (channel.required.len(), parameters.to_vec());
    parameters.extend(channel.optional.map(|optional| optional.1.into()).filter(|_| parameters.len() == required));
    if parameters.len() != required + usize::from(channel.optional.is_some()) {
        let optional = channel.optional.map(|optional| format!("[, {}]", optional.0)).unwrap_or_default();
        let cause = format!("`{name}` should have the form {name}({}{optional})", channel.required.join(", "));
        return Some(Err(Error::new(ErrorKind::Format, cause)));
    }
    Some(channel.tensor(&parameters))
}

fn gate_tensor(gate: Gate, parameters: &[Dual]) -> Result<Sloped<Tensor>> {
    let angles: Vec<f64> = parameters.iter().map(|angle| angle.value).collect();
    if angles.len() != gate.parameters || !angles.iter().all(|angle| angle.is_finite()) {
        let cause = format!("`{}` takes {} finite parameter(s), not {angles:?}", gate.name, gate.parameters);
        return Err(Error::new(ErrorKind::Format, cause));
    }
    let matrix = (0..gate.controls).fold(gate.sloped_target(parameters), |matrix, _| matrix.controlled(true));
    matrix.try_map(|matrix| Ok(matrix.into_tensor()))
}
