//! Reads out the state of some wires: as a density matrix, or by a stack of observables.

use super::close::Form;
use super::label::{Label, Port, Side, distinct, labels_in};
use super::piece::Piece;
use super::planner::Planner;
use crate::error::Result;
use crate::tensor::{C64, Polynomial, Tensor};

/// A readout of the wires whose ports in the upper half are `wires`.
pub(super) struct Observation<'a> {
    pub wires: Vec<Port>,
    observables: Option<&'a Tensor>,
    /// The axes of the result.
    pub ports: Vec<Port>,
}

impl Observation<'_> {
    fn lower_wires(&self) -> Vec<Port> {
        self.wires.iter().map(|port| port.mirrored()).collect()
    }

    /// Of both halves.
    pub fn wire_labels(&self) -> Vec<Label> {
        distinct(labels_in(&[self.wires.clone(), self.lower_wires()].concat()).into_iter())
    }
}

impl Planner<'_> {
    pub fn observation<'a>(&mut self, wires: Vec<Port>, observables: Option<&'a Tensor>) -> Observation<'a> {
        let mut observation = Observation { wires, observables, ports: Vec::new() };
        observation.ports = match observables.map(Tensor::matrix_shape) {
            Some([rows, size]) => vec![Port::Free(self.terms.new_label(rows / size))],
            None => [observation.wires.clone(), observation.lower_wires()].concat(),
        };
        observation
    }

    /// Closes the wires of `pieces` with the observables, if there are any.
    pub fn observe(&mut self, mut pieces: Vec<Piece>, observation: &Observation<'_>) -> Result<Vec<Piece>> {
        match observation.observables {
            Some(sparse) if sparse.is_sparse() => return self.observe_sparsely(&pieces, sparse, observation),
            Some(dense) => {
                let ports = [&observation.ports[..], &observation.lower_wires(), &observation.wires].concat();
                let value = self.terms.builder.constant(dense);
                pieces.push(Piece::single(self.terms.unpack(value, &ports)));
            }
            None => {}
        }
        Ok(pieces)
    }

    /// Closes `pieces` to the state of the wires, and applies a sparse stack of observables to its upper half. What is
    /// returned needs only to be summed, over all but the observation's ports.
    fn observe_sparsely(
        &mut self,
        pieces: &[Piece],
        observables: &Tensor,
        observation: &Observation<'_>,
    ) -> Result<Vec<Piece>> {
        let state = self.close(pieces, &observation.wire_labels(), Form::Either, false)?;
        let operand = state.upper.or(state.single).unwrap_or_else(|| self.terms.one());
        let mut others = Vec::new();
        if let Some(upper) = state.upper {
            others.extend([self.terms.mirror(upper)].into_iter().chain(state.single).map(Piece::single));
        }
        let (columns, rows) = (&observation.wires, observation.lower_wires());
        // Classical labels of the wires are shared with the lower half, so they stay as well as being acted on.
        let stay = self
            .terms
            .labels(operand)
            .chain(columns.iter().filter_map(|port| port.label()))
            .filter(|label| label.side != Side::Upper);
        let leading: Vec<Port> =
            distinct(stay).into_iter().map(Port::Free).chain(observation.ports.iter().copied()).collect();
        let source = self.terms.pack(operand, &[&leading[..], columns].concat());
        let applied = self.evaluate(&Polynomial::linear(C64::I, 1.0), observables, &[], source);
        others.push(Piece::single(self.terms.unpack(applied, &[leading, rows].concat())));
        Ok(others)
    }
}
