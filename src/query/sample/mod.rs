//! Exact draws given the evidence: from joint tables, or by a program that draws as it runs.

mod drawing;
mod method;
mod shots;
mod tables;

use self::drawing::draw_in_batches;
use self::method::Method;
use self::shots::{Shots, Wanted};
use super::digits::Digits;
use super::naming::owned;
use super::request::{Ask, Query};
use super::selection::{Bare, Selection};
use super::solver::Solver;
use crate::error::Result;
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::Records;
use crate::plan::Goal;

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
        Self::new(Sample { of: owned(of), wanted: Wanted { shots, seed } })
    }
}

#[derive(Debug)]
struct Sample {
    of: Vec<String>,
    wanted: Wanted,
}

impl Sample {
    fn selection(&self, solver: &Solver<'_>) -> Result<Selection> {
        Selection::resolve(solver.model, &self.of, if self.of.is_empty() { Bare::AllWrites } else { Bare::LastWrite })
    }

    /// Does `work` with the quickest method, on the selection that it draws. A measurement of many wires is drawn wire
    /// by wire.
    fn by_method<T>(
        &self,
        solver: &mut Solver<'_>,
        work: impl FnOnce(&mut Solver<'_>, &Selection, Method) -> Result<T>,
    ) -> Result<(T, Digits)> {
        solver.plans_as_one_process = true;
        let selection = self.selection(solver)?;
        if let Some(method) = Method::resumed(solver, &selection, self.wanted)? {
            return Ok((work(solver, &selection, method)?, Digits::whole(&selection)));
        }
        let digits = Digits::of(solver, &selection)?;
        let done = digits.solve(solver, |solver, selection| {
            let resumed = Method::resumed(solver, selection, self.wanted)?;
            let method = resumed.map_or_else(|| Method::quickest(solver, selection, self.wanted), Ok)?;
            work(solver, selection, method)
        })?;
        Ok((done, digits))
    }
}

impl Ask for Sample {
    type Output = Samples;

    fn main_job(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        let plan = |solver: &mut Solver<'_>, _: &Selection, method: Method| {
            let (question, goal) = method.first_job(solver)?;
            solver.job(question.clone(), goal.clone())?;
            Ok((question, goal))
        };
        Ok(self.by_method(solver, plan)?.0)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Samples, f64)> {
        let (selection, count) = (self.selection(solver)?, self.wanted.shots);
        let cells = count as f64 * (selection.len() as f64 + 1.0);
        ensure_fits(&format!("{count} shots of {} variables", selection.len()), 16.0 * cells)?;
        let (shots, digits) = self.by_method(solver, |solver, selection, method| {
            let mut shots = Shots::of_known(solver, selection, self.wanted)?;
            match method {
                Method::Tables(groups) => tables::draw(solver, &groups, &mut shots)?,
                Method::Program(job) => draw_in_batches(solver, job, &mut shots)?,
            }
            Ok(shots)
        })?;
        let Shots { selection: drawn, values, log10_probabilities, log10_evidence, .. } = shots;
        let is_split = drawn.len() > selection.len();
        let values =
            if is_split { values.chunks(drawn.len()).flat_map(|row| digits.join(row)).collect() } else { values };
        Ok((Samples { selection, values, log10_probabilities }, log10_evidence))
    }
}
