//! The outermost level of a program: slices, batches of records, and followed loops.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Cell, Inputs, Machine, Report, Series, Session, offset};
use crate::backend::kernels::{Kernels, Underflow};
use crate::error::Result;
use crate::graph::Register;
use crate::plan::{Axis, Follow, Output, Passes, Program, Routine, Task, ValueId};
use crate::tensor::{C64, Tensor, Wide, binary_exponent, times_power_of_two};

impl<K: Kernels<Buffer: Send> + Send> Session for Machine<K> {
    fn run(&mut self, inputs: Inputs) -> Result<Report> {
        self.begin(inputs);
        let program = Arc::clone(&self.program);
        let done = match &program.task {
            Task::Sum { slices, body, outputs } => {
                (0..self.inputs.observed.rows()).try_for_each(|row| self.sum(row, slices, body, outputs))
            }
            Task::Batch { start, effect, passes, matrix } => self.batch(*start, *effect, passes, matrix),
            Task::Follow(follow) => self.follow_all(follow),
        };
        program.prologue.results.iter().for_each(|&value| self.values[value] = None);
        done?;
        self.report.underflow = self.kernels.finish()?;
        Ok(std::mem::take(&mut self.report))
    }

    fn start_following(&mut self, inputs: Inputs) -> Result<()> {
        self.begin(inputs);
        self.load_row(0)?;
        self.followed = Some(self.value(followed_loop(&self.program).start).clone());
        Ok(())
    }

    fn follow_once(&mut self, values: &[Option<usize>]) -> Result<bool> {
        let program = Arc::clone(&self.program);
        let follow = followed_loop(&program);
        for (site, &value) in follow.passes.sites.iter().zip(values) {
            self.registers[site.register] = Cell { variable: None, value };
        }
        let next = self.step(&follow.step, self.followed.clone().expect("following has started"))?;
        let possible = self.download(next.clone())?.magnitudes().largest > 0.0;
        if possible {
            self.followed = Some(next);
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

impl<K: Kernels> Machine<K> {
    fn sum(&mut self, row: usize, slices: &[(Register, usize)], body: &Routine, outputs: &[Output]) -> Result<()> {
        self.load_row(row)?;
        let mut sums: Vec<Accumulator> = outputs.iter().map(|_| Accumulator::Empty).collect();
        slices.iter().for_each(|&(register, _)| self.registers[register].value = Some(0));
        loop {
            let results = self.call(body, [])?;
            for ((sum, output), part) in
                sums.iter_mut().zip(outputs).zip(self.kernels.download(&results[..outputs.len()])?)
            {
                sum.add(output, offset(&output.position, &self.registers), part);
            }
            if !self.next_slice(slices) {
                break;
            }
        }
        for (sum, output) in sums.into_iter().zip(outputs) {
            let sum = sum.finish(output);
            match output.probe.and_then(|register| Some((register, self.registers[register].variable?))) {
                Some((register, variable)) => {
                    self.report.marginals.insert(register, Series::new(variable, 1, output.length));
                    self.report.add_marginal(register, self.registers[register].value, sum.entries());
                }
                None => {
                    self.report.totals.push(Wide::largest_of(&sum));
                    self.report.array = Some(sum);
                }
            }
        }
        Ok(())
    }

    fn next_slice(&mut self, slices: &[(Register, usize)]) -> bool {
        slices.iter().rev().any(|&(register, size)| {
            let value = self.registers[register].value.get_or_insert(0);
            *value = (*value + 1) % size;
            *value > 0
        })
    }

    /// Records that agree outside the loop share one prologue and one sweep.
    fn batch(&mut self, start: ValueId, effect: ValueId, passes: &Passes, matrix: &Routine) -> Result<()> {
        let observed = Arc::clone(&self.inputs.observed);
        let mut groups: BTreeMap<Vec<Option<usize>>, Vec<usize>> = BTreeMap::new();
        for row in 0..observed.rows() {
            let outside = self.program.registers.iter().flatten().map(|&variable| observed.value(row, variable));
            groups.entry(outside.collect()).or_default().push(row);
        }
        self.report.totals = vec![Wide::default(); observed.rows()];
        for rows in groups.into_values() {
            self.load_row(rows[0])?;
            let ends = self.kernels.download(&[self.value(start).clone(), self.value(effect).clone()])?;
            self.sweep_records(passes, matrix, &rows, &ends[0], &ends[1])?;
        }
        Ok(())
    }

    fn follow_all(&mut self, follow: &Follow) -> Result<()> {
        const READINGS_PER_DOWNLOAD: usize = 512;
        self.load_row(0)?;
        let (mut state, mut readings) = (self.value(follow.start).clone(), Vec::new());
        for pass in 0..follow.passes.count {
            self.load_pass(&follow.passes, pass);
            state = self.step(&follow.step, state)?;
            readings.extend(self.call(&follow.readout, [state.clone()])?);
            if readings.len() >= READINGS_PER_DOWNLOAD || pass + 1 == follow.passes.count {
                for traces in self.kernels.download(&std::mem::take(&mut readings))? {
                    let [norm, value] = [0, 1].map(|at| Wide::new(traces.entries()[at], traces.exponent()));
                    self.report.totals.push(norm);
                    self.report.expectations.push(if norm.is_zero() { 0.0 } else { value.ratio(norm).re });
                }
            }
        }
        Ok(())
    }
}

/// A sum of slices, in f64 whatever the backend's precision.
enum Accumulator {
    Empty,
    /// One part that fills the output as it stands.
    Whole(Tensor),
    Sum {
        entries: Vec<C64>,
        exponent: i64,
    },
}

impl Accumulator {
    fn add(&mut self, output: &Output, offset: usize, part: Tensor) {
        let largest = part.magnitudes().largest;
        if largest == 0.0 {
            return;
        }
        let scale = part.exponent().saturating_add(binary_exponent(largest));
        let in_order = output.axes.windows(2).all(|pair| pair[0].stride > pair[1].stride);
        let (mut entries, mut exponent) = match std::mem::replace(self, Self::Empty) {
            Self::Empty if in_order && part.entries().len() == output.length => return *self = Self::Whole(part),
            Self::Empty => (vec![C64::ZERO; output.length], scale),
            Self::Whole(first) => (first.entries().to_vec(), first.exponent()),
            Self::Sum { entries, exponent } => (entries, exponent),
        };
        // A margin saves rescaling the whole sum for every slice that is a little larger.
        const MARGIN: i64 = 200;
        if scale > exponent.saturating_add(MARGIN) {
            entries.iter_mut().for_each(|entry| *entry = times_power_of_two(*entry, exponent.saturating_sub(scale)));
            exponent = scale;
        }
        scatter(&mut entries[offset..], &output.axes, part.entries(), part.exponent().saturating_sub(exponent));
        *self = Self::Sum { entries, exponent };
    }

    fn finish(self, output: &Output) -> Tensor {
        match self {
            Self::Empty => Tensor::from_parts([output.length], vec![C64::ZERO; output.length]),
            Self::Whole(part) => part,
            Self::Sum { entries, exponent } => Tensor::from_parts([output.length], entries).with_exponent(exponent),
        }
    }
}

/// Adds dense `part`, times `2^shift`, along strided `axes`.
fn scatter(into: &mut [C64], axes: &[Axis], part: &[C64], shift: i64) {
    match axes.split_first() {
        None => into[0] += times_power_of_two(part[0], shift),
        Some((axis, inner)) => {
            for (position, block) in part.chunks(part.len() / axis.length).enumerate() {
                scatter(&mut into[position * axis.stride..], inner, block, shift);
            }
        }
    }
}
