//! Exact draws given the evidence: from the joint table, one variable after another, or forward in time.

use std::ops::Range;
use std::sync::Arc;

use super::Query;
use super::distribution::{joint, optional_table};
use super::marginals::Places;
use super::request::{Ask, owned};
use super::selection::{Bare, Selection};
use super::solver::Solver;
use super::trajectories::Trajectories;
use crate::backend::{Inputs, gather, uniform};
use crate::error::{ErrorKind, Result};
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::Records;
use crate::plan::Goal;
use crate::tensor::{unravel, volume};

/// Draws of some variables, one row a shot.
#[derive(Clone, Debug)]
pub struct Samples {
    selection: Selection,
    values: Vec<usize>,
    log10_probabilities: Vec<f64>,
}

impl Samples {
    /// The name of each column.
    pub fn variables(&self) -> impl Iterator<Item = String> {
        self.selection.names()
    }

    /// The number of shots and of variables.
    pub fn shape(&self) -> [usize; 2] {
        [self.log10_probabilities.len(), self.selection.len()]
    }

    /// All values, in row-major order.
    pub fn values(&self) -> &[usize] {
        &self.values
    }

    /// The values of each shot.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.values.chunks(self.selection.len())
    }

    /// log₁₀ of each shot's probability, given the evidence.
    pub fn log10_probabilities(&self) -> &[f64] {
        &self.log10_probabilities
    }

    /// The shots as a batch of records. Fails if there are none.
    pub fn to_records(&self) -> Result<Records> {
        Records::batch(self.rows().map(|row| row.iter().copied().map(Some)))
    }
}

impl Query<Samples> {
    /// Exact draws of these variables given the evidence; with none, of every write of every outcome. The same seed
    /// gives the same draws.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
    ///
    /// let toss = [Step::unitary(Tensor::builtin("H")?, ["q"]), Step::measure(["q"], "y")];
    /// let model = Model::builder().wire("q", 2).step(Step::repeat(100, toss)).build()?;
    /// let samples = Engine::new().run(&model, &Query::samples(["y@*"], 3, 7), &Evidence::new())?.value;
    /// assert_eq!(samples.shape(), [3, 100]);
    /// assert!((samples.log10_probabilities()[0] - 100.0 * 0.5f64.log10()).abs() < 1e-9);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn samples(of: impl IntoIterator<Item = impl Into<String>>, shots: usize, seed: u64) -> Self {
        Self::new(Sample { of: owned(of), shots, seed })
    }
}

#[derive(Debug)]
struct Sample {
    of: Vec<String>,
    shots: usize,
    seed: u64,
}

impl Sample {
    fn selection(&self, solver: &Solver<'_>) -> Result<Selection> {
        Selection::resolve(solver.model, &self.of, if self.of.is_empty() { Bare::AllWrites } else { Bare::LastWrite })
    }

    /// The job that draws variables in turn, for as many shots at once as fit in cache-friendly memory; and the time
    /// of all its batches.
    fn in_turn(&self, solver: &mut Solver<'_>, selection: &Selection) -> Result<((Question, Goal), f64)> {
        const MOST_SHOTS: usize = 1024;
        const COMFORTABLE_BYTES: f64 = (1 << 28) as f64;
        let (question, wanted) = (selection.probe(solver.question()?), self.shots.max(1));
        let mut shots = wanted.div_ceil(wanted.div_ceil(MOST_SHOTS));
        loop {
            let job = solver.job(question.clone(), Goal::Sample { shots })?;
            let excess = job.peak_bytes() / COMFORTABLE_BYTES.min(job.budget as f64);
            if excess <= 1.0 || shots == 1 {
                let time = job.time_if_it_fits() * wanted.div_ceil(shots) as f64;
                return Ok(((question, Goal::Sample { shots }), time));
            }
            shots = ((shots as f64 / excess) as usize).clamp(1, shots / 2);
        }
    }

    /// Draws `selection` from its joint table, for these shots, into its columns of `samples`.
    fn draw_from_table(
        &self,
        solver: &mut Solver<'_>,
        selection: &Selection,
        shots: Range<usize>,
        samples: &mut Samples,
    ) -> Result<f64> {
        let ((probabilities, log10_evidence), shape) = (joint(solver, selection)?, selection.shape(solver.model)?);
        let running = probabilities.iter().scan(0.0, |sum, probability| {
            *sum += probability;
            Some(*sum)
        });
        let (below, places, width): (Vec<f64>, _, _) =
            (running.collect(), Places::of(&samples.selection), samples.selection.len());
        let columns: Vec<Vec<usize>> = selection.variables().map(|variable| places.find(variable).collect()).collect();
        let key = selection.variables().next().expect("a selection is not empty");
        for shot in shots {
            let point = uniform(self.seed, shot, key) * below[below.len() - 1];
            let outcome = below.partition_point(|&sum| sum <= point).min(below.len() - 1);
            samples.log10_probabilities[shot] += probabilities[outcome].log10();
            for (value, columns) in unravel(outcome, &shape).into_iter().zip(&columns) {
                columns.iter().for_each(|column| samples.values[shot * width + column] = value);
            }
        }
        Ok(log10_evidence)
    }

    fn draw_forward(&self, solver: &mut Solver<'_>, trajectories: Trajectories, samples: &mut Samples) -> Result<f64> {
        let log10_evidence = self.draw_in_batches(solver, &trajectories.job, 1, samples)?;
        for shot in (0..self.shots).filter(|_| !trajectories.rest.spans.is_empty()) {
            let row = &samples.values[shot * samples.selection.len()..];
            let evidence =
                std::mem::replace(&mut solver.observed, Arc::new(trajectories.as_evidence(&samples.selection, row)));
            let drawn = self.draw_from_table(solver, &trajectories.rest, shot..shot + 1, samples);
            solver.observed = evidence;
            drawn?;
        }
        Ok(log10_evidence)
    }

    /// Runs a job that draws `batch` shots until there are enough, on all ranks at once.
    fn draw_in_batches(
        &self,
        solver: &mut Solver<'_>,
        job: &(Question, Goal),
        batch: usize,
        samples: &mut Samples,
    ) -> Result<f64> {
        let (places, width, force) = (Places::of(&samples.selection), samples.selection.len(), solver.engine.force);
        let ranks = solver.engine.ranks.clone();
        let (rank, count) = ranks.as_ref().map_or((0, 1), |ranks| (ranks.rank(), ranks.count()));
        solver.job(job.0.clone(), job.1.clone())?.admit(self.shots.div_ceil(batch * count), force)?;
        let known: Vec<usize> =
            samples.selection.variables().map(|variable| solver.observed.value(0, variable).unwrap_or(0)).collect();
        samples.values.chunks_mut(width).for_each(|row| row.copy_from_slice(&known));
        let mut log10_evidence = 0.0;
        for round in (0..self.shots.max(1)).step_by(batch * count) {
            let (first_shot, inputs) = (round + rank * batch, solver.inputs());
            let own = (first_shot < self.shots.max(1))
                .then(|| solver.execute(job.clone(), Inputs { seed: self.seed, first_shot, ranks: None, ..inputs }));
            for (first_shot, report) in
                (round..).step_by(batch).zip(gather(ranks.as_deref(), own.transpose()?)?.into_iter().flatten())
            {
                log10_evidence = solver.condition_on(report.totals[0], report.irregularity)?;
                for (variable, values) in report.draws.values().flat_map(|series| series.rows()) {
                    for column in places.find(variable) {
                        let cells = samples.values[first_shot * width..].iter_mut().skip(column).step_by(width);
                        cells.zip(values).for_each(|(cell, &value)| *cell = value as usize);
                    }
                }
                let cells = samples.log10_probabilities[first_shot..].iter_mut();
                cells.zip(report.log10_probabilities).for_each(|(cell, log10)| *cell = log10);
            }
        }
        Ok(log10_evidence)
    }
}

enum Method {
    Table((Question, Goal)),
    InTurn((Question, Goal)),
    Forward(Trajectories),
}

impl Sample {
    /// The quickest way to draw all the shots.
    fn method(&self, solver: &mut Solver<'_>, selection: &Selection) -> Result<Method> {
        const SMALL_TABLE: f64 = 4096.0;
        const QUICK: f64 = 1e8;
        solver.plans_as_one_process = true;
        let (entries, mut options) = (volume(&selection.shape(solver.model)?), Vec::new());
        if let Some(table) = optional_table(solver, selection) {
            let time = solver.job(table.0.clone(), table.1.clone()).map(|job| job.time_if_it_fits() + 100.0 * entries);
            match time {
                Ok(time) if time < QUICK && entries <= SMALL_TABLE => return Ok(Method::Table(table)),
                Err(error) if error.kind() == ErrorKind::TooLarge => {}
                time => options.push((time?, Method::Table(table))),
            }
        }
        if let Some(forward) = Trajectories::plan(solver, selection)? {
            options.push((forward.time * self.shots as f64, Method::Forward(forward)));
        }
        match self.in_turn(solver, selection) {
            Err(error) if error.kind() == ErrorKind::TooLarge && !options.is_empty() => {}
            in_turn => options.push(in_turn.map(|(job, time)| (time, Method::InTurn(job)))?),
        }
        Ok(options.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("an option was added").1)
    }
}

impl Ask for Sample {
    type Output = Samples;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        let (Method::Table(job) | Method::InTurn(job) | Method::Forward(Trajectories { job, .. })) =
            self.method(solver, &self.selection(solver)?)?;
        Ok(job)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Samples, f64)> {
        let selection = self.selection(solver)?;
        let cells = self.shots as f64 * (selection.len() as f64 + 1.0);
        ensure_fits(&format!("{} shots of {} variables", self.shots, selection.len()), 16.0 * cells)?;
        let method = self.method(solver, &selection)?;
        let (values, log10_probabilities) = (vec![0; self.shots * selection.len()], vec![0.0; self.shots]);
        let mut samples = Samples { selection: selection.clone(), values, log10_probabilities };
        let log10_evidence = match method {
            Method::InTurn((question, Goal::Sample { shots })) => {
                let ranks = solver.engine.ranks.as_ref().map_or(1, |ranks| ranks.count());
                let shots = shots.min(self.shots.max(1).div_ceil(ranks));
                self.draw_in_batches(solver, &(question, Goal::Sample { shots }), shots, &mut samples)?
            }
            Method::Forward(trajectories) => self.draw_forward(solver, trajectories, &mut samples)?,
            _ => self.draw_from_table(solver, &selection, 0..self.shots, &mut samples)?,
        };
        Ok((samples, log10_evidence))
    }
}
