//! From the values of a Hamiltonian and its jump operators to an action: matrices where those are small, and else terms.

use std::sync::Arc;

use super::actions::Validator;
use super::axes::Axes;
use super::checked::Action;
use super::expression::Value;
use super::placing::modes_of;
use super::step::Role;
use super::validity::{invalid, no_wire};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Dynamics, HermitianCheck, LARGEST_AS_A_MATRIX, Lindbladian, Mode, Operator, dimension_of};
use crate::tensor::Tensor;

pub(super) struct Evolution<'a> {
    pub hamiltonian: Value,
    pub jumps: Vec<Value>,
    pub time: f64,
    /// The clock when it starts, in the first pass of any repeat.
    pub start: f64,
    /// What bare tensors act on.
    pub on: &'a [Mode],
    pub select_names: &'a [String],
    pub select: &'a [usize],
}

impl Evolution<'_> {
    fn values(&self) -> impl Iterator<Item = &Value> {
        [&self.hamiltonian].into_iter().chain(&self.jumps)
    }

    /// With the modes that it acts on.
    pub fn action(self, validator: &mut Validator) -> Result<(Action, Vec<Mode>)> {
        let mut modes = modes_of(self.on, self.values());
        modes[self.on.len()..].sort_unstable();
        if modes.is_empty() {
            return Err(no_wire());
        }
        if self.time == f64::NEG_INFINITY || self.time < 0.0 && !self.jumps.is_empty() {
            return Err(invalid("with `jumps`, or to reach a limit, the time cannot be negative"));
        }
        let is_plain = self.time.is_finite() && !self.values().any(Value::depends_on_time);
        let are_given_whole = modes == self.on && self.values().all(Value::is_bare);
        let terms_gain = dimension_of(&modes) > LARGEST_AS_A_MATRIX && modes.len() > 1 && self.select.is_empty();
        let action = if is_plain && (are_given_whole || !terms_gain) {
            let matrices = self.in_turn(|value| self.matrix(value, &modes))?;
            let axes = Axes::new(self.select_names, self.select, &modes)?;
            validator.evolution(&matrices[0], &matrices[1..], self.time, &axes)?
        } else {
            Action::Dynamics(Arc::new(self.dynamics(modes.clone(), validator.tolerance)?))
        };
        Ok((action, modes))
    }

    /// Of the Hamiltonian, and then of each jump operator.
    fn in_turn<T>(&self, convert: impl Fn(&Value) -> Result<T>) -> Result<Vec<T>> {
        let locate = |error: Error, number: usize| if number > 0 { error.at(format!("jump {number}")) } else { error };
        self.values().enumerate().map(|(number, value)| convert(value).map_err(|error| locate(error, number))).collect()
    }

    /// With the selected axes, unless it is a bare tensor: that is checked as it stands.
    fn matrix(&self, value: &Value, modes: &[Mode]) -> Result<Tensor> {
        if let (Value::Tensor(tensor), true) = (value, modes == self.on) {
            return Ok(tensor.clone());
        }
        let matrix = |operator: Operator| Value::Operator(operator).tensor_on(modes);
        let stack = Tensor::stack(self.blocks(value)?.into_iter().map(matrix).collect::<Result<Vec<_>>>()?)?;
        Ok(stack.reshaped([self.select, &stack.shape()[1..]].concat()))
    }

    /// One operator for each value of what selects. A single one serves them all.
    fn blocks(&self, value: &Value) -> Result<Vec<Operator>> {
        let count: usize = self.select.iter().product();
        let values: Vec<Value> = match value {
            Value::Stack(shape, values) if shape == self.select => values.to_vec(),
            Value::Stack(shape, entries) if shape.len() == self.select.len() + 2 && shape.starts_with(self.select) => {
                let square = &shape[self.select.len()..];
                let block = |entries: &[Value]| Value::Stack(square.to_vec(), entries.into());
                entries.chunks(entries.len() / count).map(block).collect()
            }
            Value::Tensor(tensor) if tensor.shape() != [dimension_of(self.on) as usize; 2] && !self.on.is_empty() => {
                let axes = Axes::new(self.select_names, self.select, self.on)?;
                let tensor = axes.split_blocks(Role::Evolve, tensor)?.unscaled();
                axes.check_shape(Role::Evolve, tensor.shape())?;
                let (stack, size) = (tensor.to_sparse()?, axes.dimension);
                let block = |first: usize| {
                    let row = |row: usize| stack.row(first + row).map(move |(column, value)| (row, column, value));
                    Tensor::from_entries([size, size], (0..size).flat_map(row)).map(Value::Tensor)
                };
                (0..count).map(|at| block(at * size)).collect::<Result<_>>()?
            }
            _ => vec![value.clone(); count],
        };
        let operator = |value: Value| {
            let operator = value.into_operator(self.on)?.ensure_placed()?;
            if operator.is_finite() { Ok(operator) } else { Err(invalid("it has entries that are not finite")) }
        };
        values.into_iter().map(operator).collect()
    }

    fn dynamics(&self, modes: Vec<Mode>, tolerance: f64) -> Result<Dynamics> {
        let mut operators: Vec<_> = self.in_turn(|value| self.blocks(value))?.into_iter().map(Vec::into_iter).collect();
        let (hamiltonians, jumps) = operators.split_first_mut().expect("the Hamiltonian is first");
        let mut blocks = Vec::new();
        for mut hamiltonian in hamiltonians {
            self.ensure_hermitian(&hamiltonian, tolerance)?;
            // A multiple of the identity changes no state, and would only shorten the steps in time.
            hamiltonian.parts.iter_mut().for_each(|(_, sum)| sum.terms.retain(|term| !term.locals.is_empty()));
            blocks.push(Lindbladian { hamiltonian, jumps: jumps.iter_mut().filter_map(Iterator::next).collect() });
        }
        let dynamics = Dynamics { modes, blocks, time: self.time, tolerance };
        if dynamics.is_limit() && dynamics.depends_on_time() {
            let error =
                Error::new(ErrorKind::Unsupported, "an evolution that depends on `t` cannot be taken to its limit");
            return Err(error.advise("move to a frame in which it is constant, or give a finite time"));
        }
        Ok(dynamics)
    }

    /// One that varies is tried at a few times here, and again at every step of its integration.
    fn ensure_hermitian(&self, hamiltonian: &Operator, tolerance: f64) -> Result<()> {
        const FRACTIONS: [f64; 4] = [0.03, 0.29, 0.61, 0.97];
        let Some(sum) = hamiltonian.constant() else {
            let check = HermitianCheck::of(hamiltonian, tolerance);
            let times = FRACTIONS.iter().filter(|_| self.time.is_finite()).map(|share| self.start + share * self.time);
            return times.into_iter().try_for_each(|time| check.ensure_at(time, self.time.abs()));
        };
        if sum.is_hermitian(tolerance)? {
            return Ok(());
        }
        Err(invalid("the Hamiltonian is not Hermitian").advise("add the adjoint of each term, as in `A + dag(A)`"))
    }
}

/// exp(−iH), for a Hermitian H.
pub(super) fn propagation(hamiltonian: Operator, validator: &mut Validator) -> Result<(Action, Vec<Mode>)> {
    let hamiltonian = Value::Operator(hamiltonian);
    Evolution { hamiltonian, jumps: Vec::new(), time: 1.0, start: 0.0, on: &[], select_names: &[], select: &[] }
        .action(validator)
}
