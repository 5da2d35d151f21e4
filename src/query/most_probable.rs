//! The most probable joint outcomes: read off the joint table where that is cheap, and else searched for.

use super::Query;
use super::best_first::{BestFirst, Scored};
use super::digits::Digits;
use super::distribution::{joint, optional_table};
use super::naming::owned;
use super::ranking_search::{self, Ranked, noise};
use super::request::Ask;
use super::selection::Selection;
use super::solver::Solver;
use crate::error::Result;
use crate::graph::Question;
use crate::plan::Goal;
use crate::tensor::unravel;

/// The most probable joint outcomes of some variables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranking {
    /// The name of each variable.
    pub variables: Vec<String>,
    /// The alphabet size of each.
    pub shape: Vec<usize>,
    /// Most probable first. Outcomes of probability 0 are left out.
    pub outcomes: Vec<Outcome>,
}

/// One value for each variable of a [`Ranking`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// In the order of the ranking's variables.
    pub values: Vec<usize>,
    /// Given the evidence.
    pub probability: f64,
}

impl Ranking {
    /// The probability that the listed outcomes cover.
    pub fn mass(&self) -> f64 {
        self.outcomes.iter().map(|outcome| outcome.probability).sum::<f64>().min(1.0)
    }
}

impl Query<Ranking> {
    /// The `count` most probable joint outcomes of these variables, or of the model's outcomes. If the distribution
    /// is too flat to rank that many, the answer has fewer and a note, or is an error if it has none.
    pub fn most_probable(of: impl IntoIterator<Item = impl Into<String>>, count: usize) -> Self {
        Self::new(MostProbable { of: owned(of), count })
    }
}

#[derive(Debug)]
struct MostProbable {
    of: Vec<String>,
    count: usize,
}

impl MostProbable {
    fn read_off_table(&self, solver: &mut Solver<'_>, selection: &Selection, shape: &[usize]) -> Result<Ranked> {
        let (probabilities, log10_evidence) = joint(solver, selection)?;
        let least = noise(solver) * probabilities.iter().copied().fold(0.0, f64::max);
        let mut ranking = BestFirst::new(self.count, 0.0);
        for (at, probability) in probabilities.iter().enumerate().filter(|&(_, &probability)| probability > least) {
            ranking.add_candidate(Scored { loss: -probability, item: at });
        }
        let outcomes = ranking.finish().items.into_iter().map(|at| (unravel(at, shape), probabilities[at]));
        Ok((outcomes.collect(), log10_evidence))
    }

    /// The job for the joint table, if that is the better way.
    fn table(&self, solver: &mut Solver<'_>, selection: &Selection) -> Result<Option<(Question, Goal)>> {
        let bits: f64 = selection.shape(solver.model)?.iter().map(|&size| (size as f64).log2()).sum();
        let Some(table) = optional_table(solver, selection).filter(|_| bits <= 26.0) else { return Ok(None) };
        if bits <= 16.0 || solver.observed.needs_a_tape() {
            return Ok(Some(table));
        }
        // A search may be given up, so a table that takes a second or so is the safer way.
        let table_time = solver.job(table.0.clone(), table.1.clone())?.program().time + 100.0 * bits.exp2();
        let search_time = Digits::of(solver, selection)?.solve(solver, |solver, digits| {
            let (question, goal) = search_job(solver, digits)?;
            Ok(solver.job(question, goal)?.program().time * digits.len() as f64 * self.count as f64)
        })?;
        Ok((table_time < search_time.max(3e9)).then_some(table))
    }

    fn search(&self, solver: &mut Solver<'_>, selection: &Selection) -> Result<Ranked> {
        let began_whole = solver.resumes(&search_job(solver, selection)?, &solver.inputs())?;
        let digits = if began_whole { Digits::whole(selection) } else { Digits::of(solver, selection)? };
        let (outcomes, log10_evidence) = digits.solve(solver, |solver, digits| {
            ranking_search::rank(solver, digits, search_job(solver, digits)?, self.count)
        })?;
        Ok((outcomes.into_iter().map(|(row, probability)| (digits.join(&row), probability)).collect(), log10_evidence))
    }
}

fn search_job(solver: &Solver<'_>, selection: &Selection) -> Result<(Question, Goal)> {
    Ok((Question { probed_variables: selection.variables().collect(), ..solver.question()? }, Goal::Marginals))
}

impl Ask for MostProbable {
    type Output = Ranking;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        let selection = Selection::unknown_by_default(solver.model, &self.of, &solver.observed)?;
        if let Some(table) = self.table(solver, &selection)? {
            return solver.prepare(table);
        }
        // The job is planned here, as only the nested solver's model has the digits that it names.
        Digits::of(solver, &selection)?.solve(solver, |solver, digits| solver.prepare(search_job(solver, digits)?))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Ranking, f64)> {
        let selection = Selection::unknown_by_default(solver.model, &self.of, &solver.observed)?;
        let shape = selection.shape(solver.model)?;
        let (outcomes, log10_evidence) = match self.table(solver, &selection)? {
            Some(_) => self.read_off_table(solver, &selection, &shape)?,
            None => self.search(solver, &selection)?,
        };
        let outcomes = outcomes.into_iter().map(|(values, probability)| Outcome { values, probability }).collect();
        Ok((Ranking { variables: selection.names().collect(), shape, outcomes }, log10_evidence))
    }
}
