//! Plans what sparse matrices do: evolution by a polynomial, and large observables.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use super::Series;
use super::builder::{OVERHEAD, Price};
use super::close::Form;
use super::label::{Port, Side, distinct};
use super::loops::{Crossing, Direction};
use super::order::TRAFFIC_WEIGHT;
use super::piece::Piece;
use super::planner::Planner;
use super::powers::Powers;
use super::program::{Evaluate, Op, Passes, ValueId};

use crate::error::Result;
use crate::graph::Flow;
use crate::model::propagator;
use crate::tensor::{C64, Polynomial, Tensor};

/// A stored entry's multiply-add, with its gather, in dense multiply-adds.
const SPARSE_WEIGHT: f64 = 8.0;
/// The most entries of a state whose flow is ever written out as a matrix.
const LARGEST_SQUARED: f64 = 1024.0;
/// An eigendecomposition, in matrix products.
const EIGEN_WEIGHT: f64 = 20.0;

/// The multiply-adds and the time of a series on a state of `length` entries.
fn series_cost(polynomial: &Polynomial, drift: &Tensor, jumps: &[Tensor], length: f64) -> (f64, f64) {
    let stored: usize = jumps.iter().chain([drift]).map(|matrix| matrix.entries().len()).sum();
    let (terms, sides) = ((polynomial.coefficients.len() - 1) as f64, if jumps.is_empty() { 1.0 } else { 2.0 });
    let multiply_adds = terms * length * sides * stored as f64 / drift.shape()[0] as f64;
    (multiply_adds, SPARSE_WEIGHT * multiply_adds + terms * (2.0 * TRAFFIC_WEIGHT * length + OVERHEAD / 10.0))
}

impl<'g> Planner<'g> {
    /// A matrix's propagator over some time, or else its transpose, made once.
    fn derived(&mut self, matrix: &Tensor, time: Option<f64>, make: impl FnOnce() -> Result<Tensor>) -> Result<Tensor> {
        Ok(match self.derived.entry((matrix.storage_id(), time.map(f64::to_bits))) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(make()?).clone(),
        })
    }

    fn evaluate(&mut self, polynomial: &Polynomial, drift: &Tensor, jumps: &[Tensor], source: ValueId) -> ValueId {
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
            return Ok(self.multiply_blocks(unitary, [rows, size], backward, start));
        }
        let mut oriented = |matrix: &Tensor| {
            if backward {
                self.derived(matrix, None, || matrix.blocks_transposed(|entry| entry))
            } else {
                Ok(matrix.clone())
            }
        };
        let (drift, jumps) = (oriented(&flow.drift)?, flow.jumps.iter().map(oriented).collect::<Result<Vec<_>>>()?);
        // A small system over a long time: one substep on every basis state is its matrix, which can be squared.
        let dimension = rows as f64 * if jumps.is_empty() { 1.0 } else { size as f64 };
        let powers = Powers::cheapest(flow.substeps, dimension, length / dimension);
        let by_powers = series_cost(&flow.polynomial, &drift, &jumps, dimension * dimension).1 + calls * powers.time;
        if by_powers < by_series && dimension <= LARGEST_SQUARED && 8.0 * dimension * dimension <= self.settings.budget
        {
            let basis = self.terms.identity(dimension as usize);
            let images = self.evaluate(&flow.polynomial, &drift, &jumps, basis);
            return Ok(self.apply_power(images, true, flow.substeps, start, &powers));
        }
        let parameters = self.terms.builder.enter(flow.substeps as f64, [], &[length]);
        let next = self.evaluate(&flow.polynomial, &drift, &jumps, parameters[0]);
        let substep = self.terms.builder.leave(parameters, vec![next]);
        Ok(self.repeat(Passes { count: flow.substeps, sites: Vec::new() }, false, start, substep))
    }

    /// Closes `pieces` to the state of the graph's wires, and applies a sparse stack of observables to its upper
    /// half. What is returned needs only to be summed, over all but `which`.
    pub fn observe_sparsely(&mut self, pieces: &[Piece], observables: &Tensor, which: &[Port]) -> Result<Vec<Piece>> {
        let wires = self.graph.wires.clone();
        let state = self.close(pieces, &self.labels_of(wires.clone()), Form::Either, false)?;
        let operand = state.upper.or(state.single).unwrap_or_else(|| self.terms.one());
        let mut others = Vec::new();
        if let Some(upper) = state.upper {
            others.extend([self.terms.mirror(upper)].into_iter().chain(state.single).map(Piece::single));
        }
        let [columns, rows] = [Side::Upper, Side::Lower]
            .map(|side| wires.iter().map(|&index| self.port(index, side)).collect::<Vec<_>>());
        // Classical labels of the wires are shared with the lower half, so they stay as well as being acted on.
        let stay = self
            .terms
            .labels(operand)
            .chain(columns.iter().filter_map(|port| port.label()))
            .filter(|label| label.side != Side::Upper);
        let leading: Vec<Port> = distinct(stay).into_iter().map(Port::Free).chain(which.iter().copied()).collect();
        let source = self.terms.pack(operand, &[&leading[..], &columns].concat());
        let applied = self.evaluate(&Polynomial::linear(C64::I, 1.0), observables, &[], source);
        others.push(Piece::single(self.terms.unpack(applied, &[leading, rows].concat())));
        Ok(others)
    }
}
