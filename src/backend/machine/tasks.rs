//! The outermost level of a program: slices, records, shots and followed loops, shared out among ranks.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::accumulator::Accumulator;
use super::{Cell, Controls, Machine, Session, Snapshot, offset};
use crate::backend::inputs::Inputs;
use crate::backend::kernels::{Kernels, Underflow};
use crate::backend::outputs::{Outputs, PerWrite};
use crate::backend::ranks::gather;
use crate::error::Result;
use crate::graph::Register;
use crate::program::{Chain, Follow, Output, Passes, Program, Routine, Task, ValueId};
use crate::tensor::{Tensor, Wide};

impl<K: Kernels<Buffer: Send> + Send> Session for Machine<K> {
    fn run(&mut self, inputs: Inputs, controls: Controls, resume: Option<Snapshot>) -> Result<Outputs> {
        self.begin(inputs, controls);
        let program = Arc::clone(&self.program);
        let done = resume.map_or(Ok(()), |snapshot| self.restore(snapshot)).and_then(|()| match &program.task {
            Task::Sum { slices, body, outputs } => self.sum(slices, body, outputs),
            Task::Batch { start, effect, passes, matrix } => self.batch(*start, *effect, passes, matrix),
            Task::Follow(follow) => self.follow_records(follow),
            Task::Shots { registers, body } => self.shots(registers, body),
            Task::Chain(chain) => self.chain(chain),
        });
        self.values.fill(None);
        done?;
        self.read_draws()?;
        self.outputs.underflowed |= self.kernels.finish()? == Underflow::Possible;
        self.collect(if let Task::Sum { outputs, .. } = &program.task { outputs } else { &[] })?;
        self.report_the_end();
        Ok(std::mem::take(&mut self.outputs))
    }

    fn start_following(&mut self) -> Result<()> {
        self.load_record(0)?;
        self.followed = Some(self.value(followed_loop(&self.program).start).clone());
        Ok(())
    }

    fn follow_once(&mut self, values: &[Option<usize>]) -> Result<bool> {
        let program = Arc::clone(&self.program);
        let follow = followed_loop(&program);
        for (site, &value) in follow.passes.sites.iter().zip(values) {
            self.registers[site.register] = Cell { variable: None, value };
        }
        self.count_pass(&follow.passes, self.passes_followed);
        let next = self.step(&follow.step, self.followed.clone().expect("following has started"))?;
        let possible = self.download(next.clone())?.magnitudes().largest > 0.0;
        if possible {
            self.followed = Some(next);
            self.passes_followed += 1;
        }
        Ok(possible)
    }

    fn read_followed(&mut self) -> Result<(Tensor, Underflow)> {
        let program = Arc::clone(&self.program);
        let reading =
            self.step(&followed_loop(&program).readout, self.followed.clone().expect("following has started"))?;
        Ok((self.download(reading)?, self.kernels.finish()?))
    }
}

fn followed_loop(program: &Program) -> &Follow {
    match &program.task {
        Task::Follow(follow) => follow,
        _ => unreachable!("only programs planned to follow a loop are followed"),
    }
}

/// One after another, at one scale.
fn joined(parts: &[Tensor]) -> Tensor {
    if let [only] = parts {
        return only.clone();
    }
    let entries = parts.iter().flat_map(|part| part.entries().iter().map(|&entry| Wide::new(entry, part.exponent())));
    Wide::to_tensor(&entries.collect::<Vec<_>>())
}

/// Every `step`th number from `first`, below `end`.
#[derive(Clone, Copy)]
struct Share {
    first: usize,
    step: usize,
    end: usize,
}

impl Share {
    fn all(end: usize) -> Self {
        Self { first: 0, step: 1, end }
    }

    fn len(self) -> usize {
        self.end.saturating_sub(self.first).div_ceil(self.step)
    }

    fn get(self, at: usize) -> usize {
        self.first + at * self.step
    }
}

impl<K: Kernels> Machine<K> {
    /// This rank's part of `count` things.
    fn share(&self, count: usize) -> Share {
        self.controls.ranks.as_ref().map_or(Share::all(count), |ranks| Share {
            first: ranks.rank(),
            step: ranks.count(),
            end: count,
        })
    }

    fn sum(&mut self, slices: &[(Register, usize)], body: &Routine, outputs: &[Output]) -> Result<()> {
        let (row_count, slice_count) =
            (self.inputs.observed.rows(), slices.iter().map(|slice| slice.1).fold(1, usize::saturating_mul));
        let (rows, own) = if row_count > 1 {
            (self.share(row_count), Share::all(slice_count))
        } else {
            (Share::all(1), self.share(slice_count))
        };
        self.sums.resize(outputs.len(), Accumulator::Empty);
        self.counted(if own.len() > 0 { rows.len() } else { 0 }, |machine, at| {
            machine.counted(1 + own.len(), |machine, turn| match turn.checked_sub(1) {
                None => machine.load_record(rows.get(at)),
                Some(slice) => machine.add_slice(own.get(slice), slices, body, outputs),
            })?;
            if row_count > 1 {
                machine.report_sums(outputs);
            }
            Ok(())
        })
    }

    fn add_slice(
        &mut self,
        mut number: usize,
        slices: &[(Register, usize)],
        body: &Routine,
        outputs: &[Output],
    ) -> Result<()> {
        for &(register, size) in slices.iter().rev() {
            (self.registers[register].value, number) = (Some(number % size), number / size);
        }
        let results = self.call(body, [])?;
        for ((sum, output), part) in
            self.sums.iter_mut().zip(outputs).zip(self.kernels.download(&results[..outputs.len()])?)
        {
            sum.add(output.length, offset(&output.position, &self.registers), &output.axes, part);
        }
        Ok(())
    }

    /// Moves the finished sums of the current record to the outputs.
    fn report_sums(&mut self, outputs: &[Output]) {
        let mut parts = Vec::new();
        for (at, output) in outputs.iter().enumerate() {
            let sum = std::mem::take(&mut self.sums[at]).finish(output);
            match output.probe.and_then(|register| Some((register, self.program.registers[register]?))) {
                Some((register, variable)) => {
                    let known = self.cell(variable).value;
                    self.report().marginals.insert(register, PerWrite::new(variable, 1, output.length));
                    self.report().add_marginal(register, known, sum.entries());
                }
                None => parts.push(sum),
            }
        }
        if !parts.is_empty() {
            self.outputs.set_array(self.record, joined(&parts));
        }
    }

    /// Joins the ranks' parts, in rank order so that all get the same result. They have shared out the records or, if
    /// there is only one, the slices of its sums.
    fn collect(&mut self, outputs: &[Output]) -> Result<()> {
        let own = (std::mem::take(&mut self.outputs), std::mem::take(&mut self.sums));
        let mut parts = gather(self.controls.ranks.as_deref(), own)?.into_iter();
        (self.outputs, self.sums) = parts.next().expect("there is a rank 0");
        for (other, other_sums) in parts {
            self.outputs.underflowed |= other.underflowed;
            self.outputs.solved_on_the_host |= other.solved_on_the_host;
            self.outputs.reports.extend(other.reports);
            self.outputs.totals.iter_mut().zip(other.totals).for_each(|(total, part)| *total = *total + part);
            self.sums
                .iter_mut()
                .zip(other_sums)
                .zip(outputs)
                .for_each(|((sum, part), output)| sum.absorb(part, output));
        }
        if self.inputs.observed.rows() == 1 {
            self.report_sums(outputs);
        }
        Ok(())
    }

    fn chain(&mut self, chain: &Chain) -> Result<()> {
        let own = self.share(self.inputs.observed.rows());
        let records: Vec<usize> = (0..own.len()).map(|at| own.get(at)).collect();
        let batches: Vec<&[usize]> = records.chunks(chain.at_once).collect();
        self.counted(batches.len(), |machine, batch| machine.run_chain(chain, batches[batch]))
    }

    fn shots(&mut self, registers: &[Register], body: &Routine) -> Result<()> {
        self.counted(1 + self.inputs.shots, |machine, turn| {
            let Some(shot) = turn.checked_sub(1) else { return machine.load_record(0) };
            machine.shot = shot;
            if !machine.cursor.is_resuming() {
                registers.iter().for_each(|&register| machine.registers[register].value = None);
            }
            let total = machine.call(body, [])?.swap_remove(0);
            if shot == 0 {
                let total = machine.download(total)?;
                machine.outputs.set_array(0, total);
            }
            Ok(())
        })
    }

    /// Records that agree outside the loop share one prologue and one sweep.
    fn batch(&mut self, start: ValueId, effect: ValueId, passes: &Passes, matrix: &Routine) -> Result<()> {
        let observed = Arc::clone(&self.inputs.observed);
        let (own, mut groups) = (self.share(observed.rows()), BTreeMap::<Vec<Option<usize>>, Vec<usize>>::new());
        for row in (0..own.len()).map(|at| own.get(at)) {
            let outside = self.program.registers.iter().flatten().map(|&variable| observed.value(row, variable));
            groups.entry(outside.collect()).or_default().push(row);
        }
        let groups: Vec<Vec<usize>> = groups.into_values().collect();
        self.counted(groups.len(), |machine, group| {
            machine.in_one_piece(|machine| machine.load_record(groups[group][0]))?;
            let ends = machine.kernels.download(&[machine.value(start).clone(), machine.value(effect).clone()])?;
            machine.sweep_records(passes, matrix, &groups[group], &ends[0], &ends[1])
        })
    }

    fn follow_records(&mut self, follow: &Follow) -> Result<()> {
        let own = self.share(self.inputs.observed.rows());
        self.counted(own.len(), |machine, at| {
            machine.counted(2, |machine, turn| match turn {
                0 => machine.load_record(own.get(at)),
                _ => machine.follow_passes(follow).map(drop),
            })
        })
    }

    /// Returns the final state.
    pub(super) fn follow_passes(&mut self, follow: &Follow) -> Result<K::Buffer> {
        const READINGS_PER_DOWNLOAD: usize = 512;
        let (first, mut state) = self.take_up(follow.start)?;
        let (mut readings, parts) = (Vec::new(), follow.readout.results.len());
        for pass in first..follow.passes.count {
            self.load_pass(&follow.passes, pass);
            state = self.in_one_piece(|machine| machine.step(&follow.step, state))?;
            readings.extend(self.in_one_piece(|machine| machine.call(&follow.readout, [state.clone()]))?);
            let saving = self.save_is_due()?;
            if saving || readings.len() >= READINGS_PER_DOWNLOAD || pass + 1 == follow.passes.count {
                let unread = follow.passes_before + pass + 1 - readings.len() / parts..;
                for (traces, at) in
                    self.kernels.download(&std::mem::take(&mut readings))?.chunks(parts).map(joined).zip(unread)
                {
                    self.outputs.set_reading(self.record, at, traces.entries(), traces.exponent());
                }
            }
            if saving {
                self.save_midway(pass + 1, &state)?;
            }
        }
        Ok(state)
    }
}
