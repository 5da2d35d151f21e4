//! Exact draws given the evidence: from joint tables, or by a program that draws as it runs.

mod drawing;
mod method;
mod on_tape;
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
use crate::backend::Draws;
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::model::Records;

/// Draws of some variables, one row a shot.
#[derive(Clone, Debug)]
pub struct Samples {
    selection: Selection,
    values: Vec<usize>,
    /// All values again, if any variable is real.
    reals: Option<Vec<f64>>,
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

    /// All values, in row-major order. A real variable has 0 here, and its value in [`reals`](Self::reals).
    pub fn values(&self) -> &[usize] {
        &self.values
    }

    /// All values as real numbers, in row-major order, if any of the variables is real.
    pub fn reals(&self) -> Option<&[f64]> {
        self.reals.as_deref()
    }

    /// The values of each shot.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.values.chunks(self.selection.len())
    }

    /// log₁₀ of each shot's probability, given the evidence. With real variables, that is a density.
    pub fn log10_probabilities(&self) -> &[f64] {
        &self.log10_probabilities
    }

    /// The shots as a batch of records. Fails if there are none.
    pub fn to_records(&self) -> Result<Records> {
        match &self.reals {
            Some(reals) => Records::real_batch(reals.chunks(self.selection.len()).map(|row| row.iter().copied())),
            None => Records::batch(self.rows().map(|row| row.iter().copied().map(Some))),
        }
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
        Selection::with_reals(
            solver.model,
            &self.of,
            if self.of.is_empty() { Bare::AllWrites } else { Bare::LastWrite },
        )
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

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        let selection = self.selection(solver)?;
        if on_tape::is_needed(solver, &selection) {
            return solver.tape(on_tape::question(solver, &selection)?, self.wanted.shots.max(1)).map(drop);
        }
        self.by_method(solver, |solver, _, method| solver.prepare(method.first_job(solver)?)).map(drop)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Samples, f64)> {
        let (selection, count) = (self.selection(solver)?, self.wanted.shots);
        let cells = count as f64 * (selection.len() as f64 + 1.0);
        ensure_fits(&format!("{count} shots of {} variables", selection.len()), 16.0 * cells)?;
        if on_tape::is_needed(solver, &selection) {
            let Draws { values: reals, log10_probabilities, log10_evidence } =
                on_tape::draw(solver, &selection, self.wanted)?;
            let are_real: Vec<bool> =
                selection.variables().map(|variable| solver.model.names[variable.name].is_real).collect();
            let whole = |(&value, &is_real): (&f64, &bool)| if is_real { 0 } else { value as usize };
            let values = reals.iter().zip(are_real.iter().cycle()).map(whole).collect();
            let reals = are_real.contains(&true).then_some(reals);
            return Ok((Samples { selection, values, reals, log10_probabilities }, log10_evidence));
        }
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
        Ok((Samples { selection, values, reals: None, log10_probabilities }, log10_evidence))
    }
}
