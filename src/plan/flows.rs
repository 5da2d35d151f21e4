//! Plans what sparse matrices do to a dense state: evolution by a polynomial, and Kraus operators.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use super::builder::{OVERHEAD, Price};
use super::crossing::{Crossing, Direction};
use super::order::TRAFFIC_WEIGHT;
use super::planner::Planner;
use super::powers::Powers;
use crate::error::Result;
use crate::graph::Flow;
use crate::model::propagator;
use crate::program::{Evaluate, Op, Passes, Series, ValueId};
use crate::tensor::{C64, Polynomial, Tensor};

/// A stored entry's multiply-add, with its gather, in dense multiply-adds.
pub(super) const SPARSE_WEIGHT: f64 = 8.0;
/// The same on a density matrix, where one entry meets a whole row.
pub(super) const SPARSE_WEIGHT_ON_ROWS: f64 = 3.0;
/// For each entry of the state, what starting and ending a series takes.
pub(super) const SERIES_WEIGHT: f64 = 80.0;
/// The most entries of a state whose flow is ever written out as a matrix.
const LARGEST_SQUARED: f64 = 1024.0;
/// An eigendecomposition, in matrix products.
const EIGEN_WEIGHT: f64 = 20.0;

/// The multiply-adds and the time of a series on a state of `length` entries.
fn series_cost(polynomial: &Polynomial, drift: &Tensor, jumps: &[Tensor], length: f64) -> (f64, f64) {
    let stored: usize = jumps.iter().chain([drift]).map(|matrix| matrix.entries().len()).sum();
    let (terms, sides) = ((polynomial.coefficients.len() - 1) as f64, if jumps.is_empty() { 1.0 } else { 2.0 });
    let multiply_adds = terms * length * sides * stored as f64 / drift.shape()[0] as f64;
    let weight = if jumps.is_empty() { SPARSE_WEIGHT } else { SPARSE_WEIGHT_ON_ROWS };
    (
        multiply_adds,
        weight * multiply_adds + SERIES_WEIGHT * length + terms * (2.0 * TRAFFIC_WEIGHT * length + OVERHEAD / 10.0),
    )
}

impl<'g> Planner<'g> {
    /// A matrix's propagator over some time, or else its transpose, made once.
    fn derived(&mut self, matrix: &Tensor, time: Option<f64>, make: impl FnOnce() -> Result<Tensor>) -> Result<Tensor> {
        Ok(match self.derived.entry((matrix.storage_id(), time.map(f64::to_bits))) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(make()?).clone(),
        })
    }

    pub fn evaluate(&mut self, polynomial: &Polynomial, drift: &Tensor, jumps: &[Tensor], source: ValueId) -> ValueId {
        let length = self.terms.builder.length(source);
        let (multiply_adds, time) = series_cost(polynomial, drift, jumps, length);
        let price = Price { length, time, scratch: 3.0 * length };
        let [rows, size] = drift.matrix_shape();
        let series = Series { size, blocks: rows / size, polynomial: polynomial.clone() };
        let mut matrix = |matrix: &Tensor| self.terms.builder.sparse_constant(matrix);
        let evaluate = Evaluate {
            series,
            drift: matrix(drift),
            jumps: jumps.iter().map(matrix).collect(),
            source,
            length,
            multiply_adds,
        };
        self.terms.builder.control([], price, |[]| Op::Evaluate(Arc::new(evaluate)))
    }

    /// Backward in time, each block is transposed.
    fn oriented(&mut self, matrix: &Tensor, crossing: &Crossing<'_>) -> Result<Tensor> {
        match crossing.direction {
            Direction::Forward => Ok(matrix.clone()),
            Direction::Backward => self.derived(matrix, None, || matrix.blocks_transposed(|entry| entry)),
        }
    }

    /// Both Ax and Σ AXAᴴ are a generator applied once: the first has only a drift, and the second only jumps.
    pub fn sparse_kraus(&mut self, crossing: &Crossing<'g>, operators: &[Tensor], start: ValueId) -> Result<ValueId> {
        let largest = operators.iter().map(|operator| operator.magnitudes().largest).fold(1e-150, f64::max);
        let operators =
            operators.iter().map(|operator| self.oriented(operator, crossing)).collect::<Result<Vec<_>>>()?;
        if crossing.factored {
            return Ok(self.evaluate(&Polynomial::linear(C64::I, largest), &operators[0], &[], start));
        }
        let no_drift = Tensor::from_entries(operators[0].matrix_shape(), std::iter::empty())?;
        Ok(self.evaluate(&Polynomial::linear(C64::ONE, largest * largest), &no_drift, &operators, start))
    }

    /// Carries `start` through a flow: by its polynomial or, where that is applied often enough, by its propagator.
    pub fn flow(&mut self, crossing: &Crossing<'g>, flow: &Flow, start: ValueId) -> Result<ValueId> {
        let (length, backward) = (self.terms.builder.length(start), crossing.direction == Direction::Backward);
        let [rows, size] = flow.drift.matrix_shape();
        let (area, calls) = (rows as f64 * size as f64, self.terms.builder.calls());
        let by_series =
            calls * flow.substeps as f64 * series_cost(&flow.polynomial, &flow.drift, &flow.jumps, length).1;
        let by_propagator = EIGEN_WEIGHT * area * size as f64 + calls * (length * size as f64 + TRAFFIC_WEIGHT * area);
        if flow.jumps.is_empty() && by_propagator < by_series && 8.0 * area <= self.settings.budget {
            let unitary = self
                .derived(&flow.hamiltonian, Some(flow.time), || propagator(&flow.hamiltonian.to_dense()?, flow.time))?;
            let unitary = self.terms.builder.constant(&unitary);
            return Ok(self.terms.multiply_blocks(unitary, [rows, size], backward, start));
        }
        let drift = self.oriented(&flow.drift, crossing)?;
        let jumps = flow.jumps.iter().map(|jump| self.oriented(jump, crossing)).collect::<Result<Vec<_>>>()?;
        // A small system over a long time: one substep on every basis state is its matrix, which can be squared.
        let dimension = rows as f64 * if jumps.is_empty() { 1.0 } else { size as f64 };
        let powers = Powers::cheapest(flow.substeps, dimension, length / dimension);
        let by_powers = series_cost(&flow.polynomial, &drift, &jumps, dimension * dimension).1 + calls * powers.time;
        if by_powers < by_series && dimension <= LARGEST_SQUARED && 8.0 * dimension * dimension <= self.settings.budget
        {
            let basis = self.terms.identity(dimension as usize);
            let images = self.evaluate(&flow.polynomial, &drift, &jumps, basis);
            return Ok(self.terms.apply_power(images, true, flow.substeps, start, &powers));
        }
        let substep = |planner: &mut Self, state| planner.evaluate(&flow.polynomial, &drift, &jumps, state);
        Ok(self.in_substeps(Passes::plain(flow.substeps), false, start, substep))
    }

    /// As passes of a loop, between which a long evolution can be saved.
    pub fn in_substeps(
        &mut self,
        passes: Passes,
        reversed: bool,
        start: ValueId,
        substep: impl FnOnce(&mut Self, ValueId) -> ValueId,
    ) -> ValueId {
        let length = self.terms.builder.length(start);
        let parameters = self.terms.builder.enter(passes.count as f64, passes.counter, &[length]);
        let next = substep(self, parameters[0]);
        let routine = self.terms.builder.leave(parameters, vec![next]);
        self.terms.repeat(passes, reversed, start, routine)
    }
}
