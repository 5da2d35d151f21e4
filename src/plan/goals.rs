//! Plans a whole program for one goal, slicing it if it would not fit in memory.

use std::sync::Arc;

use super::close::{Form, OpenBox, close};
use super::label::{Label, Port, Side, dense_length, locate, row_major};
use super::loops::Direction;
use super::order::{Effort, Path};
use super::piece::Piece;
use super::planner::Planner;
use super::program::{Follow, Output, Position, Program, Routine, Task};
use super::structure::Unfolded;
use super::term::{Origin, Term};
use super::{Axis, Picture, Settings, phase_space};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Graph, Node, Register};
use crate::tensor::Tensor;

/// What a program computes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Goal {
    /// The exterior function over the open variables, then the wires' rows, then their columns.
    Exterior,
    /// tr(ρO) on the wires for each O of a `[count · M, M]` stack, with ρ not normalised. The stack may be
    /// sparse, except in the Heisenberg picture, which evolves it.
    Traces(Tensor),
    /// The partition sum, then the weights of each probe outside loops.
    Marginals,
    /// The partition sum, while every probe is drawn this many times.
    Sample { shots: usize },
    /// The partition sum, for each of many records.
    Likelihoods,
    /// The last loop, pass by pass, read out as [`Traces`](Self::Traces) or else as the wires' density matrix.
    Follow(Option<Tensor>),
    /// One shot of the last loop's sites, drawn forward in time. The model must be normalised.
    Trajectory,
}

/// A program, and how its outermost box is closed.
pub(crate) struct Planned {
    pub program: Arc<Program>,
    pub path: Path,
}

pub(crate) fn plan(graph: &Graph, goal: &Goal, settings: Settings) -> Result<Planned> {
    let mut planner = Planner::new(graph, settings);
    let batch = if matches!(goal, Goal::Likelihoods) { planner.batch()? } else { None };
    let (layout, path) = match (goal, batch) {
        (_, Some(task)) => (planner.lay_out(task), Path::new()),
        (Goal::Follow(readout), _) => {
            let task = Task::Follow(planner.follow(readout.as_ref())?);
            (planner.lay_out(task), Path::new())
        }
        (Goal::Trajectory, _) => {
            let task = Task::Trajectory(planner.follow(None)?);
            (planner.lay_out(task), Path::new())
        }
        _ => planner.sum(goal)?,
    };
    let mut registers = graph.registers.clone();
    registers.resize(planner.terms.builder.register_count(), None);
    let Layout { prologue, task, time, peak } = layout;
    let (value_count, spare) = (planner.terms.builder.mark(), (settings.budget - peak).max(0.0));
    let constants = planner.terms.builder.into_constants();
    Ok(Planned {
        program: Arc::new(Program { constants, value_count, registers, prologue, task, time, peak, spare }),
        path,
    })
}

/// A task with everything scheduled.
pub(super) struct Layout {
    prologue: Routine,
    task: Task,
    time: f64,
    pub peak: f64,
}

impl Planner<'_> {
    fn lay_out(&self, task: Task) -> Layout {
        let prologue = self.terms.builder.prologue(task.inputs());
        let (time, peak) = match &task {
            Task::Sum { slices, body, .. } => {
                (slices.iter().map(|slice| slice.1 as f64).product::<f64>() * body.time, body.peak)
            }
            Task::Batch { start, passes, matrix, .. } => {
                (passes.count as f64 * self.terms.builder.length(*start).powi(2), matrix.peak)
            }
            Task::Follow(Follow { passes, step, readout, .. })
            | Task::Trajectory(Follow { passes, step, readout, .. }) => {
                (passes.count as f64 * (step.time + readout.time), step.peak.max(readout.peak))
            }
        };
        let (constants, kept) = self.terms.builder.resident(&prologue);
        Layout { time: prologue.time + time, peak: constants + prologue.peak.max(kept + peak), prologue, task }
    }

    /// The ports that stay open once the wires are read out.
    fn readout_ports(&mut self, observables: Option<&Tensor>) -> Vec<Port> {
        match observables.map(Tensor::matrix_shape) {
            Some([rows, size]) => vec![Port::Free(self.terms.new_label(rows / size))],
            None => self.matrix_ports(&self.graph.wires, Side::Upper, Side::Lower),
        }
    }

    /// Closes the wires of `pieces` with a stack of observables, along `which`.
    fn observe(&mut self, mut pieces: Vec<Piece>, observables: Option<&Tensor>, which: &[Port]) -> Result<Vec<Piece>> {
        match observables {
            Some(sparse) if sparse.is_sparse() => return self.observe_sparsely(&pieces, sparse, which),
            Some(dense) => {
                let ports = [which, &self.matrix_ports(&self.graph.wires, Side::Lower, Side::Upper)].concat();
                let value = self.terms.builder.constant(dense);
                pieces.push(Piece::single(self.terms.unpack(value, &ports)));
            }
            None => {}
        }
        Ok(pieces)
    }

    fn close_densely(&mut self, pieces: &[Piece], keep: &[Label], first_varies: bool, effort: Effort) -> Result<Term> {
        let open = OpenBox { pieces, keep, form: Form::Dense, first_varies, effort };
        let closed = close(&mut self.terms, &open, &self.settings)?;
        Ok(self.terms.fold(closed, keep))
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

    fn sum(&mut self, goal: &Goal) -> Result<(Layout, Path)> {
        let graph = self.graph;
        let observables = if let Goal::Traces(observables) = goal { Some(observables) } else { None };
        let of_wires = self.readout_ports(observables);
        let of_variables = graph.open.iter().flatten().map(|&index| self.port(index, Side::Upper));
        let ports: Vec<Port> = of_variables.chain(of_wires.iter().copied()).collect();
        let keep: Vec<Label> = ports.iter().filter_map(|port| port.label()).collect();
        let half_edges = [keep.clone(), self.labels_of(graph.wires.clone())].concat();

        // Walks go forward in time, so a question with probes crosses its loops that way in any picture.
        let backward =
            self.settings.picture == Picture::Heisenberg && !matches!(goal, Goal::Marginals | Goal::Sample { .. });
        let direction = if backward { Direction::Backward } else { Direction::Forward };
        let first = self.observe(Vec::new(), observables.filter(|_| backward), &of_wires)?;
        let mut passage =
            self.passage(first, &graph.nodes, if backward { &keep } else { &half_edges }, Form::Dense, direction);
        self.absorb(&mut passage, &graph.nodes)?;
        let mut pieces = self.observe(passage.frontier.into_pieces(), observables.filter(|_| !backward), &of_wires)?;
        if self.settings.picture == Picture::Wigner {
            // Here rather than while closing, so that slices are those of the transformed graph.
            pieces = phase_space::transform(&mut self.terms, &pieces, &keep)?;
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
        if whole.peak <= self.settings.budget || !can_slice || whole.time > self.settings.longest_sliced {
            return Ok((whole, path));
        }
        Ok(self.slice(goal, &unfolded, &path, &ports)?.unwrap_or((whole, path)))
    }

    /// Ends the open routine with the results that `goal` wants from `root`.
    pub fn finish_sum(
        &mut self,
        goal: &Goal,
        root: Term,
        ports: &[Port],
        slices: Vec<(Register, usize)>,
    ) -> Result<Layout> {
        let (position, legs) = locate(row_major(ports));
        let free: Vec<Port> = legs.iter().map(|leg| Port::Free(leg.0)).collect();
        let axes = legs.iter().map(|&(label, stride)| Axis { length: label.size, stride }).collect();
        let mut results = vec![self.terms.pack(root, &free)];
        let mut outputs = vec![Output { length: dense_length(ports) as usize, position, axes, probe: None }];
        let one = self.terms.one();
        match *goal {
            Goal::Marginals => {
                let found = self.marginals(root, one)?;
                for (register, weights) in found.probes {
                    let length = self.terms.builder.length(weights) as usize;
                    let axes = vec![Axis { length, stride: 1 }];
                    outputs.push(Output { length, position: Position::default(), axes, probe: Some(register) });
                    results.push(weights);
                }
                results.extend(found.walks);
                if let Some(total) = found.total {
                    results[0] = self.terms.pack(total, &[]);
                }
            }
            Goal::Sample { shots } => {
                let shot = self.terms.new_label(shots);
                let drawn = self.sample(root, one, shot)?;
                results.push(self.terms.value(drawn));
            }
            _ => {}
        }
        let body = self.terms.builder.leave(Vec::new(), results).routine;
        Ok(self.lay_out(Task::Sum { slices, body, outputs }))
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

        let keep: Vec<Label> = ends.far.iter().filter_map(|port| port.label()).collect();
        passage.frontier.later.add(&keep);
        self.absorb(&mut passage, &nodes[at + 1..])?;
        let rest = self.close_densely(&passage.frontier.into_pieces(), &keep, false, self.settings.effort)?;
        let effect = self.terms.pack(rest, &ends.far);
        Ok(Some(Task::Batch { start, effect, passes: crossing.passes(), matrix: matrix.routine }))
    }

    fn follow(&mut self, observables: Option<&Tensor>) -> Result<Follow> {
        let graph = self.graph;
        let last_loop = graph.nodes.iter().enumerate().rev().find_map(|(at, node)| match node {
            Node::Loop(repeat) => Some((at, repeat)),
            Node::Table(_) => None,
        });
        let (at, repeat) =
            last_loop.ok_or_else(|| Error::new(ErrorKind::InvalidQuery, "there is no repeat to follow"))?;
        let wires = self.labels_of(graph.wires.clone());
        let mut passage = self.passage(Vec::new(), &graph.nodes, &wires, Form::Dense, Direction::Forward);
        self.absorb(&mut passage, &graph.nodes[..at])?;
        let (crossing, input) = self.approach(&mut passage, repeat, true)?;
        let ends = self.ends(&crossing);
        let start = self.terms.pack(input, &ends.near);
        let step = self.step_routine(&crossing)?.routine;
        self.absorb(&mut passage, &graph.nodes[at + 1..])?;

        let parameters = self.terms.builder.enter(repeat.count as f64, [], &[dense_length(&ends.far)]);
        let state = self.carried(&crossing, parameters[0], &ends.far);
        let ports = self.readout_ports(observables);
        let pieces = self.observe([vec![state], passage.frontier.into_pieces()].concat(), observables, &ports)?;
        let keep: Vec<Label> = ports.iter().filter_map(|port| port.label()).collect();
        let reading = self.close_densely(&pieces, &keep, true, Effort::Auto)?;
        let reading = self.terms.pack(reading, &ports);
        let readout = self.terms.builder.leave(parameters, vec![reading]).routine;
        Ok(Follow { start, passes: crossing.passes(), step, readout })
    }
}
