//! Crosses loops: carries the state, or the identity, through their passes in whichever way is cheapest.

use std::sync::Arc;

use super::builder::{Closed, Price};
use super::close::Form;
use super::crossing::{Crossing, Direction, Ends};
use super::frontier::Frontier;
use super::label::{Label, Port, Side, dense_length, distinct, volume};
use super::piece::Piece;
use super::planner::Planner;
use super::powers::Powers;
use super::settings::Picture;
use super::term::{Origin, Term};
use crate::error::Result;
use crate::graph::{IndexId, Loop, Node, Slot, SparseStep};
use crate::operator::Dynamics;
use crate::program::{Advance, MatrixSize, Op, Passes, Stepping, ValueId};

/// A fused sweep takes the whole state as a vector, with a dense matrix for each symbol.
const LARGEST_FUSED: f64 = 64.0;
/// A fused sweep makes the matrices of all symbols before it starts.
const MOST_SYMBOLS: usize = 1024;

/// For one vector of `length` entries. The passes go several at a time, as words.
pub(super) fn fused_time(passes: &Passes, length: f64) -> f64 {
    const TYPICAL_WORD: f64 = 3.0;
    passes.count as f64 * MatrixSize::of_fused_loop(length).step_time(1.0) / TYPICAL_WORD
}

/// A frontier, with the form that its box must have and the way in which it goes through time.
pub(super) struct Passage {
    pub frontier: Frontier,
    form: Form,
    direction: Direction,
}

impl<'g> Planner<'g> {
    pub fn passage(
        &self,
        pieces: Vec<Piece>,
        nodes: &[Node],
        keep: &[Label],
        form: Form,
        direction: Direction,
    ) -> Passage {
        let mut frontier = Frontier::default();
        pieces.into_iter().for_each(|piece| frontier.push(piece));
        frontier.later.add(keep);
        if form == Form::Either || nodes.iter().any(|node| matches!(node, Node::Loop(_))) {
            nodes.iter().for_each(|node| frontier.later.add(&self.labels_of(node.indices())));
        }
        Passage { frontier, form, direction }
    }

    /// Turns `nodes` into pieces, crossing each loop among them.
    pub fn absorb(&mut self, passage: &mut Passage, nodes: &'g [Node]) -> Result<()> {
        let mut in_order: Vec<&'g Node> = nodes.iter().collect();
        if passage.direction == Direction::Backward {
            in_order.reverse();
        }
        for node in in_order {
            match node {
                Node::Table(table) => {
                    passage.frontier.later.release(&self.labels_of(node.indices()));
                    passage.frontier.push(self.table(table));
                }
                Node::Loop(repeat) => {
                    let (crossing, input) = self.approach(passage, repeat, true)?;
                    let ends = self.ends(&crossing);
                    let start = self.terms.pack(input, &ends.near);
                    let end = self.advance(&crossing, start)?;
                    let piece = self.carried(&crossing, end, &ends.far);
                    let probed = self.terms.is_probed(input) || repeat.sites.iter().any(|site| site.probed);
                    for part in piece.parts() {
                        self.terms.set_origin(part, Origin::Loop { input, crossing: self.crossings.len() }, probed);
                    }
                    self.crossings.push(crossing);
                    passage.frontier.push(piece);
                }
            }
        }
        Ok(())
    }

    /// Takes from the frontier what must go through the loop, and closes it into one term: only its upper half, if
    /// the loop is pure and `may_factor`.
    pub fn approach(
        &mut self,
        passage: &mut Passage,
        repeat: &'g Loop,
        may_factor: bool,
    ) -> Result<(Crossing<'g>, Term)> {
        let Passage { ref mut frontier, form: box_form, direction } = *passage;
        let mut crossing = Crossing { repeat, direction, spectators: Vec::new(), factored: false, hermitian: true };
        let ends = self.ends(&crossing);
        let [near, far] = [
            repeat.slots.iter().map(|slot| slot.before).collect(),
            repeat.slots.iter().map(|slot| slot.after).collect(),
        ]
        .map(|indices: Vec<IndexId>| self.labels_of(indices));
        let (near, far) = if direction == Direction::Forward { (near, far) } else { (far, near) };
        frontier.later.release(&near);

        let (positions, past): (Vec<usize>, Vec<Piece>) = frontier.connected(&self.terms, &near).into_iter().unzip();
        let in_past = past.iter().flat_map(|piece| piece.labels(&self.terms));
        // What the loop only reads is an axis of the carried array already.
        let only_read =
            self.labels_of(repeat.slots.iter().filter(|slot| slot.is_only_read()).map(|slot| slot.before).collect());
        let rides_along = |label: &Label| !only_read.contains(label);
        let still_needed = near.iter().copied().chain(in_past).filter(|&label| frontier.later.contains(label));
        let spectators = distinct(still_needed.filter(rides_along));
        frontier.later.release(&far);
        let may_factor = repeat.sparse.is_some() || may_factor && self.settings.picture != Picture::Wigner;
        let pure = may_factor && self.graph.is_pure(repeat);
        crossing.factored = pure;

        // With many spectators it is cheaper to carry the identity, which closes the loop into a plain factor.
        // But the identity may have no limit where the state has one.
        let is_limit =
            repeat.dynamics().is_some_and(Dynamics::is_limit) || repeat.counter.is_some() && self.has_limits();
        if is_limit || volume(spectators.iter().copied()) <= dense_length(&ends.near) {
            let keep = [&near[..], &spectators].concat();
            let form = if box_form == Form::Factored {
                Form::Factored
            } else if pure {
                Form::Either
            } else {
                Form::Dense
            };
            let state = self.close(&past, &keep, form, false)?;
            frontier.remove(&positions);
            if let (false, Some(dense)) = (pure, state.single) {
                return Ok((Crossing { spectators, hermitian: self.terms.is_hermitian(dense), ..crossing }, dense));
            }
            if state.is_factored(&self.terms) {
                let upper = state.upper.unwrap_or_else(|| self.terms.one());
                let classical = self.terms.labels(upper).chain(near.iter().copied()).filter(|label| label.is_shared());
                crossing.spectators = distinct(
                    spectators
                        .into_iter()
                        .filter(|label| label.side != Side::Lower)
                        .chain(classical)
                        .filter(rides_along),
                );
                state.single.into_iter().for_each(|weights| frontier.push(Piece::single(weights)));
                return Ok((crossing, upper));
            }
            if matches!(repeat.sparse.as_deref(), Some(SparseStep::Kraus(_))) {
                // Sparse operators act on both sides of a density matrix, and are never written out.
                let dense = self.terms.fold(state, &keep);
                return Ok((
                    Crossing { spectators, factored: false, hermitian: self.terms.is_hermitian(dense), ..crossing },
                    dense,
                ));
            }
            // A pure loop does half the work on the identity that it would on a density matrix.
            frontier.push(state);
        }
        crossing.spectators =
            distinct(near.into_iter().filter(|label| !pure || label.side != Side::Lower).filter(rides_along));
        Ok((crossing, self.terms.one()))
    }

    fn has_limits(&self) -> bool {
        self.graph.has_term_flow(Dynamics::is_limit)
    }

    pub fn ends(&self, crossing: &Crossing<'_>) -> Ends {
        let slots = &crossing.repeat.slots;
        let ports = |end: usize| {
            let index = |slot: &Slot| [slot.before, slot.entry, slot.exit, slot.after][end];
            let uppers = slots.iter().map(|slot| self.port(index(slot), Side::Upper));
            let doubled = slots.iter().filter(|slot| !crossing.factored && !slot.classical);
            let lowers = doubled.map(|slot| self.port(index(slot), Side::Lower));
            crossing.spectators.iter().copied().map(Port::Free).chain(uppers).chain(lowers).collect()
        };
        let order = if crossing.direction == Direction::Forward { [0, 1, 2, 3] } else { [3, 2, 1, 0] };
        let [near, entry, exit, far] = order.map(ports);
        Ends { near, entry, exit, far }
    }

    /// Reads a carried array as a piece.
    pub fn carried(&mut self, crossing: &Crossing<'_>, value: ValueId, ports: &[Port]) -> Piece {
        let term = self.terms.unpack(value, ports);
        self.terms.set_hermitian(term, crossing.hermitian && !crossing.factored);
        if crossing.factored { Piece::pair(term) } else { Piece::single(term) }
    }

    /// Closes one pass, applied to `state` if there is one, down to `ports`.
    pub fn pass(&mut self, crossing: &Crossing<'g>, state: Option<Piece>, ports: &[Port]) -> Result<Term> {
        let labels = ports.iter().filter_map(|port| port.label());
        let keep = distinct(labels.flat_map(|label| [label, label.mirrored()]));
        let form = if crossing.factored { Form::Factored } else { Form::Dense };
        let body = &crossing.repeat.body;
        let mut passage = self.passage(state.into_iter().collect(), body, &keep, form, crossing.direction);
        self.absorb(&mut passage, body)?;
        let closed = self.close(&passage.frontier.into_pieces(), &keep, form, state.is_some())?;
        Ok(closed.parts().next().unwrap_or_else(|| self.terms.one()))
    }

    pub fn enter_passes(&mut self, crossing: &Crossing<'_>, calls: usize, lengths: &[f64]) -> Vec<ValueId> {
        let registers = crossing.repeat.sites.iter().map(|site| site.register).chain(crossing.repeat.counter);
        self.terms.builder.enter(calls as f64, registers, lengths)
    }

    /// The routine from one state to the next.
    pub fn step_routine(&mut self, crossing: &Crossing<'g>) -> Result<Closed> {
        let ends = self.ends(crossing);
        let parameters = self.enter_passes(crossing, crossing.repeat.count, &[dense_length(&ends.entry)]);
        let state = self.carried(crossing, parameters[0], &ends.entry);
        let next = self.pass(crossing, Some(state), &ends.exit)?;
        let next = self.terms.pack(next, &ends.exit);
        Ok(self.terms.builder.leave(parameters, vec![next]))
    }

    /// One pass as a square matrix.
    pub fn matrix(&mut self, crossing: &Crossing<'g>) -> Result<ValueId> {
        let ends = self.ends(crossing);
        let ports = [ends.exit, ends.entry].concat();
        let matrix = self.pass(crossing, None, &ports)?;
        Ok(self.terms.pack(matrix, &ports))
    }

    /// The routine that makes the matrix of each symbol, if the loop is recorded and small enough for a fused sweep.
    pub fn matrix_routine(&mut self, crossing: &Crossing<'g>) -> Result<Option<Closed>> {
        let (dimension, symbols) = (dense_length(&self.ends(crossing).entry), crossing.passes().symbol_count());
        let small = dimension <= LARGEST_FUSED && 16.0 * dimension * dimension <= self.settings.budget;
        if !(self.settings.sweeps
            && small
            && crossing.repeat.counter.is_none()
            && (2..=MOST_SYMBOLS).contains(&symbols))
        {
            return Ok(None);
        }
        self.enter_passes(crossing, symbols, &[]);
        let matrix = self.matrix(crossing)?;
        Ok(Some(self.terms.builder.leave(Vec::new(), vec![matrix])))
    }

    /// Carries `start` through every pass.
    pub fn advance(&mut self, crossing: &Crossing<'g>, start: ValueId) -> Result<ValueId> {
        match crossing.repeat.sparse.as_deref() {
            Some(SparseStep::Evolution(flow)) => return self.flow(crossing, flow, start),
            Some(SparseStep::Terms(flow)) => return self.term_flow(crossing, flow, start),
            Some(SparseStep::Kraus(operators)) => return self.sparse_kraus(crossing, operators, start),
            None => {}
        }
        let (passes, length) = (crossing.passes(), self.terms.builder.length(start));
        let reversed = crossing.direction == Direction::Backward;
        if let Some(matrix) = self.matrix_routine(crossing)? {
            let time = fused_time(&passes, length) + passes.symbol_count() as f64 * matrix.routine.time;
            let advance = |[matrix]: [_; 1]| {
                Op::Advance(Arc::new(Advance { passes, reversed, start, stepping: Stepping::Fused(matrix) }))
            };
            return Ok(self.terms.builder.control([matrix], Price { length, time, scratch: 0.0 }, advance));
        }
        let bare = Crossing { spectators: Vec::new(), ..crossing.clone() };
        let dimension = dense_length(&self.ends(&bare).entry);
        let powers = Powers::cheapest(passes.count, dimension, length / dimension);
        let may_square =
            passes.sites.is_empty() && passes.counter.is_none() && 4.0 * dimension * dimension <= self.settings.budget;
        // Planning both ways at every level of a nest would take exponential time.
        if may_square
            && dimension <= 256.0
            && crossing.repeat.body.iter().any(|node| matches!(node, Node::Loop(inner) if inner.sparse.is_none()))
        {
            return self.square(&bare, start, &powers);
        }
        let mark = self.terms.builder.mark();
        let step = self.step_routine(crossing)?;
        let stepped = self.terms.repeat(passes, reversed, start, step);
        let stepped_time = self.terms.builder.time_since(mark, &[stepped]);
        if !may_square || powers.time * self.terms.builder.calls() >= stepped_time {
            return Ok(stepped);
        }
        let squared = self.square(&bare, start, &powers)?;
        Ok(if self.terms.builder.time_since(mark, &[squared]) < stepped_time { squared } else { stepped })
    }

    /// Squares the matrix of one pass some number of times, then repeats what is left.
    fn square(&mut self, bare: &Crossing<'g>, state: ValueId, powers: &Powers) -> Result<ValueId> {
        let matrix = self.matrix(bare)?;
        Ok(self.terms.apply_power(matrix, false, bare.repeat.count, state, powers))
    }
}
