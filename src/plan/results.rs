//! Ends a program: the results that its goal wants, and the schedule that makes them.

use super::goal::Goal;
use super::label::{Port, dense_length, locate, row_major};
use super::loops::fused_time;
use super::planner::Planner;
use super::term::Term;
use crate::error::Result;
use crate::graph::Register;
use crate::program::{Axis, Follow, Output, Routine, Task};

/// A task with the prologue that it needs.
pub(super) struct Scheduled {
    pub prologue: Routine,
    pub task: Task,
    pub time: f64,
    pub peak: f64,
}

impl Planner<'_> {
    pub fn schedule(&self, task: Task, shots: f64) -> Scheduled {
        let prologue = self.terms.builder.prologue(task.inputs());
        let (time, peak) = match &task {
            Task::Sum { slices, body, .. } => {
                (slices.iter().map(|slice| slice.1 as f64).product::<f64>() * body.time, body.peak)
            }
            Task::Batch { start, passes, matrix, .. } => {
                (fused_time(passes, self.terms.builder.length(*start)), matrix.peak)
            }
            Task::Follow(Follow { passes, step, readout, .. }) => {
                (passes.count as f64 * (step.time + readout.time), step.peak.max(readout.peak))
            }
            Task::Shots { body, .. } => (shots * body.time, body.peak),
            Task::Chain(_) => unreachable!("a chain has no routines to schedule"),
        };
        let (constants, kept) = self.terms.builder.resident(&prologue);
        Scheduled { time: prologue.time + time, peak: constants + prologue.peak.max(kept + peak), prologue, task }
    }

    /// Ends the open routine with the results that `goal` wants from `root`.
    pub fn finish_sum(
        &mut self,
        goal: &Goal,
        root: Term,
        ports: &[Port],
        slices: Vec<(Register, usize)>,
    ) -> Result<Scheduled> {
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
                    outputs.push(Output::whole(self.terms.builder.length(weights) as usize, Some(register)));
                    results.push(weights);
                }
                results.extend(found.walks);
                if let Some(total) = found.total {
                    results[0] = self.terms.pack(total, &[]);
                }
            }
            Goal::Sample { shots, .. } => {
                let shot = self.terms.new_label(shots);
                let drawn = self.sample(root, one, shot)?;
                results.push(self.terms.value(drawn));
            }
            _ => {}
        }
        let body = self.terms.builder.leave(Vec::new(), results).routine;
        Ok(self.schedule(Task::Sum { slices, body, outputs }, 1.0))
    }
}
