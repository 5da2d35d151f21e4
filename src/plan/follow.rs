//! Plans loops that are read out after each pass, each given the evidence up to there.

use std::sync::Arc;

use super::builder::{Closed, Price};
use super::close::Form;
use super::crossing::{Crossing, Direction};
use super::frontier::Frontier;
use super::label::{Label, Port, Side, dense_length, labels_in};
use super::piece::Piece;
use super::planner::Planner;
use super::traces::Traces;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Node;
use crate::program::{Follow, Op, Task};

/// What a readout is closed from, beside the carried state.
struct Surroundings {
    /// The ports at which the carried state is read.
    carried: Vec<Port>,
    /// Those of the observed wires among them, in the upper half.
    wires: Vec<Port>,
    others: Vec<Piece>,
    /// Labels that later nodes meet. The future does not matter yet, so they are traced out.
    traced: Vec<Label>,
}

impl<'g> Planner<'g> {
    /// Each loop but the last is an operation, whose final state the next goes on from.
    pub fn follow(&mut self, traces: Option<&Traces>) -> Result<Task> {
        let nodes = &self.graph.nodes;
        let followed = nodes.iter().enumerate().filter_map(|(at, node)| match node {
            Node::Loop(repeat) => Some((at, &**repeat, repeat.followed.as_ref()?)),
            Node::Table(_) => None,
        });
        let mut followed = followed.peekable();
        let wires = self.labels_of(self.graph.wires.clone());
        let mut passage = self.passage(Vec::new(), nodes, &wires, Form::Dense, Direction::Forward);
        let (mut nodes_done, mut passes_before) = (0, 0);
        while let Some((at, repeat, observed_slots)) = followed.next() {
            self.absorb(&mut passage, &nodes[nodes_done..at])?;
            nodes_done = at + 1;
            let (crossing, input) = self.approach(&mut passage, repeat, true)?;
            let (ends, passes) = (self.ends(&crossing), crossing.passes());
            let start = self.terms.pack(input, &ends.near);
            let step = self.step_routine(&crossing)?;
            if followed.peek().is_none() {
                self.absorb(&mut passage, &nodes[nodes_done..])?;
                let others = passage.frontier.into_pieces();
                let around = Surroundings { carried: ends.far, wires: self.wire_ports(), others, traced: Vec::new() };
                let readout = self.readout(&crossing, around, traces)?.routine;
                return Ok(Task::Follow(Follow { start, passes, step: step.routine, readout, passes_before }));
            }
            self.gather_finished(&mut passage.frontier, &labels_in(&ends.far))?;
            let around = self.surroundings(&crossing, observed_slots, &passage.frontier);
            let readout = self.readout(&crossing, around, traces)?;
            let time = repeat.count as f64 * (step.routine.time + readout.routine.time);
            let price = Price { length: dense_length(&ends.far), time, scratch: 0.0 };
            let follow =
                |[step, readout]: [_; 2]| Op::Follow(Arc::new(Follow { start, passes, step, readout, passes_before }));
            let end = self.terms.builder.control([step, readout], price, follow);
            passage.frontier.push(self.carried(&crossing, end, &ends.far));
            passes_before += repeat.count;
        }
        Err(Error::new(ErrorKind::InvalidQuery, "there is no repeat to follow"))
    }

    /// Closes to one number the pieces that neither `carried` labels nor later nodes lead to. Otherwise each readout
    /// would have one more piece than the last.
    fn gather_finished(&mut self, frontier: &mut Frontier, carried: &[Label]) -> Result<()> {
        let pieces: Vec<(usize, Piece)> = frontier.pieces().collect();
        let later = pieces
            .iter()
            .flat_map(|(_, piece)| piece.labels(&self.terms))
            .filter(|&label| frontier.later.contains(label));
        let open: Vec<Label> = later.chain(carried.iter().copied()).collect();
        let unfinished = frontier.connected(&self.terms, &open);
        let is_finished = |(at, _): &(usize, Piece)| unfinished.binary_search_by_key(at, |piece| piece.0).is_err();
        let (positions, finished): (Vec<usize>, Vec<Piece>) = pieces.into_iter().filter(is_finished).unzip();
        if finished.len() > 1 {
            frontier.remove(&positions);
            frontier.push(self.close(&finished, &[], Form::Dense, false)?);
        }
        Ok(())
    }

    /// Of a loop that more nodes come after.
    fn surroundings(&mut self, crossing: &Crossing<'_>, observed_slots: &[usize], frontier: &Frontier) -> Surroundings {
        let (slots, mut carried) = (&crossing.repeat.slots, self.ends(crossing).far);
        let first_slot = crossing.spectators.len();
        let mut lower = first_slot + slots.len();
        // The slots get labels of their own, since a measurement right after the loop has joined the halves of theirs.
        for (at, _) in slots.iter().enumerate().filter(|(_, slot)| !slot.classical) {
            let side = if observed_slots.contains(&at) { Side::Upper } else { Side::Shared };
            let port = Port::Free(Label { side, ..self.terms.new_label(carried[first_slot + at].size()) });
            carried[first_slot + at] = port;
            if !crossing.factored {
                carried[lower] = port.mirrored();
                lower += 1;
            }
        }
        let others: Vec<Piece> = frontier.pieces().map(|(_, piece)| piece).collect();
        let labels = others.iter().flat_map(|piece| piece.labels(&self.terms));
        let labels = labels.chain(crossing.spectators.iter().flat_map(|&label| [label, label.mirrored()]));
        Surroundings {
            wires: observed_slots.iter().map(|at| carried[first_slot + at]).collect(),
            traced: labels.filter(|&label| frontier.later.contains(label)).collect(),
            carried,
            others,
        }
    }

    fn readout(&mut self, crossing: &Crossing<'g>, around: Surroundings, traces: Option<&Traces>) -> Result<Closed> {
        let Surroundings { carried, wires, others, traced } = around;
        let parameters = self.terms.builder.enter(crossing.repeat.count as f64, [], &[dense_length(&carried)]);
        let state = self.carried(crossing, parameters[0], &carried);
        let pieces = [state]
            .into_iter()
            .chain(others)
            .map(|piece| self.terms.join_halves(piece, |label| traced.contains(&label)));
        let pieces: Vec<Piece> = pieces.collect();
        let readings = self.read(&pieces, &wires, traces, true)?;
        Ok(self.terms.builder.leave(parameters, readings))
    }
}
