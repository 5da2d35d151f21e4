//! From the values of a Hamiltonian and its jump operators to an action: matrices where those are small, and else terms.

use std::sync::Arc;

use super::actions::Validator;
use super::axes::Axes;
use super::checked::{Action, Detail};
use super::expression::Value;
use super::placing::{Act, modes_of};
use super::signals::Detection;
use super::step::Role;
use super::validity::{invalid, no_wire};
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{
    Dual, Envelope, HermitianCheck, LARGEST_AS_A_MATRIX, Mode, Operator, Sloped, SlopedBlock, SlopedDynamics,
    dimension_of,
};
use crate::tensor::Tensor;

pub(super) struct Evolution<'a> {
    pub hamiltonian: Sloped<Value>,
    pub jumps: Vec<Sloped<Value>>,
    /// One for each of the last jump operators.
    pub detections: &'a [Detection],
    pub time: Dual,
    pub moving_corners: Vec<Sloped<Envelope>>,
    /// The clock when it starts, in the first pass of any repeat.
    pub start: f64,
    /// What bare tensors act on.
    pub on: &'a [Mode],
    pub select_names: &'a [String],
    pub select: &'a [usize],
}

impl Evolution<'_> {
    fn sloped_values(&self) -> impl Iterator<Item = &Sloped<Value>> {
        [&self.hamiltonian].into_iter().chain(&self.jumps)
    }

    fn values(&self) -> impl Iterator<Item = &Value> {
        self.sloped_values().map(|sloped| &sloped.value)
    }

    fn has_slopes(&self) -> bool {
        let mut numbers = self.detections.iter().map(|detection| &detection.efficiency).chain([&self.time]);
        numbers.any(|number| !number.slopes.is_empty())
            || self.sloped_values().any(|value| !value.slopes.is_empty())
            || !self.moving_corners.is_empty()
    }

    /// Its detail names no currents yet.
    pub fn act(self, validator: &mut Validator) -> Result<Act> {
        let (mut modes, time) = (modes_of(self.on, self.values()), self.time.value);
        modes[self.on.len()..].sort_unstable();
        if modes.is_empty() {
            return Err(no_wire());
        }
        if time == f64::NEG_INFINITY || time < 0.0 && !self.jumps.is_empty() {
            return Err(invalid("with `jumps`, or to reach a limit, the time cannot be negative"));
        }
        let has_currents = self.detections.iter().any(|detection| detection.counter.is_none());
        if !self.detections.is_empty() && time.is_infinite() || has_currents && time == 0.0 {
            return Err(invalid(format!("a detector cannot watch for the time {time}")));
        }
        modes.extend(self.detections.iter().filter_map(|detection| detection.counter));
        let is_plain = time.is_finite() && !self.values().any(Value::depends_on_time);
        let are_given_whole = modes == self.on && self.values().all(Value::is_bare);
        let terms_gain = dimension_of(&modes) > LARGEST_AS_A_MATRIX && modes.len() > 1 && self.select.is_empty();
        let has_slopes = self.has_slopes();
        let as_matrices = is_plain && (are_given_whole || !terms_gain) && !has_slopes;
        let tolerance = validator.tolerance;
        let mut of_matrices = |matrices: Vec<Tensor>| {
            validator.evolution(&matrices[0], &matrices[1..], time, &Axes::new(self.select_names, self.select, &modes)?)
        };
        if as_matrices && self.detections.is_empty() {
            let action = of_matrices(self.in_turn(|value| self.matrix(&value.value, &modes))?)?;
            return Ok(Act::new(action, modes, 1));
        }
        let sloped = self.dynamics(modes.clone(), tolerance)?;
        let dynamics = sloped.values();
        if dynamics.is_limit() && dynamics.depends_on_time() {
            let error =
                Error::new(ErrorKind::Unsupported, "an evolution that depends on `t` cannot be taken to its limit");
            return Err(error.advise("move to a frame in which it is constant, or give a finite time"));
        }
        let action =
            if as_matrices { of_matrices(dynamics.matrices()?)? } else { Action::Dynamics(Arc::new(dynamics)) };
        let detail = (has_slopes || has_currents).then(|| Detail::Evolution(Arc::new(sloped), Vec::new()));
        Ok(Act { action, modes, outcomes: 1, detail })
    }

    /// Of the Hamiltonian, and then of each jump operator.
    fn in_turn<T>(&self, convert: impl Fn(&Sloped<Value>) -> Result<T>) -> Result<Vec<T>> {
        let locate = |error: Error, number: usize| match number {
            0 => error,
            _ if number + self.detections.len() > self.jumps.len() => error.at("the watched operator"),
            _ => error.at(format!("jump {number}")),
        };
        let values = self.sloped_values().enumerate();
        values.map(|(number, value)| convert(value).map_err(|error| locate(error, number))).collect()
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

    fn sloped_blocks(&self, value: &Sloped<Value>) -> Result<Vec<Sloped<Operator>>> {
        let mut blocks: Vec<Sloped<Operator>> = self.blocks(&value.value)?.into_iter().map(Into::into).collect();
        for (direction, slope) in &value.slopes {
            blocks
                .iter_mut()
                .zip(self.blocks(slope)?)
                .for_each(|(block, own)| block.slopes.push((direction.clone(), own)));
        }
        Ok(blocks)
    }

    fn dynamics(&self, modes: Vec<Mode>, tolerance: f64) -> Result<SlopedDynamics> {
        let mut operators: Vec<_> =
            self.in_turn(|value| self.sloped_blocks(value))?.into_iter().map(Vec::into_iter).collect();
        let (hamiltonians, jumps) = operators.split_first_mut().expect("the Hamiltonian is first");
        let mut blocks = Vec::new();
        for hamiltonian in hamiltonians {
            self.ensure_hermitian(&hamiltonian.value, tolerance)?;
            // A multiple of the identity changes no state, and would only shorten the steps in time.
            let hamiltonian = hamiltonian.try_map(|mut operator| {
                operator.parts.iter_mut().for_each(|(_, sum)| sum.terms.retain(|term| !term.locals.is_empty()));
                Ok(operator)
            })?;
            let mut jumps: Vec<_> = jumps.iter_mut().filter_map(Iterator::next).collect();
            let watched = jumps.split_off(jumps.len() - self.detections.len());
            let mut block = SlopedBlock { hamiltonian, jumps, currents: Vec::new() };
            for (detection, jump) in self.detections.iter().zip(watched) {
                detection.add_to(&mut block, jump, &self.time)?;
            }
            blocks.push(block);
        }
        Ok(SlopedDynamics {
            modes,
            blocks,
            time: self.time.clone(),
            tolerance,
            moving_corners: self.moving_corners.clone(),
        })
    }

    /// One that varies is tried at a few times here, and again at every step of its integration.
    fn ensure_hermitian(&self, hamiltonian: &Operator, tolerance: f64) -> Result<()> {
        const FRACTIONS: [f64; 4] = [0.03, 0.29, 0.61, 0.97];
        let Some(sum) = hamiltonian.constant() else {
            let check = HermitianCheck::of(hamiltonian, tolerance);
            let duration = self.time.value;
            let times = FRACTIONS.iter().filter(|_| duration.is_finite()).map(|share| self.start + share * duration);
            return times.into_iter().try_for_each(|time| check.ensure_at(time, duration.abs()));
        };
        if sum.is_hermitian(tolerance)? {
            return Ok(());
        }
        Err(invalid("the Hamiltonian is not Hermitian").advise("add the adjoint of each term, as in `A + dag(A)`"))
    }
}

/// exp(−iH), for a Hermitian H.
pub(super) fn propagation(hamiltonian: Sloped<Operator>, validator: &mut Validator) -> Result<Act> {
    let evolution = Evolution {
        hamiltonian: hamiltonian.try_map(|operator| Ok(Value::Operator(operator)))?,
        jumps: Vec::new(),
        detections: &[],
        time: 1.0.into(),
        moving_corners: Vec::new(),
        start: 0.0,
        on: &[],
        select_names: &[],
        select: &[],
    };
    evolution.act(validator)
}
