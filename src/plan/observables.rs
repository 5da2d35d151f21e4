//! Reads out the state of some wires: as a density matrix, or by stacks of observables.

use super::close::Form;
use super::label::{Label, Port, Side, distinct, labels_in};
use super::order::Effort;
use super::piece::Piece;
use super::planner::Planner;
use super::traces::{Stack, Traces};
use crate::error::Result;
use crate::program::ValueId;
use crate::tensor::{C64, Polynomial, Tensor};

/// A readout of the wires whose ports in the upper half are `wires`.
pub(super) struct Observation<'a> {
    pub wires: Vec<Port>,
    /// None for the density matrix.
    stacks: &'a [Stack],
    /// The axes of the result.
    pub ports: Vec<Port>,
}

fn mirrored(ports: &[Port]) -> Vec<Port> {
    ports.iter().map(|port| port.mirrored()).collect()
}

/// Of both halves.
fn both_labels(ports: &[Port]) -> Vec<Label> {
    distinct(labels_in(&[ports, &mirrored(ports)].concat()).into_iter())
}

fn is_diagonal(stack: &Stack) -> bool {
    stack.matrices.is_sparse() && stack.matrices.is_diagonal()
}

impl Observation<'_> {
    pub fn wire_labels(&self) -> Vec<Label> {
        both_labels(&self.wires)
    }

    /// Those that no observable takes from one level to another.
    fn diagonal_labels(&self) -> Vec<Label> {
        let moved = self.stacks.iter().filter(|stack| !is_diagonal(stack)).flat_map(|stack| &stack.wires);
        let moved = both_labels(&moved.map(|&wire| self.wires[wire]).collect::<Vec<_>>());
        self.wire_labels().into_iter().filter(|label| !self.stacks.is_empty() && !moved.contains(label)).collect()
    }
}

impl Planner<'_> {
    pub fn observation<'a>(&mut self, wires: Vec<Port>, stacks: &'a [Stack]) -> Observation<'a> {
        let ports = match stacks.first() {
            Some(stack) => vec![Port::Free(self.terms.new_label(stack.count()))],
            None => [wires.clone(), mirrored(&wires)].concat(),
        };
        Observation { wires, stacks, ports }
    }

    /// One value for each part of the traces or, with none, the density matrix of `wires`.
    pub fn read(
        &mut self,
        pieces: &[Piece],
        wires: &[Port],
        traces: Option<&Traces>,
        first_varies: bool,
    ) -> Result<Vec<ValueId>> {
        let parts: Vec<&[Stack]> = traces.map_or(vec![&[]], |traces| traces.parts.iter().map(Vec::as_slice).collect());
        let read = |stacks: &[Stack]| {
            let observation = self.observation(wires.to_vec(), stacks);
            let pieces = self.observe(pieces.to_vec(), &observation)?;
            let reading = self.close_densely(&pieces, &labels_in(&observation.ports), first_varies, Effort::Auto)?;
            Ok(self.terms.pack(reading, &observation.ports))
        };
        parts.into_iter().map(read).collect()
    }

    /// Closes the wires of `pieces` with the observables, if there are any.
    pub fn observe(&mut self, mut pieces: Vec<Piece>, observation: &Observation<'_>) -> Result<Vec<Piece>> {
        let diagonal = observation.diagonal_labels();
        if !diagonal.is_empty() {
            pieces = pieces
                .into_iter()
                .map(|piece| self.terms.join_halves(piece, |label| diagonal.contains(&label)))
                .collect();
        }
        let joined = |port: Port| match port.label().filter(|label| diagonal.contains(label)) {
            Some(label) => Port::Free(Label { side: Side::Shared, ..label }),
            None => port,
        };
        for stack in observation.stacks {
            let wires: Vec<Port> = stack.wires.iter().map(|&wire| joined(observation.wires[wire])).collect();
            let (table, axes) = if is_diagonal(stack) {
                let diagonals = stack.matrices.diagonals();
                (Tensor::from_parts([diagonals.len()], diagonals), wires)
            } else if stack.matrices.is_sparse() && observation.stacks.len() == 1 {
                return self.observe_sparsely(&pieces, &stack.matrices, &wires, &observation.ports);
            } else {
                (stack.matrices.to_dense()?, [mirrored(&wires), wires].concat())
            };
            let value = self.terms.builder.constant(&table);
            pieces.push(Piece::single(self.terms.unpack(value, &[&observation.ports[..], &axes].concat())));
        }
        Ok(pieces)
    }

    /// Closes `pieces` to the state of the wires, and applies a sparse stack of observables to its upper half. What is
    /// returned needs only to be summed, over all but the ports of the `result`.
    fn observe_sparsely(
        &mut self,
        pieces: &[Piece],
        observables: &Tensor,
        wires: &[Port],
        result: &[Port],
    ) -> Result<Vec<Piece>> {
        let state = self.close(pieces, &both_labels(wires), Form::Either, false)?;
        let operand = state.upper.or(state.single).unwrap_or_else(|| self.terms.one());
        let mut others = Vec::new();
        if let Some(upper) = state.upper {
            others.extend([self.terms.mirror(upper)].into_iter().chain(state.single).map(Piece::single));
        }
        let (columns, rows) = (wires, mirrored(wires));
        // Classical labels of the wires are shared with the lower half, so they stay as well as being acted on.
        let stay = self
            .terms
            .labels(operand)
            .chain(columns.iter().filter_map(|port| port.label()))
            .filter(|label| label.side != Side::Upper);
        let leading: Vec<Port> = distinct(stay).into_iter().map(Port::Free).chain(result.iter().copied()).collect();
        let source = self.terms.pack(operand, &[&leading[..], columns].concat());
        let applied = self.evaluate(&Polynomial::linear(C64::I, 1.0), observables, &[], source);
        others.push(Piece::single(self.terms.unpack(applied, &[leading, rows].concat())));
        Ok(others)
    }
}
