//! Plans a program of dense contractions for one goal, slicing it if it would not fit in memory.

use std::sync::Arc;

use super::close::Form;
use super::contraction::Tally;
use super::crossing::Direction;
use super::goal::{Goal, Planned, Sampler};
use super::label::{Label, Port, Side, labels_in};
use super::order::Path;
use super::phase_space;
use super::piece::Piece;
use super::planner::Planner;
use super::results::Scheduled;
use super::settings::{Picture, Settings};
use super::structure::Unfolded;
use super::term::{Origin, Term};
use super::traces::{Stack, Traces};
use crate::error::Result;
use crate::graph::{Graph, Node};
use crate::memory::ensure_within;
use crate::program::{Output, Program, Task};

pub(super) fn plan_densely(graph: &Graph, goal: &Goal, settings: Settings) -> Result<Planned> {
    let mut planner = Planner::new(graph, settings.clone());
    let task = match *goal {
        Goal::Likelihoods { .. } => planner.batch()?,
        Goal::Follow(ref traces) => Some(planner.follow(traces.as_ref())?),
        Goal::Traces(ref traces) if traces.parts.len() > 1 => Some(planner.trace_parts(traces)?),
        Goal::Sample { shots, sampler: Sampler::Forward } => Some(planner.draw_forward(shots)?),
        _ => None,
    };
    let shots = if let Goal::Sample { shots, .. } = *goal { shots as f64 } else { 1.0 };
    let (Scheduled { prologue, task, time, peak }, path) = match task {
        Some(task) => (planner.schedule(task, shots), Path::new()),
        None => planner.sum(goal)?,
    };
    let mut registers = graph.registers.clone();
    registers.resize(planner.terms.builder.register_count(), None);
    let (value_count, spare) = (planner.terms.builder.mark(), (settings.budget - peak).max(0.0));
    let constants = planner.terms.builder.into_constants();
    let program = Program { constants, value_count, registers, prologue, task, time, peak, spare };
    let Tally { contractions, dispatches } = Tally::of(&program, settings.records as f64, shots);
    Ok(Planned {
        program: Arc::new(program),
        path,
        contractions,
        dispatches,
        sweep_needs: Default::default(),
        factor_count: graph.factor_count(),
    })
}

impl Planner<'_> {
    /// Observables that are evolved backward must be an ordinary factor.
    fn as_a_factor(&self, Stack { wires, matrices }: &Stack) -> Result<Stack> {
        let [rows, columns] = matrices.matrix_shape();
        let bytes = if matrices.is_sparse() { 16.0 * rows as f64 * columns as f64 } else { 0.0 };
        ensure_within(self.settings.budget_bytes(), "the observable in the Heisenberg picture", bytes)?;
        Ok(Stack { wires: wires.clone(), matrices: matrices.to_dense()? })
    }

    /// Makes the state of the wires once, and reads each part from it.
    fn trace_parts(&mut self, traces: &Traces) -> Result<Task> {
        let (nodes, wires) = (&self.graph.nodes, self.wire_ports());
        let labels = self.labels_of(self.graph.wires.clone());
        let mut passage = self.passage(Vec::new(), nodes, &labels, Form::Dense, Direction::Forward);
        self.absorb(&mut passage, nodes)?;
        let state = self.close(&passage.frontier.into_pieces(), &labels, Form::Either, false)?;
        self.terms.builder.enter(1.0, [], &[]);
        let readings = self.read(&[state], &wires, Some(traces), false)?;
        let outputs =
            readings.iter().map(|&part| Output::whole(self.terms.builder.length(part) as usize, None)).collect();
        Ok(Task::Sum { slices: Vec::new(), body: self.terms.builder.leave(Vec::new(), readings).routine, outputs })
    }

    /// Whatever depends on a probe is computed again for every shot. So the order is found with a stand-in for the
    /// shots on every probe: one of a fixed size, to keep the draws independent of how they are batched.
    fn close_for_sampling(&mut self, pieces: &[Piece], unfolded: &Unfolded) -> Result<Term> {
        const TYPICAL_SHOTS: usize = 256;
        let shot = self.terms.new_label(TYPICAL_SHOTS);
        let mut per_shot =
            |single: Term| if self.terms.is_probed(single) { self.terms.broadcast(single, shot) } else { single };
        let weighted: Vec<Piece> =
            pieces.iter().map(|&piece| Piece { single: piece.single.map(&mut per_shot), ..piece }).collect();
        let trial = self.close_densely(&weighted, &[shot], false, self.settings.effort)?;
        let leaves: Vec<Piece> = unfolded.leaves.iter().copied().map(Piece::single).collect();
        Ok(self.terms.follow_to_the_end(&leaves, &unfolded.path_to(&self.terms, trial), &[]))
    }

    fn sum(&mut self, goal: &Goal) -> Result<(Scheduled, Path)> {
        let graph = self.graph;
        // Walks go forward in time, so a question with probes crosses its loops that way in any picture.
        let backward =
            self.settings.picture == Picture::Heisenberg && !matches!(goal, Goal::Marginals | Goal::Sample { .. });
        let stacks = goal.traces().map_or(&[][..], |traces| &traces.parts[0]).iter();
        let stacks = stacks.map(|stack| if backward { self.as_a_factor(stack) } else { Ok(stack.clone()) });
        let stacks = stacks.collect::<Result<Vec<_>>>()?;
        let observation = self.observation(self.wire_ports(), &stacks);
        let of_variables = graph.open.iter().flatten().map(|&index| self.port(index, Side::Upper));
        let ports: Vec<Port> = of_variables.chain(observation.ports.iter().copied()).collect();
        let keep = labels_in(&ports);

        let mut passage = if backward {
            let first = self.observe(Vec::new(), &observation)?;
            self.passage(first, &graph.nodes, &keep, Form::Dense, Direction::Backward)
        } else {
            let half_edges: Vec<Label> = [keep.clone(), observation.wire_labels()].concat();
            self.passage(Vec::new(), &graph.nodes, &half_edges, Form::Dense, Direction::Forward)
        };
        self.absorb(&mut passage, &graph.nodes)?;
        let mut pieces = passage.frontier.into_pieces();
        if !backward {
            pieces = self.observe(pieces, &observation)?;
        }
        if self.settings.picture == Picture::Wigner {
            // Here rather than while closing, so that slices are those of the transformed graph.
            pieces = phase_space::transform(&mut self.terms, &pieces, &keep, &self.settings)?;
        }

        let unfolded = Unfolded::of(&mut self.terms, &pieces, &keep);
        let root = match goal {
            Goal::Sample { .. } => self.close_for_sampling(&pieces, &unfolded)?,
            _ => self.close_densely(&pieces, &keep, false, self.settings.effort)?,
        };
        let path = unfolded.path_to(&self.terms, root);
        self.terms.builder.enter(1.0, [], &[]);
        let whole = self.finish_sum(goal, root, &ports, Vec::new())?;
        let is_plain =
            |&leaf: &Term| !self.terms.is_probed(leaf) || matches!(self.terms.origin(leaf), Origin::Probe { .. });
        let can_slice = !matches!(goal, Goal::Sample { .. }) && unfolded.leaves.iter().all(is_plain);
        let is_hopeless = whole.time > self.settings.longest_sliced.min(self.settings.time_to_beat);
        if whole.peak <= self.settings.budget || !can_slice || is_hopeless {
            return Ok((whole, path));
        }
        Ok(self.slice(goal, &unfolded, &path, &ports)?.unwrap_or((whole, path)))
    }

    /// All records in one fused sweep, if the graph has just one recorded loop and it is small enough.
    fn batch(&mut self) -> Result<Option<Task>> {
        let nodes = &self.graph.nodes;
        let mut recorded = nodes.iter().enumerate().filter_map(|(at, node)| match node {
            Node::Loop(repeat) if !repeat.sites.is_empty() => Some((at, repeat)),
            _ => None,
        });
        let (Some((at, repeat)), None) = (recorded.next(), recorded.next()) else { return Ok(None) };
        let mut passage = self.passage(Vec::new(), nodes, &[], Form::Dense, Direction::Forward);
        self.absorb(&mut passage, &nodes[..at])?;
        let (crossing, input) = self.approach(&mut passage, repeat, false)?;
        let Some(matrix) = self.matrix_routine(&crossing)? else { return Ok(None) };
        let ends = self.ends(&crossing);
        let start = self.terms.pack(input, &ends.near);

        let keep = labels_in(&ends.far);
        passage.frontier.later.add(&keep);
        self.absorb(&mut passage, &nodes[at + 1..])?;
        let rest = self.close_densely(&passage.frontier.into_pieces(), &keep, false, self.settings.effort)?;
        let effect = self.terms.pack(rest, &ends.far);
        Ok(Some(Task::Batch { start, effect, passes: crossing.passes(), matrix: matrix.routine }))
    }
}
