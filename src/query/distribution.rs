//! The exterior function over some variables: as it is, or normalised into their joint distribution.

use super::gradient::Slopes;
use super::naming::owned;
use super::request::{Ask, Query, only_answer};
use super::selection::{Bare, Selection};
use super::solver::Solver;
use super::tape_job::{as_outputs, in_place_of};
use crate::backend::Wanted;
use crate::error::{Remedy, Result};
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::plan::{Goal, TapeQuestion};
use crate::tensor::{Tensor, Wide, normalize, volume};

/// The joint distribution of some variables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distribution {
    /// The name of each axis.
    pub variables: Vec<String>,
    /// The alphabet size of each.
    pub shape: Vec<usize>,
    /// In row-major order; they sum to 1.
    pub probabilities: Vec<f64>,
}

impl Query<Distribution> {
    /// The joint distribution of these variables, given the evidence. With none, of the model's outcomes.
    pub fn probabilities(of: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(Probabilities(owned(of)))
    }
}

impl Query<Tensor> {
    /// The complex exterior function, with these variables as half edges; with none, the partition sum. The answer's
    /// `log10_evidence` is that of the partition sum's absolute value.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Factor, Model, Query, Tensor};
    ///
    /// let model = Model::builder()
    ///     .variable("x", 2)
    ///     .factor(Factor::table(Tensor::real([2], [1.0, 2.0])?, ["x"]))
    ///     .factor(Factor::table(Tensor::real([2], [3.0, -4.0])?, ["x"]))
    ///     .build()?;
    /// let function = Engine::new().run(&model, &Query::exterior_function(["x"]), &Evidence::new())?.value;
    /// assert_eq!(function, Tensor::real([2], [3.0, -8.0])?);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn exterior_function(open: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(ExteriorFunction(owned(open)))
    }
}

/// The job that leaves `selection` open.
pub(super) fn table_job(solver: &Solver<'_>, selection: &Selection) -> Result<(Question, Goal)> {
    let entries = volume(&selection.shape(solver.model)?);
    let what = format!("a table of 2^{:.0} outcomes", entries.min(f64::MAX).log2());
    let advice = "name fewer variables, list the most probable outcomes, or draw samples";
    ensure_fits(&what, 32.0 * entries * solver.observed.rows() as f64).map_err(|error| {
        error.advise(advice).remedy(Remedy::FewerVariables).remedy(Remedy::MostProbable).remedy(Remedy::Samples)
    })?;
    Ok((Question { open: selection.variables().collect(), ..solver.batch_question() }, Goal::Exterior))
}

/// The same for a query that can do without the table, and so makes one only inside the memory budget.
pub(super) fn optional_table(solver: &Solver<'_>, selection: &Selection) -> Option<(Question, Goal)> {
    const MOST_ENTRIES: f64 = (1 << 28) as f64;
    const MOST_VARIABLES: usize = 64;
    let entries =
        selection.shape(solver.model).ok().filter(|shape| shape.len() <= MOST_VARIABLES).map(|shape| volume(&shape))?;
    let fits = entries <= MOST_ENTRIES && solver.engine.memory.is_none_or(|budget| 32.0 * entries <= budget as f64);
    fits.then(|| table_job(solver, selection).ok()).flatten()
}

fn sum_of(array: &Tensor) -> Wide {
    Wide::new(array.entries().iter().sum(), array.exponent())
}

/// The array of a job that has one, and the sum of its entries. There must be just one record.
pub(super) fn run_for_array(solver: &mut Solver<'_>, job: (Question, Goal)) -> Result<(Tensor, Wide)> {
    solver.ensure_one_record()?;
    let array = solver.execute(job, solver.inputs())?.array(0);
    Ok((array.clone(), sum_of(&array)))
}

/// The joint probabilities of `selection`, and log₁₀ of the evidence's, for each record.
pub(super) fn joints(solver: &mut Solver<'_>, selection: &Selection) -> Result<Vec<(Vec<f64>, f64)>> {
    let outputs = solver.execute(table_job(solver, selection)?, solver.inputs())?;
    solver.each_record(|record| {
        let weights = outputs.array(record);
        let mut probabilities = vec![0.0; weights.entries().len()];
        let irregularity = normalize(weights.entries(), &mut probabilities);
        Ok((probabilities, solver.condition_on(sum_of(&weights), irregularity)?))
    })
}

/// As [`joints`], where there must be just one record.
pub(super) fn joint(solver: &mut Solver<'_>, selection: &Selection) -> Result<(Vec<f64>, f64)> {
    solver.ensure_one_record()?;
    Ok(joints(solver, selection)?.swap_remove(0))
}

/// The probability that a circuit's `while` loop was cut off, if it has one and the evidence is one possible record.
pub(super) fn unfinished(solver: &mut Solver<'_>) -> Result<Option<f64>> {
    let Some(cut_off) = solver.model.unfinished.filter(|_| solver.observed.rows() == 1) else { return Ok(None) };
    let (weights, total) =
        run_for_array(solver, (Question { open: vec![cut_off], ..solver.question()? }, Goal::Exterior))?;
    Ok((!total.is_zero()).then(|| Wide::new(weights.entries()[1], weights.exponent()).ratio(total).re.clamp(0.0, 1.0)))
}

#[derive(Debug)]
struct Probabilities(Vec<String>);

impl Probabilities {
    fn selection(&self, solver: &Solver<'_>) -> Result<Selection> {
        Selection::unknown_by_default(solver.model, &self.0, &solver.observed)
    }

    fn there_and_back(&self, solver: &Solver<'_>) -> Result<TapeQuestion> {
        solver.ensure_one_record()?;
        let question = in_place_of(table_job(solver, &self.selection(solver)?)?, &solver.observed)?;
        Ok(TapeQuestion { goes_back: true, ..question })
    }
}

impl Ask for Probabilities {
    type Output = Distribution;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.prepare(table_job(solver, &self.selection(solver)?)?)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Distribution, f64)> {
        only_answer(self, solver)
    }

    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(Distribution, f64)>> {
        let selection = self.selection(solver)?;
        let (variables, shape): (Vec<String>, _) = (selection.names().collect(), selection.shape(solver.model)?);
        let distribution =
            |probabilities| Distribution { variables: variables.clone(), shape: shape.clone(), probabilities };
        Ok(joints(solver, &selection)?
            .into_iter()
            .map(|(probabilities, log10)| (distribution(probabilities), log10))
            .collect())
    }

    fn plan_slopes(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.tape(self.there_and_back(solver)?, 1).map(drop)
    }

    fn answer_with_slopes(&self, solver: &mut Solver<'_>, entries: usize) -> Result<(Distribution, f64, Slopes)> {
        let selection = self.selection(solver)?;
        let shape = selection.shape(solver.model)?;
        let question = self.there_and_back(solver)?;
        let outcomes: usize = shape.iter().product();
        ensure_fits("this gradient", 16.0 * outcomes as f64 * entries as f64)?;
        let mut each = vec![vec![0.0; entries]; outcomes];
        // The probabilities sum to 1, so the slopes of the last follow from the others.
        let runs = (outcomes - 1).max(1);
        let found = solver.with_tape(question, 1, |tape, observed| {
            tape.admit(runs)?;
            let mut found = Vec::new();
            for (outcome, slopes) in each[..runs].iter_mut().enumerate() {
                found = tape.run(observed, &Wanted::SlopesOfEntry(outcome), slopes)?;
            }
            Ok(found)
        })?;
        each[outcomes - 1] =
            (0..entries).map(|entry| each[..runs].iter().fold(0.0, |rest, slopes| rest - slopes[entry])).collect();

        let log10_evidence = solver.condition_on_log10(found[0].log10_evidence)?;
        let mut probabilities = vec![0.0; outcomes];
        normalize(as_outputs(found, 1).array(0).entries(), &mut probabilities);
        let distribution = Distribution { variables: selection.names().collect(), shape: shape.clone(), probabilities };
        Ok((distribution, log10_evidence, Slopes { shape_of_answer: shape, each }))
    }
}

#[derive(Debug)]
struct ExteriorFunction(Vec<String>);

impl ExteriorFunction {
    fn selection(&self, solver: &Solver<'_>) -> Result<Selection> {
        if self.0.is_empty() {
            Ok(Selection { spans: Vec::new() })
        } else {
            Selection::resolve(solver.model, &self.0, Bare::LastWrite)
        }
    }

    fn job(&self, solver: &Solver<'_>) -> Result<(Question, Goal)> {
        table_job(solver, &self.selection(solver)?)
    }
}

impl Ask for ExteriorFunction {
    type Output = Tensor;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.prepare(self.job(solver)?)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Tensor, f64)> {
        let job = self.job(solver)?;
        let (array, total) = run_for_array(solver, job)?;
        Ok((array.reshaped(self.selection(solver)?.shape(solver.model)?).plain_if_possible(), total.log10()))
    }
}
