//! Exact draws given the evidence: from the joint table where that is cheap, else one variable after another.

use super::Query;
use super::distribution::{joint, pose_table};
use super::marginals::Places;
use super::request::{Ask, owned};
use super::selection::{Bare, Selection};
use super::solver::Solver;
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
                let time =
                    job.admit(1, true).map_or(f64::INFINITY, |()| job.program().time * wanted.div_ceil(shots) as f64);
                return Ok(((question, Goal::Sample { shots }), time));
            }
            shots = ((shots as f64 / excess) as usize).clamp(1, shots / 2);
        }
    }

    fn draw_from_table(&self, solver: &mut Solver<'_>, samples: &mut Samples) -> Result<f64> {
        let (probabilities, log10_evidence) = joint(solver, &samples.selection)?;
        let shape = samples.selection.shape(solver.model)?;
        let running = probabilities.iter().scan(0.0, |sum, probability| {
            *sum += probability;
            Some(*sum)
        });
        let below: Vec<f64> = running.collect();
        let key = samples.selection.variables().next().expect("a selection is not empty");
        for (shot, row) in samples.values.chunks_mut(shape.len()).enumerate() {
            let point = uniform(self.seed, shot, key) * below[below.len() - 1];
            let outcome = below.partition_point(|&sum| sum <= point).min(below.len() - 1);
            samples.log10_probabilities[shot] = probabilities[outcome].log10();
            row.copy_from_slice(&unravel(outcome, &shape));
        }
        Ok(log10_evidence)
    }

    fn draw_in_turn(
        &self,
        solver: &mut Solver<'_>,
        question: Question,
        batch: usize,
        samples: &mut Samples,
    ) -> Result<f64> {
        let (places, width, force) = (Places::of(&samples.selection), samples.selection.len(), solver.engine.force);
        let ranks = solver.engine.ranks.clone();
        let (rank, count) = ranks.as_ref().map_or((0, 1), |ranks| (ranks.rank(), ranks.count()));
        let batch = batch.min(self.shots.max(1).div_ceil(count));
        let job = (question, Goal::Sample { shots: batch });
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

impl Ask for Sample {
    type Output = Samples;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        const SMALL_TABLE: f64 = 4096.0;
        const LARGE_TABLE: f64 = (1u64 << 30) as f64;
        solver.plans_as_one_process = true;
        let selection = self.selection(solver)?;
        let entries = volume(&selection.shape(solver.model)?);
        if entries <= SMALL_TABLE && selection.len() <= 64 {
            return pose_table(solver, &selection);
        }
        let in_turn = self.in_turn(solver, &selection);
        match (pose_table(solver, &selection).ok().filter(|_| entries <= LARGE_TABLE && selection.len() <= 64), in_turn)
        {
            (Some(table), Ok((_, time)))
                if solver.job(table.0.clone(), table.1.clone())?.program().time + entries < time =>
            {
                Ok(table)
            }
            (Some(table), Err(error)) if error.kind() == ErrorKind::TooLarge => Ok(table),
            (_, in_turn) => Ok(in_turn?.0),
        }
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Samples, f64)> {
        let selection = self.selection(solver)?;
        let cells = self.shots as f64 * (selection.len() as f64 + 1.0);
        ensure_fits(&format!("{} shots of {} variables", self.shots, selection.len()), 16.0 * cells)?;
        let job = self.pose(solver)?;
        let (values, log10_probabilities) = (vec![0; self.shots * selection.len()], vec![0.0; self.shots]);
        let mut samples = Samples { selection, values, log10_probabilities };
        let log10_evidence = match job.1 {
            Goal::Sample { shots } => self.draw_in_turn(solver, job.0, shots, &mut samples)?,
            _ => self.draw_from_table(solver, &mut samples)?,
        };
        Ok((samples, log10_evidence))
    }
}
