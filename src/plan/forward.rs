//! Plans shots that go forward in time, as an experiment makes them.
//!
//! With no later evidence the future does not matter (Proposition 2), so a value weighs the norm that it leaves. Once
//! drawn it is known, and cuts its edge: a pure state stays a vector. All that comes before the first draw is made once.

use super::close::Form;
use super::crossing::Direction;
use super::frontier::Frontier;
use super::label::{Label, Port, Side, distinct};
use super::order::Effort;
use super::piece::Piece;
use super::planner::Planner;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Known, Node, Register, Source, Table};
use crate::program::{Task, ValueId};

/// The node at which one digit is drawn.
struct DrawnDigit<'g> {
    at: usize,
    table: &'g Table,
    register: Register,
    divisor: usize,
}

impl Planner<'_> {
    pub fn draw_forward(&mut self, shots: usize) -> Result<Task> {
        let nodes = &self.graph.nodes;
        let draws = nodes.iter().enumerate().filter_map(|(at, node)| match node {
            Node::Table(table @ Table { source: Source::Indicator { register, divisor, probed: true, .. }, .. }) => {
                Some(DrawnDigit { at, table, register: *register, divisor: *divisor })
            }
            _ => None,
        });
        let draws: Vec<DrawnDigit<'_>> = draws.collect();
        let mut registers: Vec<Register> = draws.iter().map(|draw| draw.register).collect();
        registers.dedup();
        self.terms.builder.enter(shots as f64, registers.iter().copied(), &[]);
        let mut passage = self.passage(Vec::new(), nodes, &[], Form::Either, Direction::Forward);
        let mut nodes_done = 0;
        for draw in &draws {
            self.absorb(&mut passage, &nodes[nodes_done..draw.at])?;
            nodes_done = draw.at + 1;
            self.draw_digit(&mut passage.frontier, draw)?;
        }
        self.absorb(&mut passage, &nodes[nodes_done..])?;
        let total = self.close_densely(&passage.frontier.into_pieces(), &[], false, Effort::Auto)?;
        let total = self.terms.pack(total, &[]);
        Ok(Task::Shots { registers, body: self.terms.builder.leave(Vec::new(), vec![total]).routine })
    }

    fn draw_digit(&mut self, frontier: &mut Frontier, draw: &DrawnDigit<'_>) -> Result<()> {
        let index = draw.table.legs[0].index;
        let label = match self.port(index, Side::Upper) {
            Port::Free(label) => label,
            Port::Fixed(known, size) => {
                let certain = self.terms.indicator(known, size);
                self.draw_from(certain, frontier, draw);
                frontier.push(self.table(draw.table));
                return Ok(());
            }
        };
        let own = self.labels_of(vec![index]);
        let (positions, pieces): (Vec<usize>, Vec<Piece>) = frontier.connected(&self.terms, &own).into_iter().unzip();
        let keep = distinct(
            pieces.iter().flat_map(|piece| piece.labels(&self.terms)).filter(|&label| frontier.later.contains(label)),
        );
        let state = self.close(&pieces, &keep, Form::Either, false)?;
        if state.size(&self.terms) > self.settings.budget {
            return Err(Error::new(ErrorKind::TooLarge, "the state of one shot does not fit in memory"));
        }
        frontier.remove(&positions);
        frontier.later.release(&own);

        let (populations, value) = (self.terms.join_halves(state, |_| true), Label { side: Side::Shared, ..label });
        let weights = self.terms.fold(populations, &[value]);
        let weights = self.terms.pack(weights, &[Port::Free(value)]);
        self.draw_from(weights, frontier, draw);
        if frontier.later.contains(label) {
            frontier.push(state);
            frontier.push(self.table(draw.table));
        } else {
            let drawn = Port::Fixed(Known::Digit { register: draw.register, divisor: draw.divisor }, label.size);
            frontier.push(
                self.terms.substitute_in(state, |other| if other.index == index { drawn } else { Port::Free(other) }),
            );
        }
        Ok(())
    }

    /// The shot is divided by the probability of its draw, so that it keeps the evidence's weight.
    fn draw_from(&mut self, weights: ValueId, frontier: &mut Frontier, draw: &DrawnDigit<'_>) {
        let reciprocal = self.terms.builder.draw_digit(draw.register, draw.divisor, weights);
        let reciprocal = self.terms.unpack(reciprocal, &[]);
        self.terms.set_hermitian(reciprocal, true);
        frontier.push(Piece::single(reciprocal));
    }
}
