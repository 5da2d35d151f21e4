//! The most probable joint outcomes, exactly, without the joint table.
//!
//! The search is best-first over partial outcomes. One backward pass gives every variable's distribution given a
//! partial outcome; that settles all the variables that it makes certain, and bounds what any completion can reach.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BinaryHeap};

use super::distribution::{joint, pose_table};
use super::request::{Ask, owned};
use super::selection::Selection;
use super::solver::Solver;
use super::{Marginals, Query};
use crate::backend::{Inputs, Precision};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::model::Variable;
use crate::plan::Goal;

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

/// A partial outcome.
struct Branch {
    /// No completion is more probable.
    bound: f64,
    probability: f64,
    values: BTreeMap<Variable, usize>,
}

impl Ord for Branch {
    /// Among bounds that differ only by rounding, the deepest goes first, so that ties are followed to their end.
    fn cmp(&self, other: &Self) -> Ordering {
        let coarse = |branch: &Self| (branch.bound.log2() * 1e9).round();
        coarse(self)
            .total_cmp(&coarse(other))
            .then(self.values.len().cmp(&other.values.len()))
            .then(other.values.cmp(&self.values))
    }
}

impl PartialOrd for Branch {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Branch {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Branch {}

/// Probabilities below this, beside 1, are rounding noise.
fn noise(solver: &Solver<'_>) -> f64 {
    if solver.precision_used() == Precision::F32 { 1e-6 } else { 1e-14 }
}

impl MostProbable {
    fn read_off_table(
        &self,
        solver: &mut Solver<'_>,
        selection: &Selection,
        shape: &[usize],
    ) -> Result<(Vec<Outcome>, f64)> {
        let (probabilities, log10_evidence) = joint(solver, selection)?;
        let mut order: Vec<usize> = (0..probabilities.len()).filter(|&at| probabilities[at] > noise(solver)).collect();
        let by_rank = |a: &usize, b: &usize| probabilities[*b].total_cmp(&probabilities[*a]).then(a.cmp(b));
        if self.count < order.len() {
            order.select_nth_unstable_by(self.count, by_rank);
            order.truncate(self.count);
        }
        order.sort_unstable_by(by_rank);
        let strides = crate::tensor::row_major_strides(shape);
        let values = |at: usize| strides.iter().zip(shape).map(|(stride, size)| at / stride % size).collect();
        let outcomes = order.into_iter().map(|at| Outcome { values: values(at), probability: probabilities[at] });
        Ok((outcomes.collect(), log10_evidence))
    }

    fn search(
        &self,
        solver: &mut Solver<'_>,
        selection: &Selection,
        job: &(Question, Goal),
    ) -> Result<(Vec<Outcome>, f64)> {
        /// The planner's time that the search may take before it calls a distribution too flat.
        const PATIENCE: f64 = 3e10;
        let per_expansion = solver.job(job.0.clone(), job.1.clone())?.program().time + 1000.0 * selection.len() as f64;
        let patience = ((PATIENCE / per_expansion) as usize).clamp(selection.len(), 50 * selection.len());
        let known = selection
            .variables()
            .filter_map(|variable| Some((variable, solver.observed.value(0, variable)?)))
            .collect();
        let distinct = selection.variables().collect::<std::collections::BTreeSet<_>>().len();

        let mut open = BinaryHeap::from([Branch { bound: 1.0, probability: 1.0, values: known }]);
        let (mut outcomes, mut log10_evidence, mut fruitless) = (Vec::new(), None, 0);
        while let Some(branch) = open.pop().filter(|_| outcomes.len() < self.count || log10_evidence.is_none()) {
            if branch.values.len() == distinct && log10_evidence.is_some() {
                let values = selection.variables().map(|variable| branch.values[&variable]).collect();
                outcomes.push(Outcome { values, probability: branch.probability });
                fruitless = 0;
                continue;
            }
            fruitless += 1;
            if fruitless > patience {
                let cause = format!(
                    "the distribution is too flat to rank: no further outcome has a probability above {:.1e}",
                    branch.bound
                );
                if outcomes.is_empty() {
                    return Err(Error::new(ErrorKind::TooLarge, cause)
                        .advise("name fewer variables with --of, or use `sample`"));
                }
                solver.note(cause);
                break;
            }
            let report = solver
                .execute(job.clone(), Inputs { assumed: branch.values.clone(), progress: None, ..solver.inputs() })?;
            match solver.condition_on(report.totals[0], report.irregularity) {
                Err(error) if error.kind() == ErrorKind::ImpossibleEvidence && log10_evidence.is_some() => continue,
                conditioned => drop(log10_evidence.get_or_insert(conditioned?)),
            }
            let mut marginals = Marginals::of_known(solver, selection.clone())?;
            marginals.fill_from(&report);
            open.extend(expand(branch, selection.variables().zip(marginals.distributions()), noise(solver)));
        }
        Ok((outcomes, log10_evidence.unwrap_or(0.0)))
    }
}

/// Settles the certain variables, then branches on the least certain one.
fn expand<'a>(mut branch: Branch, marginals: impl Iterator<Item = (Variable, &'a [f64])>, noise: f64) -> Vec<Branch> {
    let mut least_certain: Option<(f64, Variable, &[f64])> = None;
    for (variable, distribution) in marginals {
        let (value, &peak) =
            distribution.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)).expect("no alphabet is empty");
        if peak >= 1.0 - noise {
            branch.values.entry(variable).or_insert(value);
        } else if least_certain.is_none_or(|(lowest, ..)| peak < lowest) {
            least_certain = Some((peak, variable, distribution));
        }
    }
    let Some((_, variable, distribution)) = least_certain else {
        return vec![Branch { bound: branch.probability, ..branch }];
    };
    let possible = distribution.iter().enumerate().filter(|(_, share)| **share > noise);
    let child = |(value, share): (usize, &f64)| {
        let (probability, mut values) = (branch.probability * share, branch.values.clone());
        values.insert(variable, value);
        Branch { bound: probability, probability, values }
    };
    possible.map(child).collect()
}

impl Ask for MostProbable {
    type Output = Ranking;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        let selection = Selection::unknown_by_default(solver.model, &self.of, &solver.observed)?;
        let bits: f64 = selection.shape(solver.model)?.iter().map(|&size| (size as f64).log2()).sum();
        if bits <= 16.0 {
            return pose_table(solver, &selection);
        }
        let search =
            (Question { probed_variables: selection.variables().collect(), ..solver.question()? }, Goal::Marginals);
        let Some(table) = pose_table(solver, &selection).ok().filter(|_| bits <= 26.0) else { return Ok(search) };
        // A search may be given up, so a table that takes a second or so is the safer way.
        let table_time = solver.job(table.0.clone(), table.1.clone())?.program().time + 100.0 * bits.exp2();
        let search_time =
            solver.job(search.0.clone(), search.1.clone())?.program().time * selection.len() as f64 * self.count as f64;
        Ok(if table_time < search_time.max(3e9) { table } else { search })
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Ranking, f64)> {
        let selection = Selection::unknown_by_default(solver.model, &self.of, &solver.observed)?;
        let shape = selection.shape(solver.model)?;
        let (outcomes, log10_evidence) = match self.pose(solver)? {
            (_, Goal::Exterior) => self.read_off_table(solver, &selection, &shape)?,
            job => self.search(solver, &selection, &job)?,
        };
        Ok((Ranking { variables: selection.names().collect(), shape, outcomes }, log10_evidence))
    }
}
